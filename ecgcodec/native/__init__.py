"""The C library, where it was built. Private to the core and the built-in codecs.

ECGCODEC_NATIVE=0 switches it off, and the name of a vector path holds it to that path.
"""

from ecgcodec.native.library import decode, function, path, paths, using

__all__ = ["decode", "function", "path", "paths", "using"]
