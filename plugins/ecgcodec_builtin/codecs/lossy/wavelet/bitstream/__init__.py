"""What spec/codecs/wavelet.md defines."""
