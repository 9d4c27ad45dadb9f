"""The files of an archive's folder, and the lock that keeps two runs apart."""

import hashlib
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.errors import OutputError, SourceError
from ecgcodec.pipeline.outputs import PARTIAL_SUFFIX, StrPath, sync_folder, writing

_SHARD_NAME = re.compile(r"([0-9]{6})-([0-9]{7})\.ecgs")
_MARK_NAME = re.compile(r"unfinished-([0-9]{6})-([0-9a-f]{12})")
# A shard's number is its run's times this, plus its own place in the run.
SHARDS_A_RUN = 10**7


@dataclass(frozen=True)
class Layout:
    """Where an archive keeps what."""

    root: Path

    @classmethod
    def existing(cls, folder: StrPath) -> "Layout":
        layout = cls(Path(folder).absolute())
        if not layout.is_archive():
            raise SourceError(f"{folder}: is no archive; name the folder that convert wrote")
        return layout

    @property
    def manifest(self) -> Path:
        return self.root / "manifest.sqlite"

    @property
    def shards(self) -> Path:
        return self.root / "shards"

    def is_archive(self) -> bool:
        return self.shards.is_dir() or self.manifest.is_file()

    def shard(self, number: int) -> str:
        return "{}/shards/{:06}-{:07}.ecgs".format(self.root, *divmod(number, SHARDS_A_RUN))

    def shard_numbers(self) -> list[int]:
        matches = self._matches(self.shards, _SHARD_NAME)
        return sorted(int(match[1]) * SHARDS_A_RUN + int(match[2]) for match in matches)

    def unfinished(self) -> list[Path]:
        """Return the marks of runs that were stopped, are under way, or could not store a file."""
        return [self.root / match[0] for match in self._matches(self.root, _MARK_NAME)]

    def begin_run(self, source: Path, last_run: int) -> int:
        """Mark the archive as unfinished, and return a run number that no earlier run had."""
        runs = [number // SHARDS_A_RUN for number in self.shard_numbers()]
        runs += [int(match[1]) for match in self._matches(self.root, _MARK_NAME)]
        run = max([last_run, *runs]) + 1
        with writing(str(self.root)):
            (self.root / f"unfinished-{run:06}-{_key(source)}").touch()
            sync_folder(str(self.root))
            for folder in (self.root, self.shards):
                for leftover in folder.glob(f".ecgcodec-*{PARTIAL_SUFFIX}"):
                    leftover.unlink(missing_ok=True)
        return run

    def end_run(self, source: Path) -> None:
        """Remove the marks of every run from this source: all of it is now stored."""
        with writing(str(self.root)):
            for mark in self.unfinished():
                if mark.name.endswith(_key(source)):
                    mark.unlink()
        sync_folder(str(self.root))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the archive. SQLite's lock is portable, and ends with its process."""
        try:
            lock = sqlite3.connect(self.root / "lock", timeout=0, isolation_level=None)
        except sqlite3.Error as error:
            raise OutputError(f"{self.root}: cannot write into it: {error}") from error
        with closing(lock):
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
                reason = "another run is writing into it; wait for that" if busy else error
                raise OutputError(f"{self.root}: {reason}") from error
            yield

    @staticmethod
    def _matches(folder: Path, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        with suppress(FileNotFoundError):
            return [
                match for name in sorted(os.listdir(folder)) if (match := pattern.fullmatch(name))
            ]
        return []


def _key(source: Path) -> str:
    return hashlib.sha256(bytes(source)).hexdigest()[:12]
