"""Bytes and files: the only code that knows the operating system."""
