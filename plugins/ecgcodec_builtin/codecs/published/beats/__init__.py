"""Codecs that cut a lead into beats and store a few values for each."""
