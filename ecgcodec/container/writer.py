"""Write a container from front to back, without seeking."""

import hashlib
from collections.abc import Callable, Mapping

import numpy as np

from ecgcodec.container import limits
from ecgcodec.container.blocks import PLACE, Place, StoredBlock, pack_block, pack_model
from ecgcodec.container.framing import (
    PREAMBLES,
    RecordType,
    end_body,
    pack_record,
)
from ecgcodec.container.header import Header, pack_header
from ecgcodec.container.index import ENTRY, Entry
from ecgcodec.container.packing import pack
from ecgcodec.recording import Blob

Sink = Callable[[bytes], object]

BLOCKS_BETWEEN_REPEATS = 64
# A smaller file with one block a track is read whole anyway, and would feel a second header.
_SMALL_FILE_BYTES = 1 << 16
_NOWHERE = Place()


class RecordWriter:
    """Frames records and hands their bytes to `sink`. Files and shards are both written by it."""

    def __init__(self, sink: Sink) -> None:
        self.size = self.tag = 0
        self.entries: list[Entry] = []
        self._sink = sink

    def begin(self, tag: int, minor_version: int = 0) -> None:
        self.tag = tag
        self.put(PREAMBLES[minor_version])

    def record(self, kind: int, body: bytes, place: Place = _NOWHERE) -> None:
        data, crc = pack_record(kind, self.tag, body)
        self.entries.append((kind, self.size, crc, *place))
        self.put(data)

    def add_stream(self, kind: RecordType, data: Blob, *, quick: bool = False) -> None:
        """Add the envelope or the notes, in packed chunks."""
        start = 0
        for chunk in data.chunks(limits.CHUNK_BYTES):
            place = Place(int(start + len(chunk) == data.size), start, len(chunk))
            self.record(kind, PLACE.pack(place) + pack(chunk, quick=quick), place)
            start += len(chunk)

    def put(self, data: bytes) -> None:
        """Add bytes that are no record of their own."""
        self._sink(data)
        self.size += len(data)

    def end(self, *, indexed: bool = False) -> None:
        index_offset = self.size
        if indexed:
            self.record(RecordType.INDEX, np.array(self.entries, ENTRY).tobytes())
        self.record(RecordType.END, end_body(index_offset, (entry[2] for entry in self.entries)))


class ContainerWriter(RecordWriter):
    """Lays a recording's records out. The file is whole after `finish`."""

    def __init__(self, sink: Sink, header: Header) -> None:
        super().__init__(sink)
        self._tracks, self._minor_version = len(header.tracks), header.minor_version
        self._shared = [(RecordType.HEADER, pack_header(header), _NOWHERE)]
        self._blocks = 0

    def add_model(self, number: int, sections: Mapping[int, bytes]) -> None:
        """Add a model, numbered from 1, before the first block that uses it."""
        model = RecordType.MODEL, pack_model(number, sections), Place(number)
        self._shared.append(model)
        if self.size:
            self.record(*model)

    def add_block(self, block: StoredBlock) -> None:
        if self._blocks and self._blocks % BLOCKS_BETWEEN_REPEATS == 0:
            self._add_shared()
        self.record(RecordType.BLOCK, pack_block(block), block.place)
        self._blocks += 1

    def record(self, kind: int, body: bytes, place: Place = _NOWHERE) -> None:
        self._start(body)
        super().record(kind, body, place)

    def finish(self) -> None:
        """Write the end. A file of many blocks first repeats what they share, and gets an index."""
        self._start(b"")
        many = self._blocks > (1 if self.size > _SMALL_FILE_BYTES else self._tracks)
        if many:
            self._add_shared()
        self.end(indexed=many or self.size > limits.CHUNK_BYTES)

    def _start(self, first_body: bytes) -> None:
        """Start the file once its tag is known: a hash, so that equal input gives equal bytes."""
        if not self.size:
            digest = hashlib.sha256(self._shared[0][1])
            digest.update(first_body)
            self.begin(int.from_bytes(digest.digest()[:4], "little"), self._minor_version)
            self._add_shared()

    def _add_shared(self) -> None:
        for record in self._shared:
            self.record(*record)
