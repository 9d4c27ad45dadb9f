"""Lossy encoding: bounds, the search for a quality, and the layer that enforces it."""
