"""From an entry to the files that its member restores."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

from ecgcodec.archive.entries import Entry, PathInfo
from ecgcodec.archive.shards import Shard
from ecgcodec.archive.store import Store
from ecgcodec.container.framing import RECOVER
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, EcgCodecError
from ecgcodec.recording import SourceFile
from ecgcodec.storage.blobs import Blob


class Member(NamedTuple):
    """A recording's member, not yet opened, and the path that opens it."""

    shard: Shard
    blob: Blob
    name: str

    def open(self) -> StoredFile:
        return self.shard.open(self.blob, self.name)


def source_file(stored: StoredFile, entry: Entry, info: PathInfo) -> SourceFile:
    """Return the member's file that an entry lists, having checked that it is that very file."""
    wanted = entry.inner_name(info), info.size, info.digest
    for file in stored.envelope.files if stored.envelope else ():
        if (file.name, file.size, file.sha256) == wanted and entry.lossy == bool(stored.history):
            return file
    raise DamagedError(f"{info.name}: its member holds another file; restore a backup")


def pieces(stored: StoredFile, entry: Entry, info: PathInfo) -> Iterator[bytes]:
    """Yield a file's bytes. Unless it is lossy, they are checked against its SHA-256 at the end."""
    return stored.pieces(source_file(stored, entry, info))


def fault(name: str, error: EcgCodecError) -> str:
    """Word a member's error for someone who holds an archive and not an .ecgz."""
    text = str(error).replace(RECOVER, "restore it from a backup")
    return text if text.startswith(name) else f"{name}: {text}"


def rebuild(store: Store, entry: Entry, quick: bool) -> dict[bytes, bytes]:
    """Return the SHA-256 of each file as it restores, having checked the whole member."""
    stored = store.member(entry)
    stored.container.check()
    digests = {}
    for info in entry.files:
        source_file(stored, entry, info)
        if not quick:
            digest = hashlib.sha256()
            for piece in pieces(stored, entry, info):
                digest.update(piece)
            digests[info.path] = digest.digest()
    if not quick and entry.holder == entry.shard:
        stored.source.decode_rest()
    return digests
