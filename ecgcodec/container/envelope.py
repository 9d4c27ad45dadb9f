"""The envelope stream: a list of files, then their bytes (spec/format.md, "Source envelope")."""

import io

from construct import ConstructError

from ecgcodec.container import limits
from ecgcodec.container.fields import (
    Data,
    Field,
    FileName,
    Plugin,
    Text,
    Uint,
    named,
    pack_uint,
    parse,
    read_exactly,
    table,
    whole,
)
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Blob, BytesBlob, Envelope, JoinedBlob, SourceFile
from ecgcodec.storage.folders import is_safe_name

_Sha256 = Field(lambda stream: read_exactly(stream, 32), bytes)
_LISTING = whole(
    named(
        formats=table(format=Plugin, options=Text),
        files=table(name=FileName, verbatim=Uint, size=Uint, sha256=_Sha256, patch=Data),
        parts=table(size=Uint),
    )
)
PATCH = whole(table(skip=Uint, data=Data))


def pack_envelope(envelope: Envelope) -> Blob:
    """Return the stream of an envelope whose sizes and hashes are filled in."""
    files = envelope.files
    listing = _LISTING.pack(
        {
            "formats": [(envelope.format, envelope.options)] if envelope.format else [],
            "files": [(f.name, f.verbatim, f.size, f.sha256, f.patch) for f in files],
            "parts": [(part.size,) for part in envelope.parts],
        }
    )
    limits.check(len(listing), limits.HEADER_BYTES, "bytes in the list of source files")
    contents = [envelope.verbatim(file.name) for file in files if file.verbatim]
    return JoinedBlob([BytesBlob(pack_uint(len(listing)) + listing), *contents, *envelope.parts])


def parse_envelope(stream: Blob) -> Envelope:
    """Return the envelope in a stream. Verbatim files and parts are read only when used."""
    head = io.BytesIO(stream.read(0, 10))
    try:
        length = Uint.read(head)
    except ConstructError:
        raise _malformed("it has no list of files") from None
    limits.check(length, limits.HEADER_BYTES, "bytes in the list of source files")
    position = head.tell() + length
    listing = parse(_LISTING, stream.read(head.tell(), position), "the source envelope")

    def take(size: int) -> Blob:
        nonlocal position
        position += size
        return stream.slice(position - size, position)

    files = tuple(
        SourceFile(name, take(size) if verbatim else None, bool(verbatim), size, sha256, patch)
        for name, verbatim, size, sha256, patch in listing.files
    )
    parts = tuple(take(size) for (size,) in listing.parts)
    if position != stream.size or len(listing.formats) > 1 or not files:
        raise _malformed("its sizes do not add up")
    if not listing.formats and not all(file.verbatim for file in files):
        raise _malformed("it names no format to rebuild its files")
    if len({file.name for file in files}) != len(files):
        raise _malformed("a file stands twice")
    for file in files:
        if not is_safe_name(file.name):
            raise _malformed(f"the name {file.name!r} leaves its folder")
    source_format, options = listing.formats[0] if listing.formats else (None, "")
    return Envelope(files, parts, format=source_format, options=options)


def _malformed(reason: str) -> DamagedError:
    return DamagedError(f"the source envelope is malformed ({reason}); restore a backup")
