"""format.md, "Framing", "Index" and "End", and the continuations of live.md."""

import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple
from zlib import crc32

from .fields import Fields
from .refusal import Refused, limit, must

MAGIC = b"\x89ECGZ\n"
SYNC = b"\xec\x5a"
PREAMBLE_SIZE = 12
PREFIX_SIZE = 15


class Type(IntEnum):
    """The types of record."""

    HEADER = 1
    MODEL = 2
    BLOCK = 3
    ENVELOPE = 4
    NOTES = 5
    LOSS = 6
    INDEX = 7
    END = 8
    LIVE = 9


class Place(NamedTuple):
    """Where a record's content belongs."""

    key: int = 0
    start: int = 0
    size: int = 0


@dataclass
class Record:
    """A record whose CRCs hold. `body` is what follows the place, if the type has one."""

    type: int
    tag: int
    offset: int
    stop: int
    crc: int
    body: bytes
    place: Place = field(default_factory=Place)
    continuations: list[bytes] = field(default_factory=list)


def read_records(data: bytes) -> list[Record]:
    """Read all records, from the header to the end."""
    check_preamble(data)
    records = [read_record(data, PREAMBLE_SIZE)]
    must(records[0].type == Type.HEADER, "the first record is not the header")
    while records[-1].type != Type.END:
        record = read_record(data, records[-1].stop)
        must(record.tag == records[0].tag, f"the record at {record.offset} has another tag")
        if record.type == Type.HEADER:
            must(record.body == records[0].body, "a later header differs from the first")
        if record.type == Type.LIVE:
            read_continuations(data, record)
        records.append(record)
    must(records[-1].stop == len(data), "bytes follow the end record")
    check_end(records)
    return records


def check_preamble(data: bytes) -> None:
    """Check the magic number, and apply README.md, "Version rules"."""
    must(MAGIC.startswith(data[:6]), "this is not an .ecgz file")
    if len(data) < PREAMBLE_SIZE:
        raise Refused("incomplete", "the file ends in its preamble")
    major, minor, crc = struct.unpack_from("<BBI", data, 6)
    must(crc == crc32(data[:8]), "the preamble's CRC does not hold")
    if major != 1:
        raise Refused("newer", f"container version {major}.{minor}")


def is_prefix(data: bytes, offset: int) -> bool:
    """Tell whether a record prefix with a right CRC is at an offset."""
    prefix = data[offset : offset + PREFIX_SIZE]
    return prefix[:2] == SYNC and prefix[11:] == struct.pack("<I", crc32(prefix[:11]))


def read_record(data: bytes, offset: int) -> Record:
    """Read the record at an offset."""
    start = offset + PREFIX_SIZE
    if start > len(data):
        raise Refused("incomplete", "the file ends before its end record")
    must(is_prefix(data, offset), f"the CRC of the prefix at {offset} does not hold")
    kind, tag, length = struct.unpack_from("<BII", data, offset + 2)
    limit(length, 2**28, "bytes in a record's body")
    stop = start + length + 4
    if stop > len(data):
        raise Refused("incomplete", f"the file ends in the record at {offset}")
    body = data[start : stop - 4]
    crc = int.from_bytes(data[stop - 4 : stop], "little")
    expected = crc32(body, crc32(data[offset : offset + 11]))
    must(crc == expected, f"the CRC of the record at {offset} does not hold")
    if kind < 128 and not Type.HEADER <= kind <= Type.LIVE:
        raise Refused("newer", f"record type {kind}")
    record = Record(kind, tag, offset, stop, crc, body)
    if Type.MODEL <= kind <= Type.NOTES:
        fields = Fields(body, "a record's place")
        record.place = Place(fields.uint(bits=32), fields.uint(bits=62), fields.uint(bits=32))
        record.body = fields.rest()
    return record


def continuation_at(data: bytes, offset: int, seed: int) -> tuple[bytes, int] | None:
    """Give the body and the end of the continuation at an offset, if it is whole."""
    fields = Fields(data[offset : offset + 3], "a continuation")
    try:
        length = fields.uint(most_bytes=3)
    except Refused:
        return None
    start = offset + fields.position
    stop = start + length
    if not 1 <= length <= 2**20 or stop + 4 > len(data):
        return None
    if data[stop : stop + 4] != struct.pack("<I", crc32(data[offset:stop], seed % 2**32)):
        return None
    return data[start:stop], stop + 4


def read_continuations(data: bytes, record: Record) -> None:
    """Extend a live record by its continuations: live.md, "Continuations"."""
    first = record.stop
    base = record.crc - first
    while not record.continuations or record.continuations[-1][0] != 0:
        found = continuation_at(data, record.stop, base + record.stop)
        if found is None:
            must(is_torn(data, record.stop, base), f"the continuation at {record.stop} is invalid")
            raise Refused("incomplete", "the file ends in a live block")
        body, record.stop = found
        record.continuations.append(body)
        limit(record.stop - first, 2**28, "bytes in a live block's continuations")
    record.crc = int.from_bytes(data[record.stop - 4 : record.stop], "little")


def is_torn(data: bytes, offset: int, base: int) -> bool:
    """Tell a torn write inside a block from damage: live.md, "An unfinished file"."""
    rest = range(offset, len(data))
    return (
        len(rest) <= 2**21
        and not any(is_prefix(data, at) for at in rest)
        and not any(continuation_at(data, at, base + at) for at in rest)
    )


def check_end(records: list[Record]) -> None:
    """Check the end record against all earlier ones."""
    *earlier, end = records
    must(all(record.type != Type.INDEX for record in earlier[:-1]), "an index is out of place")
    fields = Fields(end.body, "the end record")
    offset, chain = fields.u64(), fields.u32()
    fields.finish()
    target = earlier[-1] if earlier[-1].type == Type.INDEX else end
    must(offset == target.offset, "the end record states a wrong offset")
    crcs = b"".join(struct.pack("<I", record.crc) for record in earlier)
    must(chain == crc32(crcs), "records were dropped, added or moved")


def check_index(records: list[Record]) -> None:
    """Check the index, if there is one. Live blocks must have been given their places."""
    *earlier, index, _ = records
    if index.type == Type.INDEX:
        entries = (struct.pack("<BQIIQI", r.type, r.offset, r.crc, *r.place) for r in earlier)
        must(index.body == b"".join(entries), "the index does not match the records")
