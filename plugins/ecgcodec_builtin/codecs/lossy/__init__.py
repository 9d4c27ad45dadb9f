"""Lossy codecs: beats, wavelet and near-lossless."""
