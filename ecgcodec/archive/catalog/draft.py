"""Build a catalog from the shards, and publish it."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Container, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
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
from ecgcodec.archive.facts import Facts, Survey, survey
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import CATALOG, Store
from ecgcodec.errors import DamagedError, OutputError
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
"""
# Release 1.0 wrote none of these.
_LATER_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS facts (entry INTEGER PRIMARY KEY, {", ".join(Facts._fields)});
CREATE TABLE IF NOT EXISTS surveys (shard INTEGER PRIMARY KEY, strays INTEGER);
CREATE TABLE IF NOT EXISTS erasures (shard INTEGER, body BLOB);
"""

# A path names a recording if it opens the entry that last stored its bytes.
_RECORDS = f"""
DROP TABLE IF EXISTS records;
CREATE TABLE records (position INTEGER PRIMARY KEY, entry INTEGER, part INTEGER);
WITH RECURSIVE opened AS (SELECT path, entry, coalesce(parts, 0) AS parts FROM (
        SELECT path, max(entry) AS entry, number = 0 AND format != '' AS opens
        FROM files INDEXED BY by_path JOIN entries e ON e.id = entry
        WHERE holder = entry / {ENTRIES_A_SHARD} GROUP BY path)
    LEFT JOIN facts USING (entry) WHERE opens),
    each(path, entry, parts, part) AS (SELECT *, CASE WHEN parts THEN 0 END FROM opened
        UNION ALL SELECT path, entry, parts, part + 1 FROM each WHERE part + 1 < parts)
INSERT INTO records SELECT row_number() OVER (ORDER BY path, part) - 1, entry, part FROM each;
"""


class Draft(Catalog):
    """A manifest in the making, in a temporary file."""

    def add_shard(self, found: Survey, left_out: Container[int] = ()) -> None:
        """Add a shard's whole entries, but for those at some offsets, in place of earlier ones."""
        run, first = self.connection.execute, found.number * ENTRIES_A_SHARD
        for table, key in (("entries", "id"), ("files", "entry"), ("facts", "entry")):
            run(
                f"DELETE FROM {table} WHERE {key} BETWEEN ? AND ?",
                (first, first + ENTRIES_A_SHARD - 1),
            )
        run("INSERT OR REPLACE INTO shards VALUES (?, ?)", (found.number, found.size))
        whole = (entry for entry in found.entries if entry.offset not in left_out)
        kept = dict(zip(range(first, first + ENTRIES_A_SHARD), whole, strict=False))
        entries = ((key, *entry[1:7], len(entry.folder)) for key, entry in kept.items())
        self.connection.executemany("INSERT INTO entries VALUES (?,?,?,?,?,?,?,?)", entries)
        files = ((key, *place) for key, entry in kept.items() for place in _numbered(entry))
        self.connection.executemany("INSERT INTO files VALUES (?,?,?,?,?,?,?,?,?)", files)
        self._add_facts(found)

    def complete(self, store: Store, runner: Runner, *, facts: bool = True) -> None:
        """Add the shards that it lacks and, with `facts`, those of the shards of release 1.0."""
        listed, present = self.shards(), store.shard_numbers()
        wanted = {*present} - {*listed} | {*(self.unsurveyed() if facts else ())}
        for found in runner.map(_survey_if_there, [(store, number) for number in sorted(wanted)]):
            if found:
                self._add_facts(found) if found.number in listed else self.add_shard(found)

    def describe_again(self, store: Store, runner: Runner) -> None:
        """Add the facts of the recordings that could not be read before, and now can."""
        numbers = sorted({entry.shard for entry in self.undescribed()})
        for found in runner.map(_survey_if_there, [(store, number) for number in numbers]):
            if found and not found.faults:
                self._add_facts(found)

    def _add_facts(self, found: Survey) -> None:
        run, first = self.connection.execute, found.number * ENTRIES_A_SHARD
        query = "SELECT offset, id FROM entries WHERE id BETWEEN ? AND ?"
        keys = dict(run(query, (first, first + ENTRIES_A_SHARD - 1)).fetchall())
        rows = ((keys[offset], *facts) for offset, facts in found.facts.items() if offset in keys)
        self.connection.executemany(
            f"INSERT OR REPLACE INTO facts VALUES (?{',?' * len(Facts._fields)})", rows
        )
        strays = bool(found.faults) or len(keys) != len(found.entries)
        run("INSERT OR REPLACE INTO surveys VALUES (?, ?)", (found.number, strays))
        run("DELETE FROM erasures WHERE shard = ?", (found.number,))
        for body in found.erasures:
            run("INSERT INTO erasures VALUES (?, ?)", (found.number, body))

    def number_records(self) -> None:
        self.connection.executescript(_RECORDS)
        write_checks(self)
        self.connection.commit()

    def publish(
        self, store: Store, sources: Iterable[os.stat_result], *, scrub: bool = False
    ) -> None:
        """Make it the archive's catalog, no more readable than `sources` and the shards.

        `scrub` builds the file anew, so that no free space keeps what was deleted.
        """
        self.number_records()
        if scrub:
            self.connection.executescript("PRAGMA secure_delete = ON; VACUUM;")
        shards = [os.stat(store.shard_path(number)) for number in store.shard_numbers()]
        blob = FileBlob(self.path)
        head = bytearray(blob.read(0, CRC_AT.stop))
        head[CRC_AT] = checksum(self.path)
        with NewFile(store.catalog_path, [*sources, *shards]) as output:
            output.write(bytes(head))
            for chunk in blob.slice(len(head)).chunks():
                output.write(chunk)
            output.commit(overwrite=True)


def _numbered(entry: Entry) -> Iterator[tuple[object, ...]]:
    return ((place, *file) for place, file in enumerate(entry.files))


def _survey_if_there(task: tuple[Store, int]) -> Survey | None:
    with suppress(DamagedError):
        return survey(task)
    return None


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
                connection.executescript(_LATER_SCHEMA)
                connection.execute("PRAGMA cache_size = -65536")
                yield Draft(path, connection)
        except sqlite3.Error as error:
            raise OutputError(
                f"{path}: cannot write it: {error}; make room, or set TMPDIR"
            ) from error


@contextmanager
def checked_catalog(
    store: Store,
    faults: list[str],
    runner: Runner | None = None,
    *,
    editable: bool = False,
    facts: bool = False,
) -> Iterator[Any]:
    """Yield a catalog of every shard. If the archive's own is not that, add why to `faults`.

    With `facts` it has those of every recording, and its records are numbered.
    """
    whole, shown = has_right_checksum(store.catalog_path), os.path.join(store.name, CATALOG)
    if whole:
        with closing(Catalog(store.catalog_path)) as catalog:
            unlisted = set(store.shard_numbers()) - catalog.shards().keys()
            old = facts and (catalog.unsurveyed() or not catalog.has_table("checks"))
            if not (unlisted or editable or old):
                yield catalog
                return
        if unlisted:
            faults.append(f"{shown}: lacks {len(unlisted)} of the shards; {REINDEX}")
    else:
        state = "is damaged" if store.catalog_path.exists() else "is missing"
        faults.append(f"{shown}: {state}; {REINDEX}")
    with draft(store.catalog_path if whole else None) as rebuilt:
        rebuilt.complete(store, runner or Runner(1), facts=facts)
        if facts and not editable:
            rebuilt.number_records()
        yield rebuilt
