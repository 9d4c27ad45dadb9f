"""FLAC signal files (RFC 9639). Only `subframes`, and what imports it, loads numba."""
