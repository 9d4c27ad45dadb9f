"""Run work on threads, in order and in bounded memory."""

import operator
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from ecgcodec.errors import UsageError
from ecgcodec.parallel.thread_pool import ThreadPool
from ecgcodec.storage.processes import usable_cores

T = TypeVar("T")
R = TypeVar("R")


# Each thread holds a few blocks, and past this many the disk is the limit.
_MOST_DEFAULT_THREADS = 8


def thread_count(threads: int | None) -> int:
    """Return how many threads to use. None and 0 mean one a core."""
    if not hasattr(threads or 0, "__index__") or operator.index(threads or 0) < 0:
        raise UsageError(f"threads must be a positive whole number, not {threads!r}")
    return operator.index(threads or min(usable_cores(), _MOST_DEFAULT_THREADS))


def ordered_map(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Yield `work(item)` for each item. No thread outlives the call, so forking stays safe."""
    items = iter(items)
    first = list(islice(items, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, items))
        return
    with ThreadPool(work, threads - 1) as pool:
        for item in chain(first, items):
            if pool.add(item) > 2 * threads:
                yield pool.oldest()
        while pool.pending:
            yield pool.oldest()
