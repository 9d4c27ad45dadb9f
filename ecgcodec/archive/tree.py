"""A source tree: walk it, and open its files. Zip, tar and gzip files can count as folders."""

import os
import posixpath
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.unpacked import Unpacked, unpacked
from ecgcodec.errors import EcgCodecError, SourceError, located, warn
from ecgcodec.recording import Blob, Folder
from ecgcodec.storage.blobs import statuses
from ecgcodec.storage.files import first_bytes
from ecgcodec.storage.folders import DiskFolder
from ecgcodec.storage.names import name_of
from ecgcodec.storage.origin import MissingFileError
from ecgcodec.storage.page_cache import read_ahead
from ecgcodec.storage.wrappers import is_wrapper

Unpack = Callable[[bytes], bool]
"""Tells whether the wrapper at a path counts as a folder."""
Skip = Callable[[bytes, str], None]
"""Is told each path that cannot be read, and why."""

# Recognising, reading and looking for neighbours each open a record's few files.
_FILES_KEPT = 4


@dataclass(frozen=True)
class Tree:
    """A folder, or a wrapper. No link is followed, and no path that is `hidden` can be opened."""

    root: Path
    hidden: frozenset[bytes] = frozenset()

    def shown(self, path: bytes) -> str:
        return os.path.join(self.root, name_of(path)) if path else str(self.root)

    def walk(self, unpack: Unpack, skip: Skip) -> Iterator[tuple[PathInfo, os.stat_result]]:
        """Yield the root and every path under it, with the status that says who may read it."""
        for info, status in self._on_disk(skip):
            if info.kind == Kind.FILE and is_wrapper(self.shown(info.path)) and unpack(info.path):
                try:
                    members = unpacked(self.shown(info.path), info.path)
                except EcgCodecError as error:
                    if not info.path:
                        raise SourceError(f"{self.root}: cannot be unpacked: {error}") from error
                    warn(f"{self.shown(info.path)}: is not unpacked, but kept as it is: {error}")
                else:
                    for path, reason in members.refused:
                        skip(path, reason)
                    yield from ((member, status) for member in members.infos())
                    continue
            yield info, status

    def _on_disk(self, skip: Skip) -> Iterator[tuple[PathInfo, os.stat_result]]:
        top = bytes(self.root)
        status = os.stat(top)
        yield PathInfo.of(b"", status), status
        folders = [b""] if stat.S_ISDIR(status.st_mode) else []
        while folders:
            folder = folders.pop()
            try:
                with os.scandir(os.path.join(top, folder)) as listing:
                    for item in listing:
                        path = posixpath.join(folder, item.name)
                        try:
                            # Not the listing's own status, which on Windows differs from a file's.
                            status = os.lstat(item.path)
                            target = os.readlink(item.path) if stat.S_ISLNK(status.st_mode) else b""
                        except OSError as error:
                            skip(path, f"cannot read it: {error.strerror}")
                            continue
                        info = PathInfo.of(path, status, target)
                        if info.kind == Kind.FOLDER:
                            folders.append(path)
                        yield info, status
            except OSError as error:
                skip(folder, f"cannot list it: {error.strerror}")

    def wrapper_of(self, folder: bytes) -> Unpacked | None:
        """Return the wrapper that a folder is, or lies in."""
        while not os.path.lexists(shown := self.shown(folder)) and folder:
            folder = posixpath.dirname(folder)
        return unpacked(shown, folder) if is_wrapper(shown) and os.path.isfile(shown) else None

    def folder(self, path: bytes, names: Iterable[bytes] = ()) -> "TreeFolder":
        return TreeFolder(self, path, names)

    def open(self, path: bytes) -> Blob:
        parent, name = posixpath.split(path)
        return self.folder(parent).open(name_of(name))

    def head(self, path: bytes, count: int) -> bytes:
        """Return the start of a file, or nothing if it cannot be read."""
        with suppress(EcgCodecError):
            return first_bytes(self.shown(path), count) or self.open(path).read(0, count)
        return b""


class TreeFolder(Folder):
    """A folder of the tree, which lists only `names`."""

    def __init__(self, tree: Tree, path: bytes, names: Iterable[bytes]) -> None:
        super().__init__()
        self._tree, self._path, self._shown_names = tree, path, list(map(name_of, names))
        self._disk, self._wrapper = DiskFolder(tree.shown(path)), tree.wrapper_of(path)
        self._recent: dict[str, Blob] = {}

    def path_of(self, name: str) -> bytes:
        return posixpath.join(self._path, os.fsencode(name))

    def info(self, name: str, content: Blob | None) -> PathInfo:
        """Return what was known of a file when it was opened."""
        if self._wrapper:
            return self._wrapper.info(self.path_of(name))
        return PathInfo.of(self.path_of(name), statuses([content])[0])

    def read_ahead(self, name: str) -> None:
        """Have the system fetch a file and its namesakes during other work."""
        for other in self.names(os.path.splitext(name)[0] + ".")[:_FILES_KEPT] or [name]:
            read_ahead(self.describe(other))

    def describe(self, name: str) -> str:
        return self._disk.describe(name)

    def exists(self, name: str) -> bool:
        if name in self._recent or self.path_of(name) in self._tree.hidden:
            return name in self._recent
        if self._wrapper:
            return self._wrapper.holds(self.path_of(name))
        return self._disk.exists(name) and not self._is_linked(name)

    def _open(self, name: str) -> Blob:
        if name not in self._recent:
            if self.path_of(name) in self._tree.hidden:
                raise MissingFileError(f"{self.describe(name)}: was erased from the archive")
            if self._wrapper:
                with located(self.describe(name)):
                    blob = self._wrapper.open(self.path_of(name))
            elif self._is_linked(name):
                raise SourceError(f"{self.describe(name)}: is behind a symbolic link")
            else:
                blob = self._disk.open(name)
            self._recent = dict([*self._recent.items(), (name, blob)][-_FILES_KEPT:])
        return self._recent[name]

    def _list(self) -> list[str]:
        return self._shown_names

    def _is_linked(self, name: str) -> bool:
        while name and not os.path.islink(self.describe(name)):
            name = posixpath.dirname(name)
        return bool(name)
