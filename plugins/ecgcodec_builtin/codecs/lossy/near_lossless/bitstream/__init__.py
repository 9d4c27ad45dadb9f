"""What spec/codecs/near-lossless.md defines."""
