"""The C library: its sources, and the scripts that build it."""
