"""What of a source tree a catalog does not hold yet."""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum

from ecgcodec.archive.catalog.catalog import COLUMNS, ENTRIES_A_SHARD
from ecgcodec.archive.catalog.draft import Draft
from ecgcodec.archive.catalog.listing import Listing
from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.tree import Tree

# A header is redone if any file of its record changed. It weighs its share of its folder, since
# which files it names is known only to the worker that reads it. One that was kept as bytes is
# tried again, as its signal files may have come since.
_HEADERS = f"""
WITH stale AS (SELECT path FROM pending UNION
        SELECT f.path FROM pending p CROSS JOIN files g ON g.path = p.path
        CROSS JOIN files f ON f.entry = g.entry AND f.number = 0),
    grown AS (SELECT DISTINCT folder FROM pending WHERE kind = {Kind.FILE}),
    headers AS (SELECT * FROM source s WHERE kind = {Kind.FILE} AND CASE
        WHEN path IN stale THEN is_header(path)
        WHEN folder IN grown THEN '' = (
            SELECT format FROM files f CROSS JOIN entries e ON e.id = f.entry
            WHERE f.path = s.path AND holder = entry / {ENTRIES_A_SHARD}
            ORDER BY entry DESC LIMIT 1) AND is_header(path) END),
    bulk AS (SELECT folder, total(size) AS bytes FROM pending GROUP BY folder)
SELECT folder, name, coalesce(bytes, 0) / count(*) OVER (PARTITION BY folder) AS weight, {COLUMNS}
FROM headers LEFT JOIN bulk USING (folder)"""
_FILES = f"SELECT folder, name, size AS weight, {COLUMNS} FROM pending"


class Stage(Enum):
    """Stages run one after the other, each on what is still not stored."""

    RECHECK = "files whose times changed, but perhaps not their bytes"
    HEADERS = "recordings of several files, which take those files with them"
    REST = "everything else"


_CHOSEN = {
    Stage.RECHECK: f"{_FILES} WHERE kind = {Kind.FILE} AND alike",
    Stage.HEADERS: _HEADERS,
    Stage.REST: _FILES,
}


class Pending(Listing):
    """A listing beside a draft. `is_header` tells if a path opens a record of several files."""

    def __init__(
        self, tree: Tree, draft: Draft, is_header: Callable[[bytes], bool], unpack: bool
    ) -> None:
        # A wrapper that was once unpacked stays so, or it would take the place of its members.
        super().__init__(tree, draft.connection, lambda path: unpack or draft.is_folder(path))
        draft.connection.create_function("is_header", 1, is_header, deterministic=True)

    def find(self, shards: Iterable[int]) -> tuple[int, int]:
        """Fill the table `pending`, given the shards that exist. Count its files and bytes."""
        self._run("DROP TABLE IF EXISTS temp.present")
        self._run("CREATE TEMP TABLE present (id INTEGER PRIMARY KEY)")
        for number in shards:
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

    def paths(self) -> Iterator[PathInfo]:
        return (PathInfo(*row) for row in self._run(f"SELECT {COLUMNS} FROM pending ORDER BY path"))

    def choose(self, stage: Stage) -> tuple[float, Iterator[tuple[float, PathInfo]]]:
        """Return the bytes of a stage's work, and its paths by folder, each with its share."""
        self._run("DROP TABLE IF EXISTS temp.chosen")
        self._run(f"CREATE TEMP TABLE chosen AS {_CHOSEN[stage]}")
        (total,) = self._run("SELECT total(weight) FROM chosen").fetchone()
        rows = self._run(f"SELECT weight, {COLUMNS} FROM chosen ORDER BY folder, name")
        return total, ((weight, PathInfo(*values)) for weight, *values in rows)
