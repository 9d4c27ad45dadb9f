"""Open a container: check its framing, find its records, and hand out checked bodies."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ecgcodec.container import framing, limits
from ecgcodec.container.blocks import StoredBlock, parse_block, parse_model
from ecgcodec.container.framing import RECOVER, Record, RecordType, read_record
from ecgcodec.container.header import Flag, parse_header
from ecgcodec.container.index import ENTRY, Entries, Entry, parse_index, place_of, tiles
from ecgcodec.container.live import Stamp, parse_live
from ecgcodec.container.streams import ChunkedBlob
from ecgcodec.container.timeline import lay_out
from ecgcodec.errors import DamagedError, IncompleteError, VersionError, located
from ecgcodec.recording import Blob
from ecgcodec.storage.blobs import Preloaded, check_unchanged

_KNOWN_TYPES = frozenset(RecordType)
_PRELOADED_BYTES = 1 << 24
_STREAM_FLAGS = {RecordType.ENVELOPE: Flag.ENVELOPE, RecordType.NOTES: Flag.NOTES}


class Container:
    """An open .ecgz. With an index, opening reads only the header, the index and the end."""

    def __init__(self, blob: Blob, name: str, dictionary: Callable[[], bytes] = bytes) -> None:
        self.blob, self.name, self.dictionary = blob, name, dictionary
        with located(name):
            self.version = framing.read_version(blob)
            self.first = read_record(blob, framing.PREAMBLE_BYTES)
            if self.first.type != RecordType.HEADER:
                raise DamagedError(f"does not start with a header; {RECOVER}")
            self.header = parse_header(self.first.body)
            indexed = self._read_index()
            self._checked = indexed is None
            self.entries = self._scan_or_advise() if indexed is None else indexed
            self._types = set(self.entries["type"].tolist())
            self._offsets = self.entries["offset"].tolist()
            self._check_types()
            self.blocks = self._sort_blocks()

    def of_type(self, kind: int) -> Entries:
        return self.entries.compress(self.entries["type"] == kind)

    def body(self, entry: Any) -> bytes:
        """Return the body of the record at an entry, having checked that it is that record."""
        kind, offset, crc, *place = entry.item()
        at = bisect_right(self._offsets, offset)
        stop = min(
            self._offsets[at] if at < len(self._offsets) else self.blob.size,
            offset + _PRELOADED_BYTES,
        )
        try:
            record = read_record(Preloaded(self.blob, offset, stop), offset, self.first.tag)
            same = (record.type, record.crc) == (kind, crc)
            if not same or (not self._checked and list(place_of(kind, record.body)) != place):
                raise DamagedError(f"the record at byte {offset} is not the one indexed; {RECOVER}")
        except DamagedError:
            check_unchanged(self.blob)
            raise
        return record.body

    def block(self, entry: Any) -> StoredBlock:
        """Return the block at one of the entries in `blocks`."""
        if entry["type"] != RecordType.LIVE:
            return parse_block(self.body(entry))
        own = self.entries[self.entries["offset"] == entry["offset"]][0]
        return parse_live(self.body(own)).stored(int(entry["start"]))

    def stamps(self) -> Iterator[Stamp]:
        """Yield the time stamps of a live file."""
        for entry in self.of_type(RecordType.LIVE):
            yield from parse_live(self.body(entry)).stamps

    def model(self, number: int) -> dict[int, bytes]:
        """Return the sections of a model, or none for number 0."""
        if not number:
            return {}
        for entry in self.of_type(RecordType.MODEL):
            if entry["key"] == number:
                return parse_model(self.body(entry))
        raise DamagedError(f"a block needs model {number}, which is not there; {RECOVER}")

    def stream(self, kind: RecordType) -> Blob:
        """Return the envelope's or the notes' bytes."""
        return ChunkedBlob(self.of_type(kind), self.body, self.name, self.dictionary())

    def records(self) -> Iterator[Record]:
        """Yield every record from the header to the end record, each checked."""
        record = self.first
        yield record
        while record.type != RecordType.END:
            record = read_record(self.blob, record.stop, self.first.tag)
            yield record

    def check(self) -> None:
        """Check every byte against its checksum, and the index against the records."""
        if not self._checked:
            with located(self.name):
                if not np.array_equal(self._scan(), self.entries):
                    raise DamagedError("its index is wrong; `ecgcodec recover` rebuilds it")
            self._checked = True

    def _read_index(self) -> Entries | None:
        """Return the index if the file ends well and has one. A scan explains any other case."""
        end_offset = self.blob.size - framing.END_BYTES
        end = self.blob.read(end_offset)
        prefix = framing.parse_prefix(end[: framing.PREFIX_BYTES])
        if prefix is None or prefix[:3] != (RecordType.END, self.first.tag, framing.END_BODY.size):
            return None
        index_offset, _ = framing.END_BODY.unpack_from(end, framing.PREFIX_BYTES)
        if index_offset >= end_offset:
            return None
        read_record(self.blob, end_offset)
        try:
            index = read_record(self.blob, index_offset, self.first.tag)
        except DamagedError:
            return None
        if index.type != RecordType.INDEX or index.stop != end_offset:
            return None
        return parse_index(index.body)

    def _scan_or_advise(self) -> Entries:
        try:
            return self._scan()
        except IncompleteError as error:
            if not self.header.flags & Flag.LIVE:
                raise
            raise IncompleteError(
                f"{error}. If it is a live recording that was never closed, read it with "
                "follow=True, or continue it with Writer(..., resume=True)"
            ) from None

    def _scan(self) -> Entries:
        entries: list[Entry] = []
        crcs, index = [], None
        for record in self.records():
            if record.type == RecordType.END:
                break
            if index is not None or (
                record.type == RecordType.HEADER and record.crc != self.first.crc
            ):
                raise DamagedError(f"the record at byte {record.offset} is out of place; {RECOVER}")
            crcs.append(record.crc)
            if record.type == RecordType.INDEX:
                index = record
            else:
                place = place_of(record.type, record.body)
                entries.append((record.type, record.offset, record.crc, *place))
        if record.stop != self.blob.size:
            extra = self.blob.size - record.stop
            raise DamagedError(
                f"has {extra} stray bytes after its end at byte {record.stop}; {RECOVER}"
            )
        if record.body != framing.end_body((index or record).offset, crcs):
            raise DamagedError(f"records are missing, added or out of order; {RECOVER}")
        return np.array(entries, ENTRY)

    def _check_types(self) -> None:
        for kind in self._types - _KNOWN_TYPES:
            if not kind & framing.IGNORABLE:
                raise VersionError(f"has records of type {kind}, unknown here; upgrade ecgcodec")
        foreign = RecordType.BLOCK if self.header.flags & Flag.LIVE else RecordType.LIVE
        if foreign in self._types:
            raise DamagedError("its header and its blocks disagree on whether it is live")
        for kind, flag in _STREAM_FLAGS.items():
            if (kind in self._types) != bool(self.header.flags & flag):
                raise DamagedError(f"its header and its records disagree on {kind.name.lower()}")

    def _sort_blocks(self) -> list[Entries]:
        """Return each track's blocks in order, having checked that they hold all its samples."""
        if self.header.flags & Flag.LIVE:
            self.header, blocks = lay_out(self.header, self.of_type(RecordType.LIVE))
        else:
            blocks = self.of_type(RecordType.BLOCK)
        if len(blocks) > 1:
            blocks = blocks[np.lexsort((blocks["start"], blocks["key"]))]
        keys, sizes = blocks["key"].tolist(), blocks["size"].tolist()
        edges = [bisect_left(keys, number) for number in range(len(self.header.tracks) + 1)]
        if edges[-1] != len(blocks):
            raise DamagedError(f"a block belongs to no track; {RECOVER}")
        tracks = []
        for number, members in enumerate(self.header.tracks):
            entries = blocks[edges[number] : edges[number + 1]]
            if not tiles(entries, self.header.leads[members[0]].stored):
                raise DamagedError(f"its blocks do not hold the samples that it states; {RECOVER}")
            samples = max(sizes[edges[number] : edges[number + 1]], default=0) * len(members)
            limits.check(samples, limits.BLOCK_SAMPLES, "samples in a block")
            tracks.append(entries)
        return tracks
