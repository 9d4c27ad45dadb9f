"""What spec/codecs/default.md and max.md define. Only the sample loops import numba."""
