"""A command's many files: found in folders or on standard input, and worked on side by side."""

import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ecgcodec.cli import messages
from ecgcodec.decode.stored_file import SUFFIX
from ecgcodec.errors import EcgCodecError, SourceError, UsageError, warn
from ecgcodec.progress import Progress, no_progress
from ecgcodec.sources.formats import with_header_suffix
from ecgcodec.storage.opening import shown_as
from ecgcodec.storage.outputs import writing
from ecgcodec.storage.processes import usable_cores

STANDARD = "-"
"""Standard input, or standard output."""

# Each file has threads of its own, so a few files are enough to fill the pauses between blocks.
_MOST_AT_ONCE = 8

Report = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Job:
    """A file as it was named and where it lies. `within` is its place in a named folder."""

    shown: str
    path: str
    within: str | None = None


class Batch:
    """On leaving it, the command exits with status 1 if a file failed. A `title` gives a bar."""

    def __init__(self, title: str = "", threads: int | None = 1, quiet: bool = False) -> None:
        self.jobs: list[Job] = []
        self.failed = 0
        self._title, self._quiet = title, quiet
        self._at_once = min(threads or usable_cores(), _MOST_AT_ONCE)
        self._reports: dict[Job, Report] = {}
        self._stack, self._lock, self._stopped = ExitStack(), threading.Lock(), False
        self._done = 0.0
        self._bar: Progress = no_progress

    def __enter__(self) -> Self:
        if self._quiet:
            logging.getLogger("ecgcodec").setLevel(logging.WARNING)
        elif self._title:
            self._bar = self._stack.enter_context(messages.progress_bar(self._title))
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._stack.close()
        if self.failed and not failure:
            sys.exit(messages.FAILURE)

    @property
    def reports(self) -> list[Report]:
        """What was done, in the order of the files."""
        return [self._reports[job] for job in self.jobs if job in self._reports]

    def add(
        self, paths: Sequence[str], takes: Callable[[str], bool] | None = None, name: str = "stdin"
    ) -> None:
        """Add files, and those of folders that `takes` accepts. Standard input gets `name`."""
        if list(paths).count(STANDARD) > 1:
            raise UsageError("standard input can be read only once")
        for path in paths:
            if path == STANDARD:
                self.jobs.append(Job(path, self._spooled(name)))
            elif takes and os.path.isdir(path):
                self.jobs += (found := list(self._walk(path, takes)))
                if not found:
                    warn(f"{path}: holds no file for this command")
            else:
                self.jobs.append(Job(shown_as(path), path))

    def scratch(self) -> str:
        """Return a folder that only this user can read, and that goes when the command ends."""
        folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="ecgcodec-"))
        self._stack.enter_context(messages.unmentioned(folder + os.sep))
        return folder

    def say(self, message: str) -> None:
        if not self._quiet:
            messages.say(message)

    def sum_up(self, done: str) -> None:
        if len(self.jobs) > 1 or any(job.within is not None for job in self.jobs):
            self.say(done + f"; {self.failed:,} failed" * bool(self.failed))

    def run(
        self,
        work: Callable[[Job, Progress], Report | None],
        lines: Iterable[Sequence[Job]],
        failure: Report | None = None,
    ) -> None:
        """Work on lines side by side, and on the jobs of each in turn, whatever fails.

        A job's report is what `work` returns, or else the fields of `failure` and the error.
        """

        def follow(line: Sequence[Job]) -> None:
            for job in line:
                self._attempt(work, job, failure or {})

        if len(lines := list(lines)) < 2 or self._at_once < 2:
            return follow([job for line in lines for job in line])
        with ThreadPoolExecutor(self._at_once) as pool:
            try:
                list(pool.map(follow, lines))
            except BaseException:
                self._stopped = True
                raise
        return None

    def _attempt(
        self, work: Callable[[Job, Progress], Report | None], job: Job, failure: Report
    ) -> None:
        last = 0.0

        def progress(share: float) -> None:
            nonlocal last
            if self._stopped:
                raise KeyboardInterrupt
            with self._lock:
                self._done, last = self._done + share - last, share
                self._bar(self._done / len(self.jobs))

        progress(0)
        try:
            if (report := work(job, progress)) is not None:
                self._reports[job] = {"file": job.shown, "ok": True, **report, "error": None}
        except BrokenPipeError:
            raise
        except (EcgCodecError, OSError, MemoryError) as error:
            self._fail(error)
            text = messages.as_shown(error)
            self._reports[job] = {"file": job.shown, "ok": False, **failure, "error": text}
        progress(1)

    def _fail(self, error: BaseException) -> None:
        with self._lock:
            messages.complain(error)
            self.failed += 1

    def _walk(self, root: str, takes: Callable[[str], bool]) -> Iterator[Job]:
        """As gzip does, it follows no link."""

        def unlisted(error: OSError) -> None:
            self._fail(SourceError(f"{error.filename}: cannot list it: {error.strerror}"))

        for parent, folders, names in os.walk(root, onerror=unlisted):
            folders.sort()
            within = "" if parent == root else os.path.relpath(parent, root)
            for path in (os.path.join(parent, name) for name in sorted(names)):
                if os.path.isfile(path) and not os.path.islink(path) and takes(path):
                    yield Job(path, path, within)

    def _spooled(self, name: str) -> str:
        """Formats are read in any order, so a pipe goes to the disk first."""
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("- reads standard input, which must be a pipe or a file")
        with writing(path := os.path.join(self.scratch(), name)), open(path, "xb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return path


def folder_of(path: str) -> str:
    """Return where outputs go by default: the current folder for a URL or an archive's record."""
    return os.path.dirname(path) if os.path.isfile(with_header_suffix(path)) else ""


def is_named_ecgz(path: str) -> bool:
    return path.lower().endswith(SUFFIX)


def send(path: str | Path) -> None:
    """Copy a file, which is whole and checked by now, to standard output."""
    with open(path, "rb") as file:
        shutil.copyfileobj(file, sys.stdout.buffer)
    sys.stdout.buffer.flush()
