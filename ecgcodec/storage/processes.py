"""Cores, forks and signals, which differ from system to system."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def after_fork(reset: Callable[[], object]) -> None:
    """Have a forked child call `reset` first, where the system forks at all."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """A worker that starts in here inherits the mask, so Ctrl-C cannot break into its imports."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
