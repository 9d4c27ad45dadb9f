"""The preamble, and the one way in which every record is framed (spec/format.md, "Framing")."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from construct import Bytes, Int8ul, Int32ul, Int64ul, Struct
from zlib_ng.zlib_ng import crc32

from ecgcodec.container import limits
from ecgcodec.container.continuations import read_tail
from ecgcodec.container.fields import parse, whole
from ecgcodec.container.live import OPENING
from ecgcodec.errors import DamagedError, IncompleteError, VersionError
from ecgcodec.recording import Blob

MAGIC = b"\x89ECGZ\n"
MAJOR, MINOR = 1, 1
SYNC = b"\xec\x5a"
IGNORABLE = 0x80
RECOVER = "`ecgcodec recover` saves what is left"

_PREAMBLE = Struct("magic" / Bytes(6), "major" / Int8ul, "minor" / Int8ul)
_PREFIX = Struct("sync" / Bytes(2), "type" / Int8ul, "tag" / Int32ul, "length" / Int32ul)
_END = Struct("index_offset" / Int64ul, "chain" / Int32ul)
# Every file and record passes through these, so they run as the standard library's equals.
_QUICK_PREFIX = struct.Struct("<2s" + "".join(field.fmtstr[1:] for field in _PREFIX.subcons[1:]))
END_BODY = struct.Struct("<" + "".join(field.fmtstr[1:] for field in _END.subcons))

CRC_BYTES = 4
PREAMBLE_BYTES: int = _PREAMBLE.sizeof() + CRC_BYTES
PREFIX_BYTES: int = _PREFIX.sizeof() + CRC_BYTES
OVERHEAD_BYTES = PREFIX_BYTES + CRC_BYTES
END_BYTES: int = OVERHEAD_BYTES + END_BODY.size


class RecordType(IntEnum):
    HEADER = 1
    MODEL = 2
    BLOCK = 3
    ENVELOPE = 4
    NOTES = 5
    LOSS = 6
    INDEX = 7
    END = 8
    LIVE = 9


class Prefix(NamedTuple):
    """What stands in front of a record's body."""

    type: int
    tag: int
    length: int
    crc: int


class Record(NamedTuple):
    """A record whose checksums held. `crc` is the one after its body.

    A live record counts with its continuations: all up to their last checksum is its body.
    """

    offset: int
    type: int
    tag: int
    body: bytes
    crc: int

    @property
    def stop(self) -> int:
        return self.offset + OVERHEAD_BYTES + len(self.body)


def pack_crc(crc: int) -> bytes:
    return crc.to_bytes(CRC_BYTES, "little")


def _with_crc(data: bytes) -> bytes:
    return data + pack_crc(crc32(data))


def _crc_matches(data: bytes, seed: int = 0) -> bool:
    return pack_crc(crc32(memoryview(data)[:-CRC_BYTES], seed)) == data[-CRC_BYTES:]


PREAMBLES = [
    _with_crc(_PREAMBLE.build({"magic": MAGIC, "major": MAJOR, "minor": minor}))
    for minor in range(MINOR + 1)
]


def resembles_container(head: bytes) -> bool:
    """Tell whether a file's first bytes are ours, allowing for damage to the magic number."""
    after_magic = head[len(MAGIC) : PREAMBLE_BYTES + len(SYNC)]
    return head.startswith(MAGIC) or MAGIC + after_magic in [each + SYNC for each in PREAMBLES]


def read_version(blob: Blob) -> tuple[int, int]:
    """Check the preamble and return the file's major and minor version."""
    data = blob.read(0, PREAMBLE_BYTES)
    if data in PREAMBLES:
        return MAJOR, PREAMBLES.index(data)
    if len(data) < PREAMBLE_BYTES and MAGIC.startswith(data[: len(MAGIC)]):
        raise IncompleteError(f"ends after {len(data)} bytes; restore a backup")
    if not data.startswith(MAGIC):
        raise DamagedError(f"is no .ecgz file, or its first bytes are damaged; if so, {RECOVER}")
    if not _crc_matches(data):
        raise DamagedError(f"its first {PREAMBLE_BYTES} bytes are damaged; {RECOVER}")
    preamble = _PREAMBLE.parse(data)
    if preamble.major != MAJOR:
        raise VersionError(
            f"has format version {preamble.major}.{preamble.minor}, and this release reads "
            f"version {MAJOR}; upgrade ecgcodec"
        )
    return preamble.major, preamble.minor


def pack_record(kind: int, tag: int, body: bytes) -> tuple[bytes, int]:
    """Return a whole record, and the checksum at its end."""
    limits.check(len(body), limits.RECORD_BYTES, "bytes in one record")
    prefix = _QUICK_PREFIX.pack(SYNC, kind, tag, len(body))
    prefix_crc = crc32(prefix)
    crc = crc32(body, prefix_crc)
    return b"".join((prefix, pack_crc(prefix_crc), body, pack_crc(crc))), crc


def parse_prefix(data: bytes) -> Prefix | None:
    """Return the prefix in these bytes, or None if they are not one."""
    if len(data) != PREFIX_BYTES or not data.startswith(SYNC) or not _crc_matches(data):
        return None
    _, kind, tag, length = _QUICK_PREFIX.unpack_from(data)
    return Prefix(kind, tag, length, int.from_bytes(data[-CRC_BYTES:], "little"))


def read_record(
    blob: Blob, offset: int, tag: int | None = None, *, continued: bool = True
) -> Record:
    """Read and check the record at `offset`, which must carry `tag` if one is given.

    A live record must be closed, unless `continued` is false, which leaves its continuations out.
    """
    data = blob.read(offset, offset + PREFIX_BYTES)
    prefix = parse_prefix(data)
    if len(data) < PREFIX_BYTES:
        raise _cut(blob)
    if prefix is None:
        raise DamagedError(f"the record at byte {offset} has a damaged prefix; {RECOVER}")
    if tag is not None and prefix.tag != tag:
        raise DamagedError(f"the record at byte {offset} is from another file; {RECOVER}")
    limits.check(prefix.length, limits.RECORD_BYTES, f"bytes in the record at byte {offset}")
    stop = offset + OVERHEAD_BYTES + prefix.length
    if stop > blob.size:
        raise _cut(blob)
    rest = blob.read(offset + PREFIX_BYTES, stop)
    if not _crc_matches(rest, prefix.crc):
        raise DamagedError(f"the record at byte {offset} fails its checksum; {RECOVER}")
    crc = int.from_bytes(rest[-CRC_BYTES:], "little")
    record = Record(offset, prefix.type, prefix.tag, rest[:-CRC_BYTES], crc)
    if prefix.type == RecordType.LIVE and continued:
        record, closed = with_continuations(blob, record)
        if not closed:
            raise IncompleteError(
                f"the live block at byte {offset} breaks off at byte {record.stop}; {RECOVER}"
            )
    return record


def with_continuations(blob: Blob, record: Record) -> tuple[Record, bool]:
    """Extend a live record over its whole continuations, and tell whether they close it."""
    parse(whole(OPENING), record.body, "a live block")
    tail = read_tail(blob, record.stop, record.crc)
    data = record.body + pack_crc(record.crc) + tail.data
    crc = int.from_bytes(data[-CRC_BYTES:], "little")
    return record._replace(body=data[:-CRC_BYTES], crc=crc), tail.closed


def _cut(blob: Blob) -> IncompleteError:
    return IncompleteError(f"is incomplete: it ends at byte {blob.size}, too early; {RECOVER}")


def end_body(index_offset: int, crcs: Iterable[int]) -> bytes:
    """Return the body of the end record that follows records with these checksums."""
    return END_BODY.pack(index_offset, crc32(b"".join(map(pack_crc, crcs))))
