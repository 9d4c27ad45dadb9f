"""From a stored file to its blocks, their corrections, and the recording or its source files."""
