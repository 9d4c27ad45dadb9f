"""The index: a fixed-width entry for every record before it (spec/format.md, "Index")."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.container.blocks import PLACE, Place
from ecgcodec.container.fields import parse
from ecgcodec.container.framing import RecordType
from ecgcodec.container.live import parse_live
from ecgcodec.errors import DamagedError

ENTRY = np.dtype(
    [
        ("type", "u1"),
        ("offset", "<u8"),
        ("crc", "<u4"),
        ("key", "<u4"),
        ("start", "<u8"),
        ("size", "<u4"),
    ]
)
Entries = NDArray[np.void]
Entry = tuple[int, int, int, int, int, int]

_PLACED = (RecordType.MODEL, RecordType.BLOCK, RecordType.ENVELOPE, RecordType.NOTES)


def place_of(kind: int, body: bytes) -> Place:
    """Return the place that a record's body states, or zeros for a type that has none."""
    if kind == RecordType.LIVE:
        block = parse_live(body)
        return Place(0, block.position, block.frames)
    if kind not in _PLACED:
        return Place()
    place = Place(*parse(PLACE, body[:30], "a record's place"))
    if place.key >> 32 or place.start >> 62 or place.size >> 32:
        raise DamagedError("a record's place is out of range; restore a backup")
    return place


def parse_index(body: bytes) -> Entries:
    if len(body) % ENTRY.itemsize:
        raise DamagedError("the index is malformed; `ecgcodec recover` rebuilds it")
    return np.frombuffer(body, ENTRY)


def tiles(entries: Entries, total: int | None = None) -> bool:
    """Tell whether entries, in order, cover 0 to `total` without a hole or an overlap."""
    if len(entries) == 1:
        _, _, _, _, start, size = entries[0].item()
        return bool(start == 0 and size > 0 and total in (None, size))
    stops = np.cumsum(entries["size"], dtype=np.uint64)
    covered = int(stops[-1]) if len(stops) else 0
    in_order = np.array_equal(entries["start"], stops - entries["size"])
    return in_order and bool(entries["size"].all()) and total in (None, covered)
