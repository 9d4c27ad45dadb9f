"""Pick the paths and versions of an archive that a restore was asked for."""

import posixpath
from collections.abc import Container, Iterator

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.stale import stale_files
from ecgcodec.archive.store import SHARDS_A_RUN
from ecgcodec.errors import warn


def unseen_ancestors(folder: bytes, seen: Container[bytes]) -> list[bytes]:
    """Return the folders from the root down to this one that lie below the last that was seen."""
    folders: list[bytes] = []
    while folder not in seen and folders[-1:] != [folder]:
        folders.append(folder)
        folder = posixpath.dirname(folder)
    return folders[::-1]


class Selection:
    """What goes wrong is added to `faults`."""

    def __init__(
        self, catalog: Catalog, patterns: Patterns, as_of: int | None, faults: list[str]
    ) -> None:
        self._catalog, self._patterns, self._faults = catalog, patterns, faults
        newest = max(catalog.shards(), default=0)
        self._last = newest if as_of is None else min((as_of + 1) * SHARDS_A_RUN - 1, newest)
        self._stale = stale_files(catalog, self._last)
        self._blocked = {b"": False}

    def by_shard(self, kind: Kind) -> Iterator[list[Entry]]:
        for number in self._catalog.shards():
            if number <= self._last:
                entries = self._catalog.of_shard(number, latest_up_to=self._last)
                kept = (self._narrowed(entry) for entry in entries if entry.files[0].kind == kind)
                yield [entry for entry in kept if entry.files]

    def each(self, kind: Kind, deepest_first: bool = False) -> Iterator[PathInfo]:
        for info in self._catalog.of_kind(kind, self._last, deepest_first):
            if self._patterns.take(info.name) and not self._is_blocked(
                posixpath.dirname(info.path)
            ):
                yield info

    def recordings(self) -> Iterator[list[Entry]]:
        """Yield, shard by shard, the entries of the latest recordings whose first file is taken."""
        for entries in self._catalog.latest_records(self._last):
            yield [
                kept
                for entry in entries
                if (kept := self._narrowed(entry)).files[:1] == entry.files[:1]
            ]

    def folder(self, path: bytes) -> PathInfo | None:
        """Return what is known of a folder, whether it was asked for or not."""
        info = self._catalog.info(path, self._last)
        return info if info and info.kind == Kind.FOLDER else None

    def _narrowed(self, entry: Entry) -> Entry:
        files = []
        for file in self._patterns.narrowed(entry).files:
            if self._is_blocked(posixpath.dirname(file.path)):
                self._faults.append(f"{file.name}: its folder is now a file or link; use --as-of")
            else:
                files.append(file)
                if file.path in self._stale:
                    warn(self._stale[file.path])
        return entry._replace(files=tuple(files))

    def _is_blocked(self, folder: bytes) -> bool:
        for step in unseen_ancestors(folder, self._blocked):
            above = self._blocked.get(posixpath.dirname(step), False)
            self._blocked[step] = above or self._replaced(step)
        return self._blocked[folder]

    def _replaced(self, folder: bytes) -> bool:
        """Tell whether a later run found a file or a link where this folder was."""
        info = self._catalog.info(folder, self._last)
        return info is not None and info.kind != Kind.FOLDER
