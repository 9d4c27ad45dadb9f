"""Keep a fork from copying a lock that another thread holds, which the child could never take."""

import _imp
import functools
import os
import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

_POLL_SECONDS = 0.002


class _Gate:
    """Any number of threads may be inside. A fork waits until all others have left."""

    def __init__(self) -> None:
        self._mutex = threading.RLock()
        self._inside: list[int] = []

    def __enter__(self) -> None:
        with self._mutex:
            self._inside.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        # numba may report the end of a lock that it took before we listened.
        with suppress(ValueError):
            self._inside.remove(threading.get_ident())

    def close(self) -> None:
        """Holding the mutex keeps new threads out. It is let go while any is still inside.

        One that is inside may be waiting for a module that a thread outside is importing.
        """
        own = threading.get_ident()
        while True:
            self._mutex.acquire()
            if set(self._inside) - {own}:
                time.sleep(_POLL_SECONDS)
            _imp.acquire_lock()  # No import may begin between this look and the fork.
            if not set(self._inside) - {own} and not _importing_for_us(own):
                return
            self.open()
            time.sleep(_POLL_SECONDS)

    def open(self) -> None:
        _imp.release_lock()
        self._mutex.release()

    def open_in_child(self) -> None:
        _imp.release_lock()
        self._mutex = threading.RLock()


def _importing_for_us(own_thread: int) -> bool:
    """Tell whether another thread is in an import that our code began. Each module has a lock."""
    for thread, innermost in sys._current_frames().items():
        importing, frame = False, innermost if thread != own_thread else None
        while frame is not None:
            module = str(frame.f_globals.get("__name__"))
            if importing and module.startswith("ecgcodec"):
                return True
            importing |= frame.f_code.co_filename.startswith("<frozen importlib")
            frame = frame.f_back
    return False


no_fork = _Gate()
"""Enter it around whatever takes a lock, ours or a library's, that a child may need."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=no_fork.close, after_in_parent=no_fork.open, after_in_child=no_fork.open_in_child
    )

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """As from Python 3.12. Before that, one lock served all instances of a class."""

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
