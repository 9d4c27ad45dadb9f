"""Check an archive, and write it again: mended, without some files, or as a copy."""
