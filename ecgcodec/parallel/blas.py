"""Hold BLAS to one thread while a plugin trains, fits or runs a network.

BLAS's own threads spin on the small matrices that plugins use, which makes the work many times
slower on a busy machine, and their number can change a sum.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ecgcodec.storage.forks import no_fork


class _Holders:
    """The limit is the whole process's, so the first holder sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.limits: Any = None


_holders = _Holders()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit every BLAS library that is loaded, for the length of a `with` block."""
    from threadpoolctl import threadpool_limits

    with no_fork, _holders.lock:
        if not _holders.count:
            _holders.limits = threadpool_limits(1, "blas")
        _holders.count += 1
    try:
        yield
    finally:
        with no_fork, _holders.lock:
            _holders.count -= 1
            if not _holders.count:
                _holders.limits.restore_original_limits()
