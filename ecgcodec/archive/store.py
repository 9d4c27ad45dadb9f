"""The bytes of an archive: its shards and their members, and the marks of unfinished runs."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgcodec.archive.entries import Entry
from ecgcodec.archive.shards import Shard
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, SourceError
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.outputs import PARTIAL_SUFFIX, StrPath, sync_folder, writing

_SHARD_NAME = re.compile(r"([0-9]{6})-([0-9]{7})\.ecgs")
_MARK_NAME = re.compile(r"unfinished-([0-9]{6})-([0-9a-f]{12})")
# A shard's number is its run's times this, plus its own place in the run.
SHARDS_A_RUN = 10**7


class Store:
    """An archive's folder. It keeps what it learns of each shard, but does not pickle that."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._shards: dict[int, Shard] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.root,)

    @classmethod
    def existing(cls, folder: StrPath) -> "Store":
        store = cls(Path(folder).absolute())
        if not store.is_archive():
            raise SourceError(f"{folder}: is no archive; name the folder that convert wrote")
        return store

    @property
    def catalog_path(self) -> Path:
        return self.root / "manifest.sqlite"

    @property
    def shards(self) -> Path:
        return self.root / "shards"

    def is_archive(self) -> bool:
        return self.shards.is_dir() or self.catalog_path.is_file()

    def shard_path(self, number: int) -> str:
        return "{}/shards/{:06}-{:07}.ecgs".format(self.root, *divmod(number, SHARDS_A_RUN))

    def shard(self, number: int) -> Shard:
        if number not in self._shards:
            path = self.shard_path(number)
            try:
                self._shards[number] = Shard(FileBlob(path), path, number)
            except SourceError:
                raise DamagedError(f"{path}: is missing or unreadable; restore a backup") from None
        return self._shards[number]

    def member(self, entry: Entry) -> StoredFile:
        return self.shard(entry.holder).member(entry, entry.files[0].name)

    def shard_faults(self) -> list[str]:
        """Return what is wrong between the members, where damage could hide a record."""
        found = []
        for number in self.shard_numbers():
            faults: list[str] = []
            for _ in self.shard(number).entries(faults):
                pass
            found += faults
        return found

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

    @staticmethod
    def _matches(folder: Path, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        with suppress(FileNotFoundError):
            return [
                match for name in sorted(os.listdir(folder)) if (match := pattern.fullmatch(name))
            ]
        return []


def _key(source: Path) -> str:
    return hashlib.sha256(bytes(source)).hexdigest()[:12]
