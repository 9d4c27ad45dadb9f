"""From an entry to the files that its member restores."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import IO, NamedTuple

from ecgcodec.archive.entries import Entry, Kind, PathInfo
from ecgcodec.archive.shards import Shard
from ecgcodec.archive.store import REPAIR, Store
from ecgcodec.container.envelope import pack_envelope
from ecgcodec.container.framing import RECOVER, RecordType
from ecgcodec.container.header import Flag
from ecgcodec.container.index import place_of
from ecgcodec.container.reader import Container
from ecgcodec.container.writer import RecordWriter
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import DamagedError, EcgCodecError, InputError, LimitError
from ecgcodec.recording import SourceFile
from ecgcodec.storage.blobs import Blob, statuses
from ecgcodec.storage.opening import open_blob

_FEW_RECORDS = 8


class Member(NamedTuple):
    """A member that is not yet opened, and the path that opens it. `part` is as in a `Row`."""

    shard: Shard
    blob: Blob
    name: str
    part: int = -1

    def open(self, threads: int | None = 1, decompressor: str | None = None) -> StoredFile:
        container = Container(self.blob, self.name, self.shard.dictionary)
        stored = StoredFile(container, threads=threads, decompressor=decompressor)
        stored.statuses = statuses([self.shard.blob])
        return stored.record(self.part) if self.part >= 0 else stored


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
    text = str(error).replace(RECOVER, REPAIR).replace("restore a backup", REPAIR)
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


def is_whole(store: Store, entry: Entry) -> bool:
    """Tell whether an entry's member, if it has one, passes its checksums."""
    try:
        if entry.files[0].kind == Kind.FILE:
            rebuild(store, entry, quick=True)
    except (DamagedError, LimitError):
        return False
    return True


def standing_alone(stored: StoredFile, names: Collection[str], spool: IO[bytes]) -> Blob:
    """Return a member that needs no shard's dictionary, and holds only the files of these names."""
    container, envelope = stored.container, stored.envelope
    assert envelope is not None
    container.check()
    files = tuple(file for file in envelope.files if file.name in names)
    if len(files) == len(envelope.files) and not container.dictionary():
        return container.blob
    if files[0] is not envelope.files[0] or not all(
        f.verbatim for f in envelope.files if f not in files
    ):
        raise InputError(
            f"{container.name}: is no recording without that file; name the whole record"
        )
    writer = RecordWriter(spool.write)
    writer.begin(container.first.tag, container.version[1])
    for record in container.records():
        if record.type not in (
            RecordType.ENVELOPE,
            RecordType.NOTES,
            RecordType.INDEX,
            RecordType.END,
        ):
            writer.record(record.type, record.body, place_of(record.type, record.body))
    if container.header.flags & Flag.NOTES:
        writer.add_stream(RecordType.NOTES, container.stream(RecordType.NOTES))
    writer.add_stream(RecordType.ENVELOPE, pack_envelope(replace(envelope, files=files)))
    writer.end(indexed=len(writer.entries) > _FEW_RECORDS)
    spool.seek(0)
    written = StoredFile(Container(open_blob(spool)[0], container.name), threads=1)
    kept = written.envelope.files if written.envelope else ()
    for file in kept if len(files) < len(envelope.files) else ():
        for _ in written.pieces(file):
            pass
    return written.container.blob
