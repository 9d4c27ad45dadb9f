"""Write a container from front to back, without seeking."""

import hashlib
from collections.abc import Callable, Mapping

import numpy as np
from zlib_ng.zlib_ng import crc32

from ecgcodec.container import limits
from ecgcodec.container.blocks import PLACE, Place, StoredBlock, pack_block, pack_model
from ecgcodec.container.framing import END_BODY, PREAMBLE, RecordType, pack_crc, pack_record
from ecgcodec.container.header import Header, pack_header
from ecgcodec.container.index import ENTRY, Entry
from ecgcodec.container.squeeze import squeeze
from ecgcodec.recording import Blob

Sink = Callable[[bytes], object]

BLOCKS_BETWEEN_REPEATS = 64
# A smaller file with one block a track is read whole anyway, and would feel a second header.
_SMALL_FILE_BYTES = 1 << 16
_NOWHERE = Place()


class ContainerWriter:
    """Frames records and hands their bytes to `sink`. The file is whole after `finish`."""

    def __init__(self, sink: Sink, header: Header) -> None:
        self.size = 0
        self._sink = sink
        self._tracks = len(header.tracks)
        self._shared = [(RecordType.HEADER, pack_header(header), _NOWHERE)]
        self._tag: int | None = None
        self._entries: list[Entry] = []
        self._chain = 0
        self._blocks = 0

    def add_model(self, number: int, sections: Mapping[int, bytes]) -> None:
        """Add a model, numbered from 1, before the first block that uses it."""
        model = RecordType.MODEL, pack_model(number, sections), Place(number)
        self._shared.append(model)
        if self._tag is not None:
            self.add(*model)

    def add_block(self, block: StoredBlock) -> None:
        if self._blocks and self._blocks % BLOCKS_BETWEEN_REPEATS == 0:
            self._add_shared()
        self.add(RecordType.BLOCK, pack_block(block), block.place)

    def add_stream(
        self, kind: RecordType, data: Blob, *, quick: bool = False, dictionary: bytes = b""
    ) -> None:
        """Add the envelope or the notes, in packed chunks."""
        start = 0
        for chunk in data.chunks(limits.CHUNK_BYTES):
            place = Place(int(start + len(chunk) == data.size), start, len(chunk))
            packed = squeeze(chunk, quick=quick, dictionary=dictionary)
            self.add(kind, PLACE.pack(place) + packed, place)
            start += len(chunk)

    def add(self, kind: int, body: bytes, place: Place = _NOWHERE) -> None:
        """Add any record."""
        tag = self._begin(body)
        record, crc = pack_record(kind, tag, body)
        self._note((kind, self.size, crc, *place))
        self._put(record)

    def finish(self) -> None:
        """Write the end. A file of many blocks first repeats what they share, and gets an index."""
        self._begin(b"")
        many = self._blocks > (1 if self.size > _SMALL_FILE_BYTES else self._tracks)
        if many:
            self._add_shared()
        index_offset = self.size
        if many or self.size > limits.CHUNK_BYTES:
            self.add(RecordType.INDEX, np.array(self._entries, ENTRY).tobytes())
        self.add(RecordType.END, END_BODY.pack(index_offset, self._chain))

    def _note(self, entry: Entry) -> None:
        kind, _, crc, *_ = entry
        self._entries.append(entry)
        self._chain = crc32(pack_crc(crc), self._chain)
        self._blocks += kind in (RecordType.BLOCK, RecordType.LIVE)

    def _put(self, data: bytes) -> None:
        self._sink(data)
        self.size += len(data)

    def _begin(self, first_body: bytes) -> int:
        """Start the file once its tag is known: a hash, so that equal input gives equal bytes."""
        if self._tag is None:
            digest = hashlib.sha256(self._shared[0][1])
            digest.update(first_body)
            self._tag = int.from_bytes(digest.digest()[:4], "little")
            self._sink(PREAMBLE)
            self.size = len(PREAMBLE)
            self._add_shared()
        return self._tag

    def _add_shared(self) -> None:
        for record in self._shared:
            self.add(*record)
