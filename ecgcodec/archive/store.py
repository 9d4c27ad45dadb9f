"""The bytes of an archive: its shards, their parity, and the marks of unfinished runs."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ecgcodec.archive.entries import Entry
from ecgcodec.archive.parity.recovery import Parity
from ecgcodec.archive.shards import Shard
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, SourceError, UsageError
from ecgcodec.recording import Blob
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.locks import locked_folder
from ecgcodec.storage.origin import MissingFileError, Origin
from ecgcodec.storage.outputs import PARTIAL_SUFFIX, StrPath, replace_file, sync_folder, writing
from ecgcodec.storage.remote import UnreachableError, is_url

CATALOG, PARITY_SUFFIX = "manifest.sqlite", ".par2"
REPAIR = "`ecgcodec archive repair` mends what it can"
# A shard's number is its run's times this, plus its own place in the run.
SHARDS_A_RUN = 10**7

_SHARD_NAME = r"([0-9]{6})-([0-9]{7})\.ecgs"
_MARK_NAME = r"unfinished-([0-9]{6})-([0-9a-f]{12})"
_STAGING, _SWITCH = "staging", "switch"
_SHARDS_KEPT = 1024


def shard_name(number: int) -> str:
    return "shards/{:06}-{:07}.ecgs".format(*divmod(number, SHARDS_A_RUN))


class Store:
    """An archive's folder. It keeps what it learns of each shard, but does not pickle that.

    Files that a stopped command left in `switch` count as if they had been moved into place.
    """

    def __init__(self, root: Path) -> None:
        self.root, self.name = root, str(root)
        self._shards: dict[int, Shard] = {}
        self._switching = (root / _SWITCH).is_dir()

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.root,)

    @classmethod
    def existing(cls, folder: StrPath) -> "Store":
        """Open an archive on this machine."""
        refuse_url(folder)
        store = cls(Path(folder).absolute())
        if not store.is_archive():
            raise SourceError(f"{folder}: is no archive; name the folder that convert wrote")
        return store

    @property
    def catalog_path(self) -> Path:
        return self._path(CATALOG)

    @property
    def shards(self) -> Path:
        return self.root / "shards"

    def is_archive(self) -> bool:
        return self.catalog_path.is_file() or self.shards.is_dir()

    def size(self) -> int:
        """Return the bytes of the shards, their parity and the catalog."""
        return sum(path.stat().st_size for path in (self.catalog_path, *self.shards.iterdir()))

    def shard_path(self, number: int) -> str:
        return str(self._path(shard_name(number)))

    def parity_path(self, number: int) -> str:
        return str(self._path(shard_name(number) + PARITY_SUFFIX))

    def shard(self, number: int, size: int | None = None) -> Shard:
        """Return a shard. Knowing its `size` can spare a request."""
        if (shard := self._shards.get(number)) is None:
            shown = os.path.join(self.name, shard_name(number))
            try:
                shard = Shard(self._open(shard_name(number), size), shown, number)
            except UnreachableError:
                raise
            except SourceError:
                raise DamagedError(f"{shown}: is missing or unreadable; {REPAIR}") from None
            if len(self._shards) >= self._most_shards():
                self._shards = {}
            self._shards[number] = shard
        return shard

    def with_shard(self, number: int, blob: Blob) -> "Store":
        """Return a view in which other bytes stand for one shard, to try them."""
        view = Store(self.root)
        view._shards[number] = Shard(blob, self.shard_path(number), number)
        return view

    def parity(self, number: int) -> Parity | None:
        try:
            blob = self._open(shard_name(number) + PARITY_SUFFIX)
        except MissingFileError:
            return None
        return Parity(blob) if blob.size else None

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

    def shard_numbers(self, suffix: str = "") -> list[int]:
        """Return the shards that are there, or with a suffix those that have such a file."""
        matches = self._matches("shards", _SHARD_NAME + re.escape(suffix))
        return sorted({int(match[1]) * SHARDS_A_RUN + int(match[2]) for match in matches})

    def unfinished(self) -> list[str]:
        """Return the marks of runs that were stopped, are under way, or could not store a file."""
        marks = self._matches("", f"{_MARK_NAME}|{_SWITCH}")
        return [os.path.join(self.name, match[0]) for match in marks]

    def unfinished_faults(self) -> list[str]:
        """Return what to tell of each mark. Removing the folder of a switch would lose shards."""
        return [
            f"{mark}: a run did not finish; repeat it"
            + ("" if mark.endswith(_SWITCH) else ", or remove this mark if its source is gone")
            for mark in self.unfinished()
        ]

    def unfinished_shards(self) -> list[int]:
        """Return the shards of the runs that are marked as unfinished."""
        runs = {int(match[1]) for match in self._matches("", _MARK_NAME)}
        return [number for number in self.shard_numbers() if number // SHARDS_A_RUN in runs]

    def has_changed(self, catalog: Origin) -> bool:
        """Tell whether the archive was written to since its catalog was opened."""
        try:
            catalog.check_unchanged()
        except SourceError:
            return True
        return (self.root / _SWITCH).is_dir() != self._switching

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the archive against other writers, having finished or removed what one has left."""
        with locked_folder(self.root):
            with writing(self.name):
                self.shards.mkdir(exist_ok=True)
                self._switch()
                shutil.rmtree(self.root / _STAGING, ignore_errors=True)
                for folder in (self.root, self.shards):
                    for leftover in folder.glob(f".ecgcodec-*{PARTIAL_SUFFIX}"):
                        leftover.unlink(missing_ok=True)
            yield

    @contextmanager
    def staged(self) -> Iterator["Store"]:
        """Yield room for new files. When the block ends, one rename switches to them all.

        An empty file stands for one to remove.
        """
        staging = Store(self.root / _STAGING)
        try:
            with writing(self.name):
                staging.shards.mkdir(parents=True)
            yield staging
            with writing(self.name):
                staging.root.rename(self.root / _SWITCH)
                sync_folder(self.name)
                self._switch()
        finally:
            shutil.rmtree(staging.root, ignore_errors=True)

    def begin_run(self, source: bytes, last_run: int) -> int:
        """Mark the archive as unfinished, and return a run number that no earlier run had."""
        runs = [number // SHARDS_A_RUN for number in self.shard_numbers()]
        runs += [int(match[1]) for match in self._matches("", _MARK_NAME)]
        run = max([last_run, *runs]) + 1
        with writing(self.name):
            (self.root / f"unfinished-{run:06}-{key_of(source)}").touch()
            sync_folder(self.name)
        return run

    def end_run(self, source: bytes) -> None:
        """Remove the marks of every run from this source: all of it is now stored."""
        with writing(self.name):
            for mark in self.unfinished():
                if mark.endswith(key_of(source)):
                    os.unlink(mark)
        sync_folder(self.name)

    def _switch(self) -> None:
        if (switch := self.root / _SWITCH).is_dir():
            files = [path for path in switch.rglob("*") if path.is_file()]
            for path in sorted(files, key=lambda path: path.name == CATALOG):
                (target := self.root / path.relative_to(switch)).parent.mkdir(exist_ok=True)
                if path.stat().st_size:
                    replace_file(path, target)
                else:
                    target.unlink(missing_ok=True)
            for folder in {self.root / path.parent.relative_to(switch) for path in files}:
                sync_folder(str(folder))
            shutil.rmtree(switch)
            sync_folder(self.name)
        self._switching, self._shards = False, {}

    def _path(self, name: str) -> Path:
        if self._switching and (moving := self.root / _SWITCH / name).exists():
            return moving
        return self.root / name

    def _most_shards(self) -> int:
        return _SHARDS_KEPT

    def _open(self, name: str, size: int | None = None) -> Blob:
        return FileBlob(self._path(name))

    def _names(self, folder: str) -> list[str]:
        names = []
        for root in (self.root, self.root / _SWITCH)[: 1 + self._switching]:
            with suppress(FileNotFoundError):
                names += os.listdir(root / folder)
        return names

    def _matches(self, folder: str, pattern: str) -> list[re.Match[str]]:
        return [
            match for name in sorted(self._names(folder)) if (match := re.fullmatch(pattern, name))
        ]


def key_of(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()[:12]


def refuse_url(folder: StrPath) -> None:
    if is_url(folder):
        raise UsageError(
            "an archive is written on this machine; change it there, and then upload it"
        )
