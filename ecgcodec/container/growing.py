"""Read a live file that has no end yet (spec/live.md, "An unfinished file")."""

from typing import Any

import numpy as np

from ecgcodec.container import continuations, framing, limits
from ecgcodec.container.blocks import Place
from ecgcodec.container.framing import RECOVER, Record, RecordType, read_record
from ecgcodec.container.header import Flag
from ecgcodec.container.index import ENTRY, Entries, Entry, place_of
from ecgcodec.container.live import parse_live
from ecgcodec.container.reader import Container
from ecgcodec.container.salvage import next_prefix
from ecgcodec.container.timeline import frames_of
from ecgcodec.errors import DamagedError, IncompleteError
from ecgcodec.recording import Blob

_ZEROS = 8


def may_have_held(lost_bytes: int, whole_bytes: int, whole_seconds: float) -> str:
    """Estimate what some bytes held, from the part of the file that is whole."""
    if not whole_seconds:
        return "which may have held all that was flushed"
    seconds = float(f"{whole_seconds * lost_bytes / whole_bytes:.2g}")
    return f"so about {seconds:g} s of samples may be lost"


class GrowingContainer(Container):
    """What a file holds so far. `earlier`, a view of the same file, spares reading it all again.

    While it is not `finished`, `stop` is where its whole records end, and `unclosed` is the last
    block if that can still grow.
    """

    def __init__(self, blob: Blob, name: str, earlier: "GrowingContainer | None" = None) -> None:
        self.finished, self.stop = True, blob.size
        self.unclosed: Record | None = None
        self._earlier = earlier
        super().__init__(blob, name)
        self._earlier = None

    def body(self, entry: Any) -> bytes:
        if self.unclosed is not None and entry["offset"] == self.unclosed.offset:
            return self.unclosed.body
        return super().body(entry)

    def dropped(self) -> str:
        """Say what follows the last whole record, and how much of the recording that may be."""
        lead, rest = self.header.leads[0], self.blob.size - self.stop
        held = may_have_held(rest, self.stop - self.first.stop, float(lead.stored / lead.rate))
        what = f"a torn last record of {rest} bytes"
        if self.ends_in_zeros():
            what += ", or several flushes that the disk turned to zeros"
        return f"{what}, after {float(lead.length / lead.rate):g} s, {held}"

    def ends_in_zeros(self) -> bool:
        """A write that is under way, or was killed, ends early. Zeros show a fault of the disk."""
        rest = self.blob.size - self.stop
        return rest >= _ZEROS and not any(self.blob.read(self.blob.size - _ZEROS))

    def _scan(self) -> Entries:
        if not self.header.flags & Flag.LIVE:
            return super()._scan()
        known, self.stop = self._settled()
        entries: list[Entry] = []
        frames = frames_of(known)
        while (record := self._next()) and record.type not in (RecordType.INDEX, RecordType.END):
            if record.type == RecordType.HEADER and record.crc != self.first.crc:
                raise DamagedError(f"the record at byte {record.offset} is out of place; {RECOVER}")
            if record.type == RecordType.LIVE:
                block = parse_live(record.body)
                if block.position != frames + block.gap:
                    raise DamagedError(f"a block is missing before byte {record.offset}; {RECOVER}")
                place, frames = Place(0, block.position, block.frames), block.stop
            else:
                place = place_of(record.type, record.body)
            entries.append((record.type, record.offset, record.crc, *place))
            self.stop = record.stop
            if self.unclosed:
                break
        if record is not None and record.type == RecordType.INDEX:
            record = self._whole_record(record.stop)
        if record is not None and not self.unclosed:
            return super()._scan()
        self.finished = False
        return np.concatenate([known, np.array(entries, ENTRY)])

    def _settled(self) -> tuple[Entries, int]:
        """Return the entries that cannot have changed since the earlier view, and their end."""
        earlier = self._earlier
        if earlier is None:
            return np.empty(0, ENTRY), framing.PREAMBLE_BYTES
        if earlier.first != self.first or earlier.stop > self.blob.size:
            raise DamagedError("was replaced or cut while it was followed; open it again")
        if earlier.unclosed is None:
            return earlier.entries, earlier.stop
        return earlier.entries[:-1], earlier.unclosed.offset

    def _next(self) -> Record | None:
        record = self._whole_record(self.stop)
        if record is None or record.type != RecordType.LIVE:
            return record
        grown, closed = framing.with_continuations(self.blob, record)
        if not closed:
            # A kill tears only the last write, so anything whole after the tear proves damage.
            seed = record.crc + grown.stop - record.stop
            if (
                self.blob.size - grown.stop > 2 * limits.CONTINUATION_BYTES
                or next_prefix(self.blob, grown.stop) >= 0
                or continuations.any_whole(self.blob.read(grown.stop), seed)
            ):
                raise DamagedError(f"the continuation at byte {grown.stop} is damaged; {RECOVER}")
            self.unclosed = grown
        return grown

    def _whole_record(self, offset: int) -> Record | None:
        """Return None at the end of the file, or for a last record that is torn."""
        try:
            return read_record(self.blob, offset, self.first.tag, continued=False)
        except IncompleteError:
            return None
        except DamagedError:
            # After a power cut, a file may end in zeros where its last write should be.
            rest = self.blob.slice(offset + framing.END_BYTES)
            if any(chunk.strip(b"\0") for chunk in rest.chunks()):
                raise
            return None
