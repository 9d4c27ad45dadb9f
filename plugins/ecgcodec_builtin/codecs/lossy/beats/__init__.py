"""The codec `beats`, whose model `near-lossless` uses too."""
