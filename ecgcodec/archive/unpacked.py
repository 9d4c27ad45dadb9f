"""A zip, tar or gzip file as a folder of its own name."""

import os
import posixpath
import stat
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from functools import lru_cache

from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.errors import LimitError, SourceError
from ecgcodec.recording import Blob
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import is_safe_name
from ecgcodec.storage.names import name_of
from ecgcodec.storage.origin import MissingFileError
from ecgcodec.storage.wrappers import Wrapped, is_wrapper, members

# Real recordings expand about ten times, and what is made to fill a disk a thousand times and more.
_MOST_EXPANSION, _ALWAYS_ALLOWED_BYTES = 200, 1 << 26
_MOST_DEPTH = 3
_LONGEST_LINK = 4096
_KINDS = {stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}


def unpacked(file: str, path: bytes) -> "Unpacked":
    """Return the wrapper in a file, whose path in the tree is `path`."""
    status = FileBlob(file).origin.status
    return _unpacked(file, path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=2)
def _unpacked(file: str, path: bytes, *_identity: int) -> "Unpacked":
    return Unpacked(blob := FileBlob(file), PathInfo.of(path, blob.origin.status), file)


def files_inside(wrapper: Blob, own: PathInfo, sizes: Container[int]) -> list[PathInfo]:
    """Return a wrapper's files, with the digests of those of some sizes. A bad one has none."""
    with suppress(SourceError, LimitError):
        opened = Unpacked(wrapper, own, own.name)
        return [
            info._replace(digest=sha256_of(opened.open(info.path))) if info.size in sizes else info
            for info in opened.infos()
            if info.kind == Kind.FILE
        ]
    return []


class Unpacked:
    """`refused` has the members that cannot be part of the tree, and why."""

    def __init__(self, wrapper: Blob, own: PathInfo, name: str) -> None:
        self.refused: list[tuple[bytes, str]] = []
        self._own = own
        self._room = self._most = max(_MOST_EXPANSION * wrapper.size, _ALWAYS_ALLOWED_BYTES)
        self._members: dict[bytes, tuple[PathInfo, Callable[[], Blob] | None]] = {}
        self._add_all(wrapper, own, os.path.basename(name), 1)

    def infos(self) -> Iterator[PathInfo]:
        return (info for info, _ in self._members.values())

    def info(self, path: bytes) -> PathInfo:
        return self._members[path][0]

    def holds(self, path: bytes) -> bool:
        return path in self._members and self.info(path).kind == Kind.FILE

    def open(self, path: bytes) -> Blob:
        if not self.holds(path) or (opener := self._members[path][1]) is None:
            raise MissingFileError("no such file; check the name")
        return opener()

    def _add_all(self, wrapper: Blob, own: PathInfo, name: str, depth: int) -> None:
        listed = list(members(wrapper, name, self._room))
        self._room -= sum(member.size for member in listed)
        if self._room < 0:
            raise LimitError(f"it expands to more than {self._most:,} bytes")
        self._members[own.path] = self._folder(own.path, own.mtime), None
        for member in listed:
            inner = "/".join(part for part in member.name.split("/") if part not in ("", "."))
            if member.name.startswith("/") or (inner and not is_safe_name(inner)):
                self.refused.append((own.path, f"its member {member.name!r} leaves the folder"))
            elif inner and (
                reason := self._add(
                    member, posixpath.join(own.path, os.fsencode(inner)), own, depth
                )
            ):
                self.refused.append((own.path, f"its member {member.name!r} {reason}"))

    def _add(self, member: Wrapped, path: bytes, own: PathInfo, depth: int) -> str:
        """Add a member, or return why not."""
        kind, folder, above = _KINDS.get(stat.S_IFMT(member.mode)), posixpath.dirname(path), []
        while folder not in self._members:
            above.append(folder)
            folder = posixpath.dirname(folder)
        if kind is None or (kind == Kind.LINK and member.size > _LONGEST_LINK):
            return "is no file, folder or link"
        if self.info(folder).kind != Kind.FOLDER:
            return "lies below a file or a link"
        if path in self._members and not kind == self.info(path).kind == Kind.FOLDER:
            return "has the name of an earlier one"
        self._members |= {name: (self._folder(name, own.mtime), None) for name in above}
        mtime = own.mtime if member.mtime_ns is None else min(max(member.mtime_ns, 0), 2**63 - 1)
        # A member has the wrapper's ctime, so that it is checked again when that changes.
        ctime, size = (self._own.ctime, member.size) if kind == Kind.FILE else (0, 0)
        target = member.open().read() if kind == Kind.LINK else b""
        info = PathInfo(path, int(kind), stat.S_IMODE(member.mode), mtime, ctime, size, target)
        self._members[path] = info, member.open
        if kind == Kind.FILE and is_wrapper(member.name) and depth < _MOST_DEPTH:
            with suppress(SourceError):  # It stays a file.
                self._add_all(member.open(), info, name_of(posixpath.basename(path)), depth + 1)
        return ""

    def _folder(self, path: bytes, mtime: int) -> PathInfo:
        """A folder is open to those who may read the wrapper."""
        mode = self._own.mode & 0o666 | stat.S_IRWXU
        return PathInfo(path, int(Kind.FOLDER), mode | (mode & 0o444) >> 2, mtime, 0, 0)
