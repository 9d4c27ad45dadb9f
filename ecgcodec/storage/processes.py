"""Cores, signals and standard output, which differ from system to system."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Windows waits on at most 63 handles, of which a pool of processes needs two.
MOST_PROCESSES = 61 if os.name == "nt" else sys.maxsize
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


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


@contextmanager
def ending_as_ctrl_c() -> Iterator[None]:
    """Let a request to end clean up as Ctrl-C does, unless it is ignored, as under nohup."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in ENDING_SIGNALS:
                if (before := signal.getsignal(number)) is not signal.SIG_IGN:
                    signal.signal(number, signal.default_int_handler)
                    stack.callback(signal.signal, number, before)
        yield


def prepare_streams() -> None:
    """Never fail on a letter, or on a stream that was closed. `print` would use the other one."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", errors="backslashreplace"))  # noqa: SIM115
    # Windows would write redirected output in a code page of 256 letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        ours = os.name == "nt" and "PYTHONIOENCODING" not in os.environ
        sys.stdout.reconfigure(encoding="utf-8" if ours else None, errors="backslashreplace")
