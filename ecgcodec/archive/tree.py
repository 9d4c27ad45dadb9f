"""A source tree: walk it, and open the files of one of its folders."""

import os
import posixpath
import stat
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec.storage.folders import DiskFolder
from ecgcodec.storage.page_cache import read_ahead

# Recognising, reading and looking for neighbours each open a record's few files.
_FILES_KEPT = 4


def walk(root: Path, skip: Callable[[bytes, str], None]) -> Iterator[tuple[PathInfo, int]]:
    """Yield the root and every path under it, with its group id. Links are not followed.

    `skip` is told each path that cannot be read, and why.
    """
    top = bytes(root)
    status = os.stat(top)
    yield PathInfo.of(b"", status), status.st_gid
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
                    info = PathInfo.of(path, status, target)
                    if info.kind == Kind.FOLDER:
                        folders.append(path)
                    yield info, status.st_gid
        except OSError as error:
            skip(folder, f"cannot list it: {error.strerror}")


class TreeFolder(DiskFolder):
    """A folder of the tree, which shows only `names` and follows no link: links stay links."""

    def __init__(self, path: str, names: Iterable[str]) -> None:
        super().__init__(path)
        self._shown_names = list(names)
        self._recent: dict[str, Blob] = {}

    def read_ahead(self, name: str) -> None:
        """Have the system fetch a file and its namesakes during other work."""
        for other in self.names(os.path.splitext(name)[0] + ".")[:_FILES_KEPT] or [name]:
            read_ahead(self.describe(other))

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
