"""Beats, waves, filters and limb leads of whole recordings."""
