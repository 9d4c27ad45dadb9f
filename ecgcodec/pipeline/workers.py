"""Run work on threads, in order and in bounded memory."""

import operator
import os
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from ecgcodec.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

# Each thread holds a few blocks, and past this many the disk is the limit.
_MOST_DEFAULT_THREADS = 8


def no_progress(share: float) -> None:
    """The `Progress` of a caller who does not watch."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return the `Progress` of one stage of the work."""
    return lambda share: progress(start + share * (stop - start))


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
    from ecgcodec.pipeline.crew import Crew

    with Crew(work, threads - 1) as crew:
        for item in chain(first, items):
            if crew.add(item) > 2 * threads:
                yield crew.oldest()
        while crew.pending:
            yield crew.oldest()
