"""Find the records that are still whole in a damaged file."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ecgcodec.container import framing
from ecgcodec.container.framing import Record, RecordType, read_record
from ecgcodec.errors import DamagedError, LimitError
from ecgcodec.recording import Blob

_SEARCH_BYTES = 1 << 16


class Found(NamedTuple):
    """Where a whole record lies."""

    offset: int
    stop: int
    type: int
    tag: int


def whole_records(blob: Blob) -> Iterator[Found]:
    """Yield every record whose checksums hold, whatever its tag, searching on after damage.

    A live record counts as far as its continuations are whole.
    """
    offset = 0
    while (offset := next_prefix(blob, offset)) >= 0:
        try:
            record = whole_part(blob, offset)
        except (DamagedError, LimitError):
            offset += 1
        else:
            yield Found(offset, record.stop, record.type, record.tag)
            offset = record.stop


def whole_part(blob: Blob, offset: int) -> Record:
    """Read a record, which may be a live one that breaks off."""
    record = read_record(blob, offset, continued=False)
    return framing.with_continuations(blob, record)[0] if record.type == RecordType.LIVE else record


def next_prefix(blob: Blob, offset: int) -> int:
    """Return where the first whole prefix from `offset` on starts, or -1."""
    if framing.parse_prefix(blob.read(offset, offset + framing.PREFIX_BYTES)):
        return offset
    for origin in range(offset, blob.size, _SEARCH_BYTES):
        data = blob.read(origin, origin + _SEARCH_BYTES + framing.PREFIX_BYTES)
        at = -1
        while 0 <= (at := data.find(framing.SYNC, at + 1)) < _SEARCH_BYTES:
            if framing.parse_prefix(data[at : at + framing.PREFIX_BYTES]):
                return origin + at
    return -1


def own_records(blob: Blob) -> tuple[list[Found], int]:
    """Return the whole records of the file itself, and the bytes in those of other files."""
    found = list(whole_records(blob))
    start = framing.PREAMBLE_BYTES
    first = framing.parse_prefix(blob.read(start, start + framing.PREFIX_BYTES))
    sizes: Counter[int] = Counter()
    for record in found:
        sizes[record.tag] += record.stop - record.offset
    if first is not None and first.type == RecordType.HEADER:
        tag = first.tag
    else:
        tag = max(sizes, key=sizes.__getitem__, default=0)
    return [record for record in found if record.tag == tag], sizes.total() - sizes[tag]
