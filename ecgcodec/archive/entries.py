"""An entry: the files that one member of a shard restores (spec/archive.md, "Entries")."""

import os
import posixpath
import stat
from enum import IntEnum
from typing import NamedTuple

from ecgcodec.container import framing
from ecgcodec.container.fields import Data, Int, Text, Uint, named, parse, table, whole
from ecgcodec.errors import DamagedError, VersionError
from ecgcodec.storage.names import name_of

_LAYOUT = whole(
    named(
        offset=Uint,
        holder=Uint,
        start=Uint,
        size=Uint,
        lossy=Uint,
        format=Text,
        folder=Data,
        files=table(name=Data, kind=Uint, mode=Uint, mtime=Int, ctime=Int, size=Uint, digest=Data),
    )
)
_LARGEST = 2**63 - 1


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    LINK = 2
    SPECIAL = 3  # A pipe, socket or device. It is never stored.
    LOST = 4  # A file whose loss the user has accepted.


class PathInfo(NamedTuple):
    """One path of the tree. `digest` is a file's SHA-256, or a link's target. Times are in ns."""

    path: bytes
    kind: int
    mode: int
    mtime: int
    ctime: int
    size: int
    digest: bytes = b""

    @classmethod
    def of(cls, path: bytes, status: os.stat_result, digest: bytes = b"") -> "PathInfo":
        kinds = {stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}
        kind = kinds.get(stat.S_IFMT(status.st_mode), Kind.SPECIAL)
        mtime = min(max(status.st_mtime_ns, -_LARGEST), _LARGEST)
        ctime, size = (status.st_ctime_ns, status.st_size) if kind == Kind.FILE else (0, 0)
        return cls(path, int(kind), stat.S_IMODE(status.st_mode), mtime, ctime, size, digest)

    @property
    def name(self) -> str:
        """The path as text. The tree's root is "."."""
        return name_of(self.path) or "."


class Entry(NamedTuple):
    """The record at `offset` of a shard. Its member is `size` bytes from `start` in `holder`.

    A member's file names count from `folder`. `format` is empty unless it is a recording.
    """

    shard: int
    offset: int
    holder: int
    start: int
    size: int
    lossy: bool
    format: str
    folder: bytes
    files: tuple[PathInfo, ...]

    @property
    def has_member(self) -> bool:
        """Whether a member follows it. Else it has none, or refers to one in an earlier shard."""
        return self.holder == self.shard and self.size > 0

    def inner_name(self, file: PathInfo) -> str:
        """Return what the member's envelope calls one of the files."""
        return name_of(_relative(file.path, self.folder))


def _relative(path: bytes, folder: bytes) -> bytes:
    return path[len(folder) + 1 :] if folder else path


def pack_entry(entry: Entry) -> bytes:
    """Return an entry's body. Its own member needs no `start`: that follows the record."""
    own = entry.holder == entry.shard
    files = [(_relative(file.path, entry.folder), *file[1:]) for file in entry.files]
    place = {"holder": 0, "start": 0} if own else {}
    return bytes(_LAYOUT.pack(entry._asdict() | place | {"files": files}))


def parse_entry(shard: int, record: framing.Record) -> Entry:
    fields = parse(_LAYOUT, record.body, f"the entry at byte {record.offset}")
    folder = fields.folder
    files = tuple(
        PathInfo(posixpath.join(folder, name) if folder else name, *rest)
        for name, *rest in fields.files
    )
    numbers = [fields.holder, fields.start, fields.size, *(abs(n) for f in files for n in f[1:6])]
    if fields.offset != record.offset or not files or max(numbers) > _LARGEST:
        raise DamagedError(f"the entry at byte {record.offset} is malformed; restore a backup")
    if any(file.kind == Kind.SPECIAL or file.kind > Kind.LOST for file in files):
        raise VersionError("it holds a kind of file that is unknown here; upgrade ecgcodec")
    holder, start = (fields.holder, fields.start) if fields.holder else (shard, record.stop)
    member = holder, start, fields.size, bool(fields.lossy), fields.format
    return Entry(shard, record.offset, *member, folder, files)
