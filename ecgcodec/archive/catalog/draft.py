"""Build a catalog from the shards, and publish it."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ecgcodec.archive.catalog.catalog import (
    APPLICATION_ID,
    CRC_AT,
    ENTRIES_A_SHARD,
    REINDEX,
    Catalog,
    checksum,
    has_right_checksum,
)
from ecgcodec.archive.catalog.records import write_checks
from ecgcodec.archive.entries import Entry
from ecgcodec.archive.store import Store
from ecgcodec.errors import OutputError
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.outputs import NewFile, writing

_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA application_id = {int.from_bytes(APPLICATION_ID, "big")};
CREATE TABLE shards (id INTEGER PRIMARY KEY, size INTEGER);
CREATE TABLE entries (id INTEGER PRIMARY KEY, offset INTEGER, holder INTEGER, start INTEGER,
    size INTEGER, lossy INTEGER, format TEXT, folder_length INTEGER);
CREATE TABLE files (entry INTEGER, number INTEGER, path BLOB, kind INTEGER, mode INTEGER,
    mtime INTEGER, ctime INTEGER, size INTEGER, digest BLOB,
    PRIMARY KEY (entry, number)) WITHOUT ROWID;
CREATE INDEX by_path ON files (path);
CREATE TABLE records (position INTEGER PRIMARY KEY, entry INTEGER);
"""

# A path names a recording if it opens the entry that last stored its bytes.
_RECORDS = f"""
INSERT INTO records SELECT row_number() OVER (ORDER BY path) - 1, entry FROM (
    SELECT path, max(entry) AS entry, number = 0 AND format != '' AS opens
    FROM files INDEXED BY by_path JOIN entries e ON e.id = entry
    WHERE holder = entry / {ENTRIES_A_SHARD} GROUP BY path) WHERE opens
"""


class Draft(Catalog):
    """A manifest in the making, in a temporary file."""

    def add_shard(self, store: Store, number: int, keep: Callable[[Entry], bool] = bool) -> None:
        """Add a shard's whole entries, or those of them to `keep`."""
        shard = store.shard(number)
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

    def add_new_shards(self, store: Store) -> None:
        for number in sorted(set(store.shard_numbers()) - self.shards().keys()):
            self.add_shard(store, number)

    def number_records(self) -> None:
        self.connection.execute("DELETE FROM records")
        self.connection.execute(_RECORDS)
        write_checks(self)
        self.connection.commit()

    def publish(self, store: Store, sources: Iterable[os.stat_result]) -> None:
        """Make it the archive's catalog, no more readable than `sources` and the shards."""
        self.number_records()
        shards = [os.stat(store.shard_path(number)) for number in store.shard_numbers()]
        blob = FileBlob(self.path)
        head = bytearray(blob.read(0, CRC_AT.stop))
        head[CRC_AT] = checksum(self.path)
        with NewFile(store.catalog_path, [*sources, *shards]) as output:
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


@contextmanager
def checked_catalog(store: Store, faults: list[str], *, editable: bool = False) -> Iterator[Any]:
    """Yield a manifest of every shard. If the archive's own is not that, add why to `faults`."""
    whole = has_right_checksum(store.catalog_path)
    if whole:
        with closing(Catalog(store.catalog_path)) as catalog:
            unlisted = set(store.shard_numbers()) - catalog.shards().keys()
            if not (unlisted or editable):
                yield catalog
                return
        if unlisted:
            faults.append(f"{store.catalog_path}: lacks {len(unlisted)} of the shards; {REINDEX}")
    else:
        state = "is damaged" if store.catalog_path.exists() else "is missing"
        faults.append(f"{store.catalog_path}: {state}; {REINDEX}")
    with draft(store.catalog_path if whole else None) as rebuilt:
        rebuilt.add_new_shards(store)
        yield rebuilt
