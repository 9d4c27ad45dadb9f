"""Codecs that keep some samples and draw lines between them."""
