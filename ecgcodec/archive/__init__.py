"""Whole trees as archives (spec/archive.md). Private: `ecgcodec.Archive` is the public part."""
