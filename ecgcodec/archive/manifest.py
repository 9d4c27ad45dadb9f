"""The manifest: every shard's entries in one SQLite file, which is replaced and never edited."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.entries import Entry, Facts
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.shards import Shard
from ecgcodec.errors import DamagedError, OutputError, SourceError, VersionError
from ecgcodec.pipeline.outputs import NewFile, writing
from ecgcodec.recording.disk import FileBlob

REINDEX = "`ecgcodec archive reindex` rebuilds it from the shards"
# Entry ids rise with the shard's number, so that the highest is a path's latest version.
ENTRIES_A_SHARD = 1 << 16
_APPLICATION_ID = b"ECG1"
_CRC_AT, _APPLICATION_AT = slice(60, 64), slice(68, 72)

_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA application_id = {int.from_bytes(_APPLICATION_ID, "big")};
CREATE TABLE shards (id INTEGER PRIMARY KEY, size INTEGER);
CREATE TABLE entries (id INTEGER PRIMARY KEY, offset INTEGER, holder INTEGER, start INTEGER,
    size INTEGER, lossy INTEGER, format TEXT, folder_length INTEGER);
CREATE TABLE files (entry INTEGER, number INTEGER, path BLOB, kind INTEGER, mode INTEGER,
    mtime INTEGER, ctime INTEGER, size INTEGER, digest BLOB,
    PRIMARY KEY (entry, number)) WITHOUT ROWID;
CREATE INDEX by_path ON files (path);
CREATE TABLE records (position INTEGER PRIMARY KEY, entry INTEGER);
"""
_ROWS = """
SELECT e.id, e.offset, e.holder, e.start, e.size, e.lossy, e.format, e.folder_length,
    f.path, f.kind, f.mode, f.mtime, f.ctime, f.size, f.digest
FROM entries e JOIN files f ON f.entry = e.id WHERE {} ORDER BY f.entry, f.number
"""
# A path names a recording if it opens the entry that last stored its bytes.
_RECORDS = f"""
SELECT path, max(entry) AS entry, number = 0 AND format != '' AS opens
FROM files INDEXED BY by_path JOIN entries e ON e.id = entry
WHERE holder = entry / {ENTRIES_A_SHARD} AND {{}} GROUP BY path
"""


class Manifest:
    """Questions to a manifest. Whatever SQLite finds wrong with it is damage."""

    def __init__(self, path: Path, connection: sqlite3.Connection | None = None) -> None:
        self.path = path
        if connection is None:
            head = FileBlob(path).read(0, _APPLICATION_AT.stop)[_APPLICATION_AT]
            if head != _APPLICATION_ID:
                newer = head[:3] == _APPLICATION_ID[:3] and has_right_checksum(path)
                if newer:
                    raise VersionError(f"{path}: is from a newer release; upgrade ecgcodec")
                raise DamagedError(f"{path}: is damaged; {REINDEX}")
            connection = sqlite3.connect(
                f"{path.as_uri()}?immutable=1", uri=True, check_same_thread=False
            )
        self.connection = connection

    def rows(self, query: str, *values: object) -> Iterator[Any]:
        try:
            yield from self.connection.execute(query, values)
        except (sqlite3.Error, UnicodeError) as error:
            raise DamagedError(f"{self.path}: is damaged ({error}); {REINDEX}") from error

    def value(self, query: str, *values: object) -> Any:
        """Return the first column of the first row, or None."""
        return next((row[0] for row in list(self.rows(query, *values))), None)

    def shards(self) -> dict[int, int]:
        """Return the size of each shard, by its number."""
        return dict(self.rows("SELECT id, size FROM shards ORDER BY id"))

    def entries(self, condition: str, *values: object) -> Iterator[Entry]:
        """Yield entries with those of their files that meet a condition on `e` and `f`."""
        rows = self.rows(_ROWS.format(condition), *values)
        for (number, *middle, lossy, format, length), own in groupby(rows, lambda row: row[:8]):
            files = tuple(Facts(*row[8:]) for row in own)
            try:
                shard, folder = number // ENTRIES_A_SHARD, files[0].path[:length]
                offset, holder, start, size = map(int, middle)
                if not all(list(map(type, file)) == [bytes, *[int] * 5, bytes] for file in files):
                    raise TypeError
            except (TypeError, ValueError, OverflowError):
                raise DamagedError(f"{self.path}: is damaged; {REINDEX}") from None
            yield Entry(shard, offset, holder, start, size, bool(lossy), str(format), folder, files)

    def of_shard(self, shard: int, *, latest_up_to: int | None = None) -> list[Entry]:
        """Return a shard's entries: all, or only the paths that no shard up to one supersedes."""
        span = shard * ENTRIES_A_SHARD, (shard + 1) * ENTRIES_A_SHARD - 1
        if latest_up_to is None:
            return list(self.entries("e.id BETWEEN ? AND ?", *span))
        later = "SELECT 1 FROM files g WHERE g.path = f.path AND g.entry > e.id AND g.entry < ?"
        end = (latest_up_to + 1) * ENTRIES_A_SHARD
        return list(self.entries(f"e.id BETWEEN ? AND ? AND NOT EXISTS ({later})", *span, end))

    def latest(self, path: bytes) -> Entry | None:
        """Return the entry of a path's latest version, with that one file."""
        newest = "e.id = (SELECT max(entry) FROM files WHERE path = ?1) AND f.path = ?1"
        return next(iter(list(self.entries(newest, path))), None)

    def records_between(self, low: bytes, high: bytes) -> list[tuple[bytes, int]]:
        """Return the path and entry id of each recording from `low` to `high`."""
        rows = self.rows(_RECORDS.format("path BETWEEN ? AND ?"), low, high)
        return [(path, entry) for path, entry, opens in rows if opens]

    def close(self) -> None:
        self.connection.close()


class Draft(Manifest):
    """A manifest in the making, in a temporary file."""

    def add_shard(self, layout: Layout, number: int, keep: Callable[[Entry], bool] = bool) -> None:
        """Add a shard's whole entries, or those of them to `keep`."""
        shard = Shard(layout.shard(number), number)
        run = self.connection.execute
        run("INSERT INTO shards VALUES (?, ?)", (number, shard.blob.size))
        ids = range(number * ENTRIES_A_SHARD, (number + 1) * ENTRIES_A_SHARD)
        for key, entry in zip(ids, filter(keep, shard.entries([])), strict=False):
            run(
                "INSERT INTO entries VALUES (?,?,?,?,?,?,?,?)",
                (key, *entry[1:7], len(entry.folder)),
            )
            rows = [(key, place, *file) for place, file in enumerate(entry.files)]
            self.connection.executemany("INSERT INTO files VALUES (?,?,?,?,?,?,?,?,?)", rows)

    def add_new_shards(self, layout: Layout) -> None:
        for number in sorted(set(layout.shard_numbers()) - self.shards().keys()):
            self.add_shard(layout, number)

    def number_records(self) -> None:
        self.connection.execute("DELETE FROM records")
        self.connection.execute(
            "INSERT INTO records SELECT row_number() OVER (ORDER BY path) - 1, entry "
            f"FROM ({_RECORDS.format('1')}) WHERE opens"
        )
        self.connection.commit()

    def publish(self, layout: Layout, sources: Iterable[os.stat_result]) -> None:
        """Make it the archive's manifest, no more readable than `sources` and the shards."""
        self.number_records()
        shards = [os.stat(layout.shard(number)) for number in layout.shard_numbers()]
        blob = FileBlob(self.path)
        head = bytearray(blob.read(0, _CRC_AT.stop))
        head[_CRC_AT] = _checksum(self.path)
        with NewFile(layout.manifest, [*sources, *shards]) as output:
            output.write(bytes(head))
            for chunk in blob.slice(len(head)).chunks():
                output.write(chunk)
            output.commit(overwrite=True)


@contextmanager
def draft(start_from: Path | None = None) -> Iterator[Draft]:
    """Yield an empty draft, or a copy of a manifest. It lies in the system's temporary folder."""
    with writing(tempfile.gettempdir()):
        folder = tempfile.TemporaryDirectory(prefix="ecgcodec-")
    with folder:
        path = Path(folder.name, "manifest.sqlite")
        if start_from is not None:
            with writing(str(path)):
                shutil.copyfile(start_from, path)
        try:
            with closing(sqlite3.connect(path)) as connection:
                connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")
                if start_from is None:
                    connection.executescript(_SCHEMA)
                connection.execute("PRAGMA cache_size = -65536")
                yield Draft(path, connection)
        except sqlite3.Error as error:
            raise OutputError(
                f"{path}: cannot write it: {error}; make room, or set TMPDIR"
            ) from error


def _checksum(path: Path) -> bytes:
    """The CRC of a manifest, but for the place in SQLite's header where that is kept."""
    blob = FileBlob(path)
    crc = crc32(blob.read(0, _CRC_AT.start))
    for chunk in blob.slice(_CRC_AT.stop).chunks():
        crc = crc32(chunk, crc)
    return crc.to_bytes(4, "big")


def has_right_checksum(path: Path) -> bool:
    try:
        return FileBlob(path).read(0, _CRC_AT.stop)[_CRC_AT] == _checksum(path)
    except SourceError:
        return False


@contextmanager
def trusted(layout: Layout, faults: list[str], *, editable: bool = False) -> Iterator[Any]:
    """Yield a manifest of every shard. If the archive's own is not that, add why to `faults`."""
    whole = has_right_checksum(layout.manifest)
    if whole:
        with closing(Manifest(layout.manifest)) as manifest:
            unlisted = set(layout.shard_numbers()) - manifest.shards().keys()
            if not (unlisted or editable):
                yield manifest
                return
        if unlisted:
            faults.append(f"{layout.manifest}: lacks {len(unlisted)} of the shards; {REINDEX}")
    else:
        state = "is damaged" if layout.manifest.exists() else "is missing"
        faults.append(f"{layout.manifest}: {state}; {REINDEX}")
    with draft(layout.manifest if whole else None) as rebuilt:
        rebuilt.add_new_shards(layout)
        yield rebuilt
