"""The experiments of `reproduction.py`, a module a paper."""
