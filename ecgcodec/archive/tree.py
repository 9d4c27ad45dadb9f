"""A source tree: listed once into SQLite, so that a million files need no memory."""

import os
import posixpath
import sqlite3
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ecgcodec.archive.entries import Facts, Kind
from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec.recording.folders import DiskFolder

# Recognising, reading and looking for neighbours each open a record's few files.
_FILES_KEPT = 4
_AHEAD_BYTES = 1 << 20


def walk(root: Path, skip: Callable[[bytes, str], None]) -> Iterator[tuple[Facts, int]]:
    """Yield the root and every path under it, with its group id. Links are not followed.

    `skip` is told each path that cannot be read, and why.
    """
    top = bytes(root)
    status = os.stat(top)
    yield Facts.of(b"", status), status.st_gid
    folders = [b""]
    while folders:
        folder = folders.pop()
        try:
            with os.scandir(os.path.join(top, folder)) as listing:
                for item in listing:
                    path = posixpath.join(folder, item.name)
                    try:
                        status = item.stat(follow_symlinks=False)
                        target = os.readlink(item.path) if stat.S_ISLNK(status.st_mode) else b""
                    except OSError as error:
                        skip(path, f"cannot read it: {error.strerror}")
                        continue
                    facts = Facts.of(path, status, target)
                    if facts.kind == Kind.FOLDER:
                        folders.append(path)
                    yield facts, status.st_gid
        except OSError as error:
            skip(folder, f"cannot list it: {error.strerror}")


def list_tree(connection: sqlite3.Connection, root: Path, faults: list[str]) -> os.stat_result:
    """Fill the table `source`. Return a status that is no more readable than any part of it.

    What cannot be listed is added to `faults`, and to the table `skipped`.
    """
    mode, groups, skipped = 0o666, set(), list[tuple[bytes, str]]()

    def rows() -> Iterator[tuple[object, ...]]:
        nonlocal mode
        for facts, group in walk(root, lambda path, why: skipped.append((path, why))):
            if facts.kind == Kind.SPECIAL:
                skipped.append((facts.path, "is a pipe, socket or device; move it away"))
                continue
            if facts.kind != Kind.LINK:
                mode &= facts.mode
                groups.add(group)
            yield (*posixpath.split(facts.path), *facts)

    connection.execute(
        "CREATE TEMP TABLE source (folder, name, path, kind, mode, mtime, ctime, size, digest)"
    )
    connection.executemany("INSERT INTO source VALUES (?,?,?,?,?,?,?,?,?)", rows())
    connection.execute("CREATE INDEX temp.by_folder ON source (folder, name)")
    connection.execute("CREATE TEMP TABLE skipped (path, reason)")
    connection.executemany("INSERT INTO skipped VALUES (?, ?)", skipped)
    faults += [f"{root / os.fsdecode(path)}: {reason}" for path, reason in skipped]
    return os.stat_result((mode, 0, 0, 0, 0, groups.pop() if len(groups) == 1 else -1, 0, 0, 0, 0))


class TreeFolder(DiskFolder):
    """A folder of the tree, which shows only `names` and follows no link: links stay links."""

    def __init__(self, path: str, names: Iterable[str]) -> None:
        super().__init__(path)
        self._shown_names = list(names)
        self._recent: dict[str, Blob] = {}

    def read_ahead(self, name: str) -> None:
        """Have the system fetch the start of a file and its namesakes during other work."""
        namesakes = self.names(os.path.splitext(name)[0] + ".")[:_FILES_KEPT] or [name]
        for other in namesakes if hasattr(os, "posix_fadvise") else ():
            with suppress(OSError):
                flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
                descriptor = os.open(self.describe(other), flags)
                try:
                    os.posix_fadvise(descriptor, 0, _AHEAD_BYTES, os.POSIX_FADV_WILLNEED)
                finally:
                    os.close(descriptor)

    def exists(self, name: str) -> bool:
        return super().exists(name) and not self._is_linked(name)

    def _open(self, name: str) -> Blob:
        if name not in self._recent:
            if self._is_linked(name):
                raise SourceError(f"{self.describe(name)}: is behind a symbolic link")
            self._recent = dict([*self._recent.items(), (name, super()._open(name))][-_FILES_KEPT:])
        return self._recent[name]

    def _list(self) -> list[str]:
        return self._shown_names

    def _is_linked(self, name: str) -> bool:
        while name and not os.path.islink(self.describe(name)):
            name = posixpath.dirname(name)
        return bool(name)
