"""The packets of a PAR2 file."""

import hashlib
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ecgcodec.recording import Blob, BytesBlob, JoinedBlob

MAIN, FILE, CHECKSUMS, RECOVERY, CREATOR = (
    b"PAR 2.0\0" + name.ljust(8, b"\0")
    for name in (b"Main", b"FileDesc", b"IFSC", b"RecvSlic", b"Creator")
)
_MAGIC = b"PAR2\0PKT"
_HEAD = struct.Struct("<8sQ16s16s16s")
_HASHED_FROM = 32
_SEARCH_BYTES = 1 << 16


class Packet(NamedTuple):
    set_id: bytes
    type: bytes
    body: Blob


def md5(pieces: Iterable[bytes]) -> bytes:
    digest = hashlib.md5(usedforsecurity=False)
    for piece in pieces:
        digest.update(piece)
    return digest.digest()


def padded(text: bytes) -> bytes:
    return text + bytes(-len(text) % 4)


def pack_packet(packet: Packet) -> Iterator[bytes]:
    hashed = JoinedBlob([BytesBlob(packet.set_id + packet.type), packet.body])
    yield _MAGIC + struct.pack("<Q", _HASHED_FROM + hashed.size) + md5(hashed.chunks())
    yield from hashed.chunks()


def whole_packets(blob: Blob) -> tuple[list[Packet], bool]:
    """Return the packets whose hash holds, and whether they make up the whole file."""
    packets, offset, whole = [], 0, True
    while offset < blob.size:
        head = blob.read(offset, offset + _HEAD.size).ljust(_HEAD.size, b"\0")
        magic, size, digest, set_id, kind = _HEAD.unpack(head)
        framed = magic == _MAGIC and _HEAD.size <= size <= blob.size - offset
        if framed and md5(blob.slice(offset + _HASHED_FROM, offset + size).chunks()) == digest:
            packets.append(Packet(set_id, kind, blob.slice(offset + _HEAD.size, offset + size)))
            offset += size
            continue
        found = blob.read(offset + 1, offset + _SEARCH_BYTES + len(_MAGIC)).find(_MAGIC)
        offset, whole = offset + (found + 1 if found >= 0 else _SEARCH_BYTES), False
    return packets, whole
