"""Run tasks in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from itertools import chain, islice
from multiprocessing.connection import wait
from typing import Any, Self, TypeVar

from ecgcodec.errors import EcgCodecError, EcgCodecWarning, UsageError, warn
from ecgcodec.extras import require_extra
from ecgcodec.storage import temporaries
from ecgcodec.storage.processes import MOST_PROCESSES, ctrl_c_held, usable_cores

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 20
_CLEAN_UP_SECONDS = 5
_MOST_WARNINGS = 20


def _end_with_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        temporaries.remove_all()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def process_pool(workers: int) -> futures.ProcessPoolExecutor:
    context = multiprocessing.get_context("spawn")
    return futures.ProcessPoolExecutor(workers, context, _end_with_parent)


def _stop_workers() -> None:
    workers, deadline = multiprocessing.active_children(), time.monotonic() + _CLEAN_UP_SECONDS
    for worker in workers:
        worker.terminate()
    for worker in workers:
        if not wait([worker.sentinel], max(deadline - time.monotonic(), 0)):
            worker.kill()


class Runner:
    """`workers` is how many tasks run at once. Processes start only when there are two tasks."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._stack = ExitStack()
        self._executor: futures.Executor | None = None
        self._lost: tuple[type[Exception], ...] = (futures.BrokenExecutor, futures.CancelledError)
        self.workers = min(jobs or usable_cores(), MOST_PROCESSES)
        if scheduler is not None:
            client = self._stack.enter_context(self._connect(scheduler))
            self._executor = client.get_executor(pure=False)
            self.workers = jobs or max(sum(client.nthreads().values()), 1)

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
        """Yield results as they come, with only a few tasks under way."""
        tasks = iter(tasks)
        first = list(islice(tasks, 2))
        tasks = chain(first, tasks)
        if self._executor is None and (self.workers == 1 or len(first) < 2):
            yield from map(work, tasks)
            return
        if self._executor is None:
            self._executor = process_pool(self.workers)
        pending: set[futures.Future[R]] = set()
        try:
            while True:
                for task in islice(tasks, 2 * self.workers - len(pending)):
                    with ctrl_c_held():
                        pending.add(self._executor.submit(work, task))
                if not pending:
                    return
                done, pending = futures.wait(pending, return_when=futures.FIRST_COMPLETED)
                for future in done:
                    yield future.result()
        except self._lost as error:
            raise EcgCodecError(
                f"a worker was lost ({type(error).__name__}); run the same command again to resume"
            ) from error

    def _connect(self, scheduler: str) -> Any:
        require_extra("dask", "--scheduler")
        import distributed

        self._lost += (distributed.KilledWorker,)
        try:
            return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise UsageError(f"{scheduler!r} is no scheduler's address: {error}") from error
        except OSError as error:
            raise EcgCodecError(f"no scheduler answers at {scheduler}; start it first") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if isinstance(self._executor, futures.ProcessPoolExecutor):
            if failure:
                _stop_workers()
            self._executor.shutdown(cancel_futures=True)
        self._stack.close()


def with_warnings(work: Callable[[T], R], task: T) -> tuple[R, list[str]]:
    """Run a task, and return its warnings with its result, since a worker cannot show them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgCodecWarning)
        result = work(task)
    return result, list(dict.fromkeys(str(warning.message) for warning in caught))


def told(results: Iterable[tuple[R, list[str]]]) -> Iterator[R]:
    """Yield the results of `with_warnings`, and pass on the first few warnings of each."""
    untold = 0
    for result, messages in results:
        for message in messages[:_MOST_WARNINGS]:
            warn(message)
        untold += len(messages[_MOST_WARNINGS:])
        yield result
    if untold:
        warn(f"and {untold:,} more warnings")
