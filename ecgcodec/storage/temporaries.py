"""Temporary files that must not outlive their process, however it is asked to end."""

import atexit
import os
import signal
import threading
from contextlib import suppress
from typing import Any

from ecgcodec.storage.processes import ENDING_SIGNALS

_owners: dict[str, int] = {}


def add(path: str) -> None:
    """Note a file before it is made. While there is one, a signal that would kill removes it."""
    _owners[path] = os.getpid()
    _swap_handlers(signal.SIG_DFL, _clean_up_and_die)


def remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
    _owners.pop(path, None)
    if not _owners:
        _swap_handlers(_clean_up_and_die, signal.SIG_DFL)


@atexit.register
def remove_all() -> None:
    """Remove what an interruption inside the clean-up itself has left."""
    for path, owner in list(_owners.items()):
        if owner == os.getpid():
            remove(path)


def _swap_handlers(old: Any, new: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in ENDING_SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


def _clean_up_and_die(number: int, _frame: object) -> None:
    remove_all()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
