"""Cores, signals and standard output, which differ from system to system."""

import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Windows waits on at most 63 handles, of which a pool of processes needs two.
MOST_PROCESSES = 61 if os.name == "nt" else sys.maxsize


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """A worker that starts in here inherits the mask, so Ctrl-C cannot break into its imports."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield


def accept_any_text() -> None:
    """Never fail on a letter. Windows would write redirected output in a code page of 256."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        ours = os.name == "nt" and "PYTHONIOENCODING" not in os.environ
        sys.stdout.reconfigure(encoding="utf-8" if ours else None, errors="backslashreplace")
