"""Threads for one call, with the caller as one of them.

A block takes a millisecond or two. `ThreadPoolExecutor` makes the caller wait for each thread to
start and for each result, which costs a short file much of what a second core gains.
"""

import sys
from _thread import start_new_thread
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event
from typing import Generic, Self, TypeVar

T = TypeVar("T")
R = TypeVar("R")


class ThreadPool(Generic[T, R]):
    """Does `work` on up to `threads` threads beside the caller's. On leaving, all have ended."""

    def __init__(self, work: Callable[[T], R], threads: int) -> None:
        self.pending: deque[Future[R]] = deque()
        self._work, self._threads = work, threads
        self._waiting: SimpleQueue[tuple[T, Future[R]] | None] = SimpleQueue()
        self._ended: list[Event] = []

    def add(self, item: T) -> int:
        """Queue an item, and return how many results have not been taken."""
        self.pending.append(Future())
        self._waiting.put((item, self.pending[-1]))
        if len(self._ended) < min(self._threads, len(self.pending) - 1):
            ended = Event()
            start_new_thread(self._serve, (ended,))
            self._ended.append(ended)
        return len(self.pending)

    def oldest(self) -> R:
        """Do work that no thread has begun until the oldest result is there, and return that."""
        with suppress(Empty):
            while not self.pending[0].done() and (job := self._waiting.get_nowait()):
                self._do(*job, caught=Exception)
        return self.pending.popleft().result()

    def _serve(self, ended: Event) -> None:
        try:
            while job := self._waiting.get():
                self._do(*job, caught=BaseException)
        finally:
            ended.set()

    def _do(self, item: T, future: Future[R], caught: type[BaseException]) -> None:
        try:
            future.set_result(self._work(item))
        except caught as error:
            future.set_exception(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(Empty):
            while True:
                self._waiting.get_nowait()
        for _number in range(self._threads):
            self._waiting.put(None)
        # While the interpreter ends, no other thread runs again.
        for ended in () if sys.is_finalizing() else self._ended:
            ended.wait()
