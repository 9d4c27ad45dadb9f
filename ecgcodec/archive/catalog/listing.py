"""A source tree, listed once into temporary tables, so that a million files need no memory."""

import os
import posixpath
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from ecgcodec.archive.catalog.catalog import COLUMNS
from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.tree import Tree, Unpack
from ecgcodec.storage.outputs import access


class Listing:
    """The table `source`, beside a catalog's own tables or in a database of its own.

    `access` is a status that is no more readable than any part of the tree. `skipped` has the
    paths that cannot be stored, and why.
    """

    def __init__(self, tree: Tree, connection: sqlite3.Connection, unpack: Unpack) -> None:
        self.tree, self.skipped = tree, list[tuple[bytes, str]]()
        self._connection, self._run = connection, connection.execute
        self._mode, self._groups = 0o666, set[int]()
        self._run(f"CREATE TEMP TABLE source (folder, name, {COLUMNS})")
        connection.executemany("INSERT INTO source VALUES (?,?,?,?,?,?,?,?,?)", self._rows(unpack))
        self._run("CREATE INDEX temp.by_folder ON source (folder, name)")
        self._run("CREATE TEMP TABLE verdicts (path PRIMARY KEY, digest, reason)")
        group = self._groups.pop() if len(self._groups) == 1 else -1
        self.access = access(self._mode, group)

    @property
    def faults(self) -> list[str]:
        return [f"{self.tree.shown(path)}: {reason}" for path, reason in self.skipped]

    def _rows(self, unpack: Unpack) -> Iterator[tuple[object, ...]]:
        for info, status in self.tree.walk(
            unpack, lambda path, why: self.skipped.append((path, why))
        ):
            if info.kind == Kind.SPECIAL:
                self.skipped.append((info.path, "is a pipe, socket or device; move it away"))
                continue
            if info.kind != Kind.LINK:
                self._mode &= info.mode & status.st_mode
                self._groups.add(status.st_gid)
            yield (*posixpath.split(info.path), *info)

    def names(self, folder: bytes, limit: int) -> list[bytes]:
        query = f"SELECT name FROM source WHERE folder = ? AND kind = {Kind.FILE} LIMIT ?"
        return [name for (name,) in self._run(query, (folder, limit))]

    def hide(self, paths: Collection[bytes]) -> None:
        """Leave out some paths, and the folders that are empty without them."""
        self.tree = replace(self.tree, hidden=frozenset(paths))
        for path in paths:
            while path:
                self._run("DELETE FROM source WHERE folder = ? AND name = ?", posixpath.split(path))
                path = posixpath.dirname(path)
                if self._run("SELECT 1 FROM source WHERE folder = ?", (path,)).fetchone():
                    break

    def namesakes(self, folder: bytes, first: bytes, last: bytes) -> list[PathInfo]:
        """Return a folder's files whose names, less their suffixes, run from one to another."""
        span = os.path.splitext(first)[0] + b".", os.path.splitext(last)[0] + b"/"
        query = f"""SELECT {COLUMNS} FROM source
            WHERE folder = ? AND kind = {Kind.FILE} AND name BETWEEN ? AND ?"""
        return [PathInfo(*row) for row in self._run(query, (folder, *span))]

    def add_verdicts(self, verdicts: Iterable[tuple[bytes, bytes, str]]) -> None:
        self._connection.executemany("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", verdicts)

    def with_verdicts(self) -> Iterator[tuple[PathInfo, bytes, str | None]]:
        """Yield every path in order, with the digest and reason of its verdict if it has one."""
        query = """SELECT s.*, v.digest, v.reason FROM source s LEFT JOIN verdicts v USING (path)
            ORDER BY path"""
        return ((PathInfo(*row[2:-2]), row[-2], row[-1]) for row in self._run(query))


@contextmanager
def listed(tree: Tree, unpack: Unpack) -> Iterator[Listing]:
    """Yield a listing in a temporary database."""
    with closing(sqlite3.connect("")) as connection:
        yield Listing(tree, connection, unpack)
