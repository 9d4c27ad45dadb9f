"""Pick the paths and versions of an archive that a restore was asked for."""

import os
import posixpath
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from ecgcodec.archive.entries import Entry, Facts, Kind
from ecgcodec.archive.layout import SHARDS_A_RUN
from ecgcodec.archive.manifest import ENTRIES_A_SHARD, Manifest


def lineage(folder: bytes) -> list[bytes]:
    """Return the root, each folder on the way to this one, and itself."""
    folders = [folder]
    while (parent := posixpath.dirname(folders[-1])) != folders[-1]:
        folders.append(parent)
    return folders[::-1]


def superseded(manifest: Manifest, run: int) -> tuple[int, str]:
    """Count the files that a run replaced with other contents, and name the first."""
    query = f"""SELECT count(DISTINCT path), min(path) FROM files f
        WHERE entry >= ?1 AND digest != (
        SELECT CASE kind WHEN {Kind.FILE} THEN digest END FROM files g
        WHERE g.path = f.path AND g.entry < ?1 ORDER BY g.entry DESC LIMIT 1)"""
    ((count, first),) = manifest.rows(query, run * SHARDS_A_RUN * ENTRIES_A_SHARD)
    return count, os.fsdecode(first or b"")


class Choice:
    """`used` collects the patterns that matched."""

    def __init__(
        self, manifest: Manifest, patterns: Sequence[str], as_of: int | None, faults: list[str]
    ) -> None:
        self.used: set[str] = set()
        self._manifest, self._patterns, self._faults = manifest, patterns, faults
        newest = max(manifest.shards(), default=0)
        self._last = newest if as_of is None else min((as_of + 1) * SHARDS_A_RUN - 1, newest)
        self._end = (self._last + 1) * ENTRIES_A_SHARD
        self._is_replaced = lru_cache(maxsize=4096)(self._replaced)

    def by_shard(self, kind: Kind) -> Iterator[list[Entry]]:
        for number in self._manifest.shards():
            if number <= self._last:
                entries = self._manifest.of_shard(number, latest_up_to=self._last)
                kept = (self._narrowed(entry) for entry in entries if entry.files[0].kind == kind)
                yield [entry for entry in kept if entry.files]

    def each(self, kind: Kind, deepest_first: bool = False) -> Iterator[Facts]:
        query = f"""SELECT * FROM (SELECT path, kind, mode, mtime, ctime, size, digest, max(entry)
            FROM files WHERE entry < ? GROUP BY path) WHERE kind = ?
            ORDER BY path {"DESC" if deepest_first else ""}"""
        for row in self._manifest.rows(query, self._end, int(kind)):
            facts = Facts(*row[:-1])
            if self._wanted(facts.name) and not self._is_blocked(posixpath.dirname(facts.path)):
                yield facts

    def folder(self, path: bytes) -> Facts | None:
        """Return what is known of a folder, whether it was asked for or not."""
        query = """SELECT path, kind, mode, mtime, ctime, size, digest FROM files
            WHERE path = ? AND entry < ? ORDER BY entry DESC LIMIT 1"""
        rows = list(self._manifest.rows(query, path, self._end))
        return Facts(*rows[0]) if rows and rows[0][1] == Kind.FOLDER else None

    def _narrowed(self, entry: Entry) -> Entry:
        """A pattern that matches a recording's name takes all its files."""
        first = entry.files[0].name
        whole = entry.format and (self._wanted(first) or self._wanted(posixpath.splitext(first)[0]))
        files = []
        for file in entry.files:
            if self._wanted(file.name) or whole:
                if self._is_blocked(posixpath.dirname(file.path)):
                    self._faults.append(
                        f"{file.name}: its folder is now a file or link; use --as-of"
                    )
                else:
                    files.append(file)
        return entry._replace(files=tuple(files))

    def _wanted(self, name: str) -> bool:
        hits = [
            pattern
            for pattern in self._patterns
            if name == pattern
            or fnmatchcase(name, pattern)
            or fnmatchcase(name, f"{pattern.rstrip('/')}/*")
        ]
        self.used.update(hits)
        return bool(hits) or not self._patterns

    def _is_blocked(self, folder: bytes) -> bool:
        return any(map(self._is_replaced, lineage(folder)[1:]))

    def _replaced(self, folder: bytes) -> bool:
        """Tell whether a later run found a file or a link where this folder was."""
        query = "SELECT kind FROM files WHERE path = ? AND entry < ? ORDER BY entry DESC LIMIT 1"
        return self._manifest.value(query, folder, self._end) not in (None, Kind.FOLDER)
