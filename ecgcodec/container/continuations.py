"""The short records by which a live block grows (spec/live.md, "Continuations")."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from zlib_ng.zlib_ng import crc32

from ecgcodec.container import limits
from ecgcodec.container.fields import pack_uint
from ecgcodec.recording import Blob

#: The first byte of the body that closes a block.
CLOSING = b"\0"

_CRC_BYTES = 4
_LENGTH_BYTES = 3
_READ_BYTES = 1 << 16
_NONZERO = re.compile(rb"[^\0]")


class Tail(NamedTuple):
    """The whole continuations that follow a live record, and whether the last closes it."""

    data: bytes
    closed: bool


def pack_continuation(body: bytes, seed: int, distance: int) -> bytes:
    """`seed` is the live record's checksum, and `distance` the bytes between it and this one."""
    limits.check(len(body), limits.CONTINUATION_BYTES, "bytes in a continuation")
    data = pack_uint(len(body)) + body
    return data + _checksum(data, seed + distance)


def _checksum(data: bytes, seed: int) -> bytes:
    return crc32(data, seed & 0xFFFFFFFF).to_bytes(_CRC_BYTES, "little")


def _extent(data: bytes, at: int) -> tuple[int, int] | None:
    """Return where the body of a continuation at `at` starts and stops, if its length is legal."""
    length = 0
    for count, byte in enumerate(data[at : at + _LENGTH_BYTES]):
        length |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            start = at + count + 1
            return (start, start + length) if 0 < length <= limits.CONTINUATION_BYTES else None
    return None


def _crc_matches(data: bytes, at: int, stop: int, seed: int) -> bool:
    stored = data[stop : stop + _CRC_BYTES]
    return len(stored) == _CRC_BYTES and stored == _checksum(data[at:stop], seed + at)


def read_tail(blob: Blob, offset: int, seed: int) -> Tail:
    """Read continuations from `offset` until one closes the block, or is not whole."""
    data, at = b"", 0
    while True:
        extent = _extent(data, at)
        needed = extent[1] + _CRC_BYTES if extent else at + _LENGTH_BYTES
        if len(data) < needed and offset + len(data) < blob.size:
            limits.check(needed, limits.RECORD_BYTES, "bytes in a live block")
            data += blob.read(offset + len(data), offset + 2 * len(data) + _READ_BYTES)
        elif extent is None or not _crc_matches(data, at, extent[1], seed):
            return Tail(data[:at], closed=False)
        elif data.startswith(CLOSING, extent[0]):
            return Tail(data[:needed], closed=True)
        else:
            at = needed


def bodies(data: bytes, at: int) -> Iterator[bytes]:
    """Yield the bodies of continuations that were checked. The last may lack its checksum."""
    while extent := _extent(data, at):
        yield data[extent[0] : extent[1]]
        at = extent[1] + _CRC_BYTES


def any_whole(data: bytes, seed: int) -> bool:
    """Tell whether a continuation lies anywhere in `data`. `seed` is that of its first byte."""
    starts = (match.start() for match in _NONZERO.finditer(data))
    return any(
        (extent := _extent(data, at)) and _crc_matches(data, at, extent[1], seed) for at in starts
    )
