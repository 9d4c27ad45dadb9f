"""The codec `near-lossless`."""
