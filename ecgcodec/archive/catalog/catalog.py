"""Questions to a catalog. The file is replaced and never edited."""

import os
import sqlite3
from collections.abc import Collection, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.facts import Facts
from ecgcodec.archive.store import SHARDS_A_RUN
from ecgcodec.errors import DamagedError, SourceError, VersionError
from ecgcodec.storage.files import FileBlob, uri_path
from ecgcodec.storage.forks import no_fork
from ecgcodec.storage.names import name_of

REINDEX = "`ecgcodec archive reindex` rebuilds it from the shards"
# Entry ids rise with the shard's number, so that the highest is a path's latest version.
ENTRIES_A_SHARD = 1 << 16
APPLICATION_ID = b"ECG1"
CRC_AT, _APPLICATION_AT = slice(60, 64), slice(68, 72)

_ROWS_AT_ONCE = 256
COLUMNS = "path, kind, mode, mtime, ctime, size, digest"
_HAS_MEMBER = f"e.holder = e.id / {ENTRIES_A_SHARD} AND e.size > 0"
_ROWS = """
SELECT e.id, e.offset, e.holder, e.start, e.size, e.lossy, e.format, e.folder_length,
    f.path, f.kind, f.mode, f.mtime, f.ctime, f.size, f.digest
FROM entries e JOIN files f ON f.entry = e.id WHERE {} ORDER BY f.entry, f.number
"""


class Catalog:
    """Questions to a manifest. Whatever SQLite finds wrong with it is damage."""

    def __init__(self, path: Path, connection: sqlite3.Connection | None = None) -> None:
        self.path = path
        if connection is None:
            head = FileBlob(path).read(0, _APPLICATION_AT.stop)[_APPLICATION_AT]
            if head != APPLICATION_ID:
                newer = head[:3] == APPLICATION_ID[:3] and has_right_checksum(path)
                if newer:
                    raise VersionError(f"{path}: is from a newer release; upgrade ecgcodec")
                raise DamagedError(f"{path}: is damaged; {REINDEX}")
            with no_fork:
                uri = f"file:{quote(os.fsencode(uri_path(path)))}?immutable=1"
                connection = sqlite3.connect(uri, uri=True, check_same_thread=False)
        self.connection = connection

    def rows(self, query: str, *values: object) -> Iterator[Any]:
        try:
            # SQLite has locks of its own, which all its connections share.
            with no_fork:
                cursor = self.connection.execute(query, values)
            while True:
                with no_fork:
                    rows = cursor.fetchmany(_ROWS_AT_ONCE)
                yield from rows
                if len(rows) < _ROWS_AT_ONCE:
                    return
        except (sqlite3.Error, UnicodeError, MemoryError) as error:
            raise DamagedError(f"{self.path}: is damaged ({error}); {REINDEX}") from error

    def damaged(self) -> DamagedError:
        return DamagedError(f"{self.path}: is damaged; {REINDEX}")

    def row(self, query: str, *values: object) -> Any:
        """Return the first row, or None."""
        return next(iter(list(self.rows(query, *values))), None)

    def value(self, query: str, *values: object) -> Any:
        """Return the first column of the first row, or None."""
        return (self.row(query, *values) or [None])[0]

    def shards(self) -> dict[int, int]:
        """Return the size of each shard, by its number."""
        return dict(self.rows("SELECT id, size FROM shards ORDER BY id"))

    def has_table(self, name: str) -> bool:
        """A catalog of release 1.0 lacks some."""
        return bool(self.value("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def unsurveyed(self) -> list[int]:
        """Return the shards whose facts it lacks."""
        known = "SELECT shard FROM surveys" if self.has_table("surveys") else "SELECT 0"
        return [n for (n,) in self.rows(f"SELECT id FROM shards WHERE id NOT IN ({known})")]

    def undescribed(self) -> Iterator[Entry]:
        """Yield the recordings that could not be read when their shard was surveyed."""
        return self.entries("format != '' AND e.id NOT IN (SELECT entry FROM facts)")

    def with_strays(self) -> list[int]:
        """Return the shards that hold more than the entries that it lists."""
        return [number for (number,) in self.rows("SELECT shard FROM surveys WHERE strays")]

    def opening_without_a_recording(self) -> list[int]:
        query = f"""SELECT s.id FROM shards s
            CROSS JOIN entries e ON e.id = s.id * {ENTRIES_A_SHARD} WHERE format = ''"""
        return [number for (number,) in self.rows(query)]

    def erasures(self, shard: int | None = None) -> list[bytes]:
        query = "SELECT body FROM erasures WHERE shard = coalesce(?, shard) ORDER BY rowid"
        return [body for (body,) in self.rows(query, shard)] if self.has_table("erasures") else []

    def facts(self, shard: int) -> dict[int, Facts]:
        """Return the facts of a shard's recordings, by the offset of their entries."""
        query = """SELECT offset, facts.* FROM facts JOIN entries ON id = entry
            WHERE entry BETWEEN ? AND ?"""
        rows = self.rows(query, shard * ENTRIES_A_SHARD, _after(shard) - 1)
        return {offset: Facts(*facts) for offset, _, *facts in rows}

    def described(self) -> Iterator[tuple[bytes, int | None, str, bool, int, int, Facts | None]]:
        """Yield each record's path, part, format, loss, source and stored bytes, and facts."""
        query = """SELECT path, part, format, lossy,
                (SELECT sum(size) FROM files WHERE entry = e.id), e.size, facts.*
            FROM records r CROSS JOIN entries e ON id = r.entry
            CROSS JOIN files f ON f.entry = e.id AND number = 0
            LEFT JOIN facts ON facts.entry = e.id ORDER BY position"""
        for path, part, format, lossy, source, stored, known, *facts in self.rows(query):
            yield path, part, format, bool(lossy), source, stored, known and Facts(*facts)

    def latest_files(self) -> Iterator[tuple[PathInfo, bool]]:
        """Yield in order the latest version of every path but the root, and whether it is lossy."""
        query = f"""SELECT f.*, lossy FROM (SELECT {COLUMNS}, max(entry) AS last FROM files
            WHERE path > x'' GROUP BY path) f CROSS JOIN entries ON id = last ORDER BY path"""
        return ((PathInfo(*row[:7]), bool(row[8])) for row in self.rows(query))

    def paths(self) -> Iterator[tuple[bytes, bool]]:
        """Yield the path of every version of everything, and whether it opens a recording."""
        return self.rows(
            "SELECT path, number = 0 AND format != '' FROM files JOIN entries ON id = entry"
        )

    def versions(self, path: bytes) -> list[Entry]:
        """Return, with all their files, the entries that list a path."""
        return list(self.entries("e.id IN (SELECT entry FROM files WHERE path = ?)", path))

    def of_patient(self, patient: str) -> list[Entry]:
        return list(self.entries("e.id IN (SELECT entry FROM facts WHERE patient_id = ?)", patient))

    def patient_of(self, entry: Entry) -> str | None:
        query = """SELECT patient_id FROM files CROSS JOIN entries ON id = files.entry
            CROSS JOIN facts ON facts.entry = id WHERE path = ? AND holder = ? AND start = ?"""
        found: str | None = self.value(query, entry.files[0].path, entry.holder, entry.start)
        return found

    def under(self, folder: bytes) -> Iterator[tuple[int, int, bytes]]:
        """Yield the shard, offset and path of every version of everything inside a folder."""
        query = f"""SELECT id / {ENTRIES_A_SHARD}, offset, path FROM files
            CROSS JOIN entries ON id = entry WHERE path > ? AND path < ?"""
        return self.rows(query, folder + b"/", folder + b"0")

    def digests(self) -> Iterator[bytes]:
        return (digest for (digest,) in self.rows("SELECT digest FROM files"))

    def referring_to(self, shards: Collection[int]) -> set[int]:
        """Return these shards, and all that must be written again once their members move."""
        query = f"SELECT DISTINCT id / {ENTRIES_A_SHARD}, holder FROM entries ORDER BY 1"
        found = set(shards)
        for shard, holder in self.rows(query):
            found |= {shard} if holder in found else set()
        return found

    def entries(self, condition: str, *values: object) -> Iterator[Entry]:
        """Yield entries with those of their files that meet a condition on `e` and `f`."""
        rows = self.rows(_ROWS.format(condition), *values)
        for (number, *middle, lossy, format, length), own in groupby(rows, lambda row: row[:8]):
            files = tuple(PathInfo(*row[8:]) for row in own)
            try:
                shard, folder = number // ENTRIES_A_SHARD, files[0].path[:length]
                offset, holder, start, size = map(int, middle)
                if not all(list(map(type, file)) == [bytes, *[int] * 5, bytes] for file in files):
                    raise TypeError
            except (TypeError, ValueError, OverflowError):
                raise self.damaged() from None
            yield Entry(shard, offset, holder, start, size, bool(lossy), str(format), folder, files)

    def of_shard(self, shard: int, *, latest_up_to: int | None = None) -> list[Entry]:
        """Return a shard's entries: all, or only the paths that no shard up to one supersedes."""
        span = shard * ENTRIES_A_SHARD, (shard + 1) * ENTRIES_A_SHARD - 1
        if latest_up_to is None:
            return list(self.entries("e.id BETWEEN ? AND ?", *span))
        later = "SELECT 1 FROM files g WHERE g.path = f.path AND g.entry > e.id AND g.entry < ?"
        end = _after(latest_up_to)
        return list(self.entries(f"e.id BETWEEN ? AND ? AND NOT EXISTS ({later})", *span, end))

    def latest(self, path: bytes) -> Entry | None:
        """Return the entry of a path's latest version, with that one file."""
        newest = "e.id = (SELECT max(entry) FROM files WHERE path = ?1) AND f.path = ?1"
        return next(iter(list(self.entries(newest, path))), None)

    def is_folder(self, path: bytes) -> bool:
        return (entry := self.latest(path)) is not None and entry.files[0].kind == Kind.FOLDER

    def latest_records(self, last_shard: int) -> Iterator[list[Entry]]:
        """Yield for each shard up to one its recordings that none up to there has replaced."""
        condition = f"""e.id BETWEEN ? AND ? AND format != '' AND NOT EXISTS (
            SELECT 1 FROM files a CROSS JOIN files b ON b.path = a.path
            CROSS JOIN entries later ON later.id = b.entry
            WHERE a.entry = e.id AND a.number = 0 AND b.entry > e.id AND b.entry < ?
            AND later.holder = b.entry / {ENTRIES_A_SHARD})"""
        for shard in self.shards():
            if shard <= last_shard:
                span = shard * ENTRIES_A_SHARD, _after(shard) - 1
                yield list(self.entries(condition, *span, _after(last_shard)))

    def record_count(self) -> int:
        count = self.value("SELECT coalesce(max(position) + 1, 0) FROM records")
        if not isinstance(count, int):
            raise self.damaged()
        return count

    def info(self, path: bytes, last_shard: int) -> PathInfo | None:
        """Return the latest version of a path that the shards up to one have."""
        query = f"SELECT {COLUMNS} FROM files WHERE path = ? AND entry < ? ORDER BY entry DESC"
        rows = list(self.rows(f"{query} LIMIT 1", path, _after(last_shard)))
        return PathInfo(*rows[0]) if rows else None

    def of_kind(self, kind: Kind, last_shard: int, reverse: bool = False) -> Iterator[PathInfo]:
        """Yield in order the paths whose latest version, up to a shard, is of this kind."""
        query = f"""SELECT * FROM (SELECT {COLUMNS}, max(entry) FROM files WHERE entry < ?
            GROUP BY path) WHERE kind = ? ORDER BY path {"DESC" if reverse else ""}"""
        return (PathInfo(*row[:-1]) for row in self.rows(query, _after(last_shard), int(kind)))

    def total_bytes(self) -> int:
        """Return the size of every version of every file."""
        return int(self.value("SELECT total(size) FROM files"))

    def latest_bytes(self) -> int:
        """Return the size of the tree that a restore gives."""
        latest = "SELECT size, kind, max(entry) FROM files GROUP BY path"
        return int(self.value(f"SELECT total(size) FROM ({latest}) WHERE kind = {Kind.FILE}"))

    def format_totals(self) -> Iterator[tuple[str, int, float, float, int]]:
        """Yield each format, its members, their source and stored bytes, and if any is lossy."""
        return self.rows(
            f"""SELECT format, count(*), total((SELECT total(size) FROM files WHERE entry = e.id)),
            total(size), max(lossy) FROM entries e WHERE {_HAS_MEMBER} GROUP BY format"""
        )

    def kept_as_bytes(self) -> list[bytes]:
        query = f"""SELECT DISTINCT path FROM entries e JOIN files ON entry = e.id
            WHERE format = '' AND {_HAS_MEMBER} ORDER BY path"""
        return [path for (path,) in self.rows(query)]

    def members_as_bytes(self) -> Iterator[Entry]:
        return self.entries(f"format = '' AND {_HAS_MEMBER}")

    def superseded(self, run: int) -> tuple[int, str]:
        """Count the files that a run replaced with other contents, and name the first."""
        query = f"""SELECT count(DISTINCT path), min(path) FROM files f
            WHERE entry >= ?1 AND digest != (
            SELECT CASE kind WHEN {Kind.FILE} THEN digest END FROM files g
            WHERE g.path = f.path AND g.entry < ?1 ORDER BY g.entry DESC LIMIT 1)"""
        ((count, first),) = self.rows(query, run * SHARDS_A_RUN * ENTRIES_A_SHARD)
        return count, name_of(first or b"")

    def replaced_records(self, last_shard: int) -> Iterator[tuple[Entry, Entry]]:
        """Yield the entries of each recording whose first file was stored again, and the latest."""
        query = f"""SELECT a.entry, (SELECT max(entry) FROM files b CROSS JOIN entries ON id = entry
                WHERE b.path = a.path AND entry < ?1 AND holder = entry / {ENTRIES_A_SHARD})
                AS later
            FROM entries e CROSS JOIN files a ON a.entry = e.id AND number = 0
            WHERE format != '' AND later > a.entry"""
        for pair in self.rows(query, _after(last_shard)):
            earlier, later = (next(self.entries("e.id = ?", key)) for key in pair)
            yield earlier, later

    def stored_in(
        self, low: bytes, high: bytes, last_shard: int
    ) -> Iterator[tuple[bytes, int, int]]:
        """Yield the paths between two, each with the shard and place of its latest member."""
        query = """SELECT path, holder, start, max(entry) FROM files
            CROSS JOIN entries ON id = entry WHERE path BETWEEN ? AND ?
            AND entry < ? AND kind = 0 GROUP BY path"""
        return (row[:3] for row in self.rows(query, low, high, _after(last_shard)))

    def missing_from(self, other: "Catalog") -> list[bytes]:
        """Return the paths of which another catalog lacks a version, or has another as latest."""
        versions = "SELECT path, kind, digest, lossy FROM files CROSS JOIN entries e ON id = entry"
        lost = {
            version[0]
            for version in self.rows(versions)
            if version not in list(other.rows(f"{versions} WHERE path = ?", version[0]))
        }
        # A file may have gone back to bytes that it once had, and then only their order tells.
        latest = "SELECT path, max(entry), digest FROM files GROUP BY path"
        for path, _, digest in self.rows(latest):
            if (entry := other.latest(path)) is None or entry.files[0].digest != digest:
                lost.add(path)
        return sorted(lost)

    def close(self) -> None:
        with no_fork:
            self.connection.close()


def _after(shard: int) -> int:
    """Return the first entry id after a shard."""
    return (shard + 1) * ENTRIES_A_SHARD


def checksum(path: Path) -> bytes:
    """The CRC of a catalog, but for the place in SQLite's header where that is kept."""
    blob = FileBlob(path)
    crc = crc32(blob.read(0, CRC_AT.start))
    for chunk in blob.slice(CRC_AT.stop).chunks():
        crc = crc32(chunk, crc)
    return crc.to_bytes(4, "big")


def has_right_checksum(path: Path) -> bool:
    try:
        return FileBlob(path).read(0, CRC_AT.stop)[CRC_AT] == checksum(path)
    except SourceError:
        return False
