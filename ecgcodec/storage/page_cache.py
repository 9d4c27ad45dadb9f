"""Hints to the system's cache of files. Where it takes none, these do nothing."""

import os
from contextlib import suppress

_AHEAD_BYTES = 1 << 20


def read_ahead(path: str) -> None:
    """Have the system fetch the start of a file during other work."""
    with suppress(OSError, AttributeError):
        _advise(path, _AHEAD_BYTES, os.POSIX_FADV_WILLNEED, os.O_NOFOLLOW | os.O_NONBLOCK)


def drop_from_cache(path: str) -> None:
    """Ask that the next read come from the disk, which is what has to hold the bytes."""
    with suppress(OSError, AttributeError):
        _advise(path, 0, os.POSIX_FADV_DONTNEED)


def _advise(path: str, length: int, advice: int, flags: int = 0) -> None:
    descriptor = os.open(path, os.O_RDONLY | flags)
    try:
        os.posix_fadvise(descriptor, 0, length, advice)
    finally:
        os.close(descriptor)
