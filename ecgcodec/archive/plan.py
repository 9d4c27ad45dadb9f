"""Work out what of a source tree is not yet stored, and cut it into tasks of a shard each."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum

from ecgcodec.archive.entries import Entry, Facts, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.manifest import ENTRIES_A_SHARD, Draft
from ecgcodec.registry import FormatPlugin, installed

# A million ten-second records make about 250 shards, and a kill repeats under a minute.
_MOST_TASK_BYTES = 512 << 20
_MOST_TASK_ITEMS = 8192
_LEAST_TASK_BYTES = 4 << 20
_TASKS_A_WORKER = 8
# In a larger folder a task sees only its own neighbours, or listing would grow with the square.
_WHOLE_FOLDER_NAMES = 4096
_COLUMNS = "path, kind, mode, mtime, ctime, size, digest"


class Stage(Enum):
    """Stages run one after the other, each on what is still not stored."""

    RECHECK = "files whose times changed, but perhaps not their bytes"
    HEADERS = "recordings of several files, which take those files with them"
    REST = "everything else"


@dataclass
class Work:
    """Paths to store, with the names that their folders show and their earlier versions."""

    stage: Stage
    items: list[Facts] = field(default_factory=list)
    listings: dict[bytes, list[bytes]] = field(default_factory=dict)
    earlier: dict[bytes, Entry] = field(default_factory=dict)
    weight: int = 0


class Planner:
    """Compares the draft's table `source` with its manifest."""

    def __init__(self, manifest: Draft, layout: Layout) -> None:
        self._manifest, self._run = manifest, manifest.connection.execute
        self._layout = layout
        self._several_files = [
            plugin for plugin in installed(FormatPlugin) if not plugin.single_file
        ]
        manifest.connection.create_function("is_header", 1, self.is_header, deterministic=True)

    def is_header(self, name: bytes) -> bool:
        return any(plugin.recognise(os.fsdecode(name), b"") for plugin in self._several_files)

    def find_pending(self) -> tuple[int, int]:
        """Fill the table `pending`, and return its files and their bytes."""
        self._run("DROP TABLE IF EXISTS temp.present")
        self._run("CREATE TEMP TABLE present (id INTEGER PRIMARY KEY)")
        for number in self._layout.shard_numbers():
            self._run("INSERT INTO present VALUES (?)", (number,))
        self._run("DROP TABLE IF EXISTS temp.pending")
        self._run(
            f"""CREATE TEMP TABLE pending AS
            SELECT s.*, f.kind = 0 AND f.size = s.size AND e.holder IN present AS alike
            FROM source s
            LEFT JOIN files f INDEXED BY by_path ON f.path = s.path
                AND f.entry = (SELECT max(entry) FROM files WHERE path = s.path)
            LEFT JOIN entries e ON e.id = f.entry
            WHERE f.entry IS NULL
                OR e.holder NOT IN present OR e.id / {ENTRIES_A_SHARD} NOT IN present
                OR (f.kind, f.mode, f.size) != (s.kind, s.mode, s.size)
                OR (f.mtime, f.ctime) != (s.mtime, s.ctime)
                OR (s.kind = {Kind.LINK} AND f.digest != s.digest)"""
        )
        query = f"SELECT count(*), total(size) FROM pending WHERE kind = {Kind.FILE}"
        count, size = self._run(query).fetchone()
        return count, int(size)

    def works(self, stage: Stage, workers: int) -> Iterator[Work]:
        """Yield a stage's tasks, after `find_pending`."""
        chosen = self._choose(stage)
        (total,) = self._run("SELECT total(weight) FROM chosen").fetchone()
        most = min(max(total / (workers * _TASKS_A_WORKER), _LEAST_TASK_BYTES), _MOST_TASK_BYTES)
        work = Work(stage)
        rows = self._run(
            f"SELECT folder, name, weight, {_COLUMNS} FROM chosen ORDER BY folder, name"
        )
        spans: dict[bytes, tuple[bytes, bytes]] = {}
        for folder, name, weight, *values in rows if chosen else ():
            work.items.append(Facts(*values))
            work.weight += int(weight)
            if work.items[-1].kind == Kind.FILE:
                spans[folder] = spans.get(folder, (name,))[0], name
            if work.weight >= most or len(work.items) >= _MOST_TASK_ITEMS:
                yield self._completed(work, spans)
                work, spans = Work(stage), {}
        if work.items:
            yield self._completed(work, spans)

    def _choose(self, stage: Stage) -> int:
        self._run("DROP TABLE IF EXISTS temp.chosen")
        if stage is not Stage.HEADERS:
            condition = f"kind = {Kind.FILE} AND alike" if stage is Stage.RECHECK else "1"
            query = (
                f"SELECT folder, name, size AS weight, {_COLUMNS} FROM pending WHERE {condition}"
            )
        else:
            # A header is redone if any file of its record changed. It weighs its share of its
            # folder, since which files it names is known only to the worker that reads it.
            # One that was kept as bytes is tried again, as its signal files may have come since.
            query = f"""
            WITH stale AS (SELECT path FROM pending UNION
                    SELECT f.path FROM pending p CROSS JOIN files g ON g.path = p.path
                    CROSS JOIN files f ON f.entry = g.entry AND f.number = 0),
                grown AS (SELECT DISTINCT folder FROM pending WHERE kind = {Kind.FILE}),
                headers AS (SELECT * FROM source s WHERE kind = {Kind.FILE} AND CASE
                    WHEN path IN stale THEN is_header(name)
                    WHEN folder IN grown AND is_header(name) THEN '' = (
                        SELECT format FROM files f CROSS JOIN entries e ON e.id = f.entry
                        WHERE f.path = s.path AND holder = entry / {ENTRIES_A_SHARD}
                        ORDER BY entry DESC LIMIT 1) END),
                bulk AS (SELECT folder, total(size) AS bytes FROM pending GROUP BY folder)
            SELECT folder, name, coalesce(bytes, 0) / count(*) OVER (PARTITION BY folder) AS weight,
                {_COLUMNS} FROM headers LEFT JOIN bulk USING (folder)"""
        self._run(f"CREATE TEMP TABLE chosen AS {query}")
        return int(self._run("SELECT count(*) FROM chosen").fetchone()[0])

    def _completed(self, work: Work, spans: dict[bytes, tuple[bytes, bytes]]) -> Work:
        if work.stage is Stage.RECHECK:
            found = ((item.path, self._manifest.latest(item.path)) for item in work.items)
            work.earlier = {path: entry for path, entry in found if entry is not None}
        else:
            work.listings = {folder: self.listing(folder, *span) for folder, span in spans.items()}
        return work

    def listing(self, folder: bytes, first: bytes, last: bytes) -> list[bytes]:
        """Return the names that the files from `first` to `last` of a folder may belong with."""
        query = f"SELECT name FROM source WHERE folder = ? AND kind = {Kind.FILE}"
        rows = self._run(f"{query} LIMIT {_WHOLE_FOLDER_NAMES}", (folder,)).fetchall()
        if len(rows) == _WHOLE_FOLDER_NAMES:
            span = os.path.splitext(first)[0] + b".", os.path.splitext(last)[0] + b"/"
            rows = self._run(f"{query} AND name BETWEEN ? AND ?", (folder, *span)).fetchall()
        return [name for (name,) in rows]
