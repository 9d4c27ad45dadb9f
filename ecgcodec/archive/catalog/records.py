"""Find a recording by position or by path, trusting nothing that a checksum has not covered.

Reading a whole catalog against its checksum would make opening slow, so each recording's row has a
check of its own. A catalog of release 1.0 has none, and is read whole, once.
"""

import os
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.catalog.catalog import ENTRIES_A_SHARD, Catalog, has_right_checksum
from ecgcodec.archive.entries import Entry
from ecgcodec.storage.names import name_of

_ROW = """SELECT position, r.entry, offset, start, e.size, {}, digest, path, {} FROM records r
    CROSS JOIN entries e ON id = r.entry CROSS JOIN files f ON f.entry = r.entry AND number = 0"""
_PART, _CHECK = "coalesce(part, -1)", "(SELECT crc FROM checks c WHERE c.position = r.position)"


class Row(NamedTuple):
    """Where a recording's entry and member lie, and the SHA-256 and path of its first file.

    `part` is its number in a stack of records, or -1.
    """

    position: int
    entry: int
    offset: int
    start: int
    size: int
    part: int
    digest: bytes
    path: bytes

    @property
    def shard(self) -> int:
        return self.entry // ENTRIES_A_SHARD


def record_name(path: bytes, part: int | None) -> str:
    return name_of(path) if part is None or part < 0 else f"{name_of(path)}/{part}"


def _crc(count: int, row: Sequence[Any]) -> int:
    return crc32(struct.pack("<7q", count, *row[:6]) + row[6] + row[7])


def write_checks(draft: Catalog) -> None:
    draft.connection.execute("DROP TABLE IF EXISTS checks")
    draft.connection.execute("CREATE TABLE checks (position INTEGER PRIMARY KEY, crc INTEGER)")
    count = draft.record_count()
    checks = ((row[0], _crc(count, row)) for row in draft.rows(_ROW.format(_PART, 0)))
    draft.connection.executemany("INSERT INTO checks VALUES (?, ?)", checks)


class Records:
    """The recordings of a catalog, in the order of their paths."""

    def __init__(self, catalog: Catalog, *, checked: bool = False) -> None:
        self.catalog, self.checked = catalog, checked
        self._query = _ROW.format(*(_PART, _CHECK) if catalog.has_table("checks") else (-1, "NULL"))
        self.count = catalog.record_count()
        # Every search starts at the same few rows.
        self.row = lru_cache(maxsize=1 << 14)(self._read_row)
        # Each check covers the count, so any one of them vouches for it.
        if self.count > 0:
            self.row(self.count - 1)
        else:
            self.check_whole()

    def check_whole(self) -> None:
        """Check the whole catalog. After that, any of its answers can be trusted."""
        self.checked = self.checked or has_right_checksum(self.catalog.path)
        if not self.checked:
            raise self.catalog.damaged()

    def names(self) -> list[str]:
        self.check_whole()
        rows = self.catalog.rows(f"{self._query} ORDER BY position")
        return [record_name(row[7], row[5]) for row in rows]

    def named(self, name: bytes) -> list[Row]:
        """Return the recording of this path, or those of this stem. STACK/N is one of a stack."""
        if found := self._first_rows(name):
            return [row._replace(part=-1) for row in found]
        stack, _, number = name.rpartition(b"/")
        firsts = self._first_rows(stack) if number.isdigit() and len(number) < 19 else []
        places = [(row, row.position + int(number)) for row in firsts if row.part == 0]
        return [
            self.row(at)
            for row, at in places
            if at < self.count and self.row(at).entry == row.entry
        ]

    def _first_rows(self, name: bytes) -> list[Row]:
        found = list(self._between(name, name))
        near = () if found else self._between(name + b".", name + b"/")
        return found or [row for row in near if os.path.splitext(row.path)[0] == name]

    def latest(self, path: bytes) -> Entry | None:
        """Return the entry of any file's latest version."""
        self.check_whole()
        return self.catalog.latest(path)

    def _between(self, low: bytes, high: bytes) -> Iterator[Row]:
        """A search over checked rows proves an absence too, which SQLite's own index could not."""
        positions = range(self.count)
        at = bisect_left(positions, low, key=self._path)
        while at < self.count and (row := self.row(at)).path <= high:
            yield row
            at = at + 1 if row.part < 0 else bisect_right(positions, row.path, at, key=self._path)

    def _path(self, position: int) -> bytes:
        return self.row(position).path

    def _read_row(self, position: int) -> Row:
        found = self.catalog.row(f"{self._query} WHERE position = ?", position)
        if not found or list(map(type, found[:8])) != [*[int] * 6, bytes, bytes]:
            raise self.catalog.damaged()
        if found[0] != position or found[8] != _crc(self.count, found):
            self.check_whole()
        return Row(*found[:8])
