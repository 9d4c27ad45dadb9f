"""Codecs that predict each sample from those before it."""
