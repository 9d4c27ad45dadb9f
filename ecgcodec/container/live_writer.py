"""Write the records of a live file, from its start or from where it stopped (spec/live.md)."""

import secrets
from collections.abc import Sequence

from ecgcodec.container.continuations import pack_continuation
from ecgcodec.container.framing import CRC_BYTES, RecordType, pack_record, read_record
from ecgcodec.container.growing import GrowingContainer
from ecgcodec.container.header import Header
from ecgcodec.container.live import OPENING, LiveBlock, Stamp, closing, parse_live
from ecgcodec.container.writer import BLOCKS_BETWEEN_REPEATS, ContainerWriter, Sink
from ecgcodec.recording import PluginId


class LiveWriter(ContainerWriter):
    """Hands each record and continuation to `sink` at once. `block` is the one that is open."""

    def __init__(self, sink: Sink, header: Header) -> None:
        super().__init__(sink, header)
        self.block: LiveBlock | None = None
        self._offset = self._seed = self._tail_start = self._stop = 0

    def start(self) -> None:
        """Write the header. The tag is random, as no sample is known yet."""
        self._start(secrets.token_bytes(16))

    def resume(self, found: GrowingContainer) -> None:
        """Go on after the whole records of a file. Its last block is closed first."""
        self.tag, self.size = found.first.tag, found.stop
        self._shared = [(RecordType.HEADER, found.first.body, self._shared[0][2])]
        self._stop = found.header.leads[0].length
        self.entries = found.entries.tolist()[: -1 if found.unclosed else None]
        self._blocks = sum(entry[0] == RecordType.LIVE for entry in self.entries)
        if found.unclosed:
            self._offset = found.unclosed.offset
            opening = read_record(found.blob, self._offset, continued=False)
            self._seed, self._tail_start = opening.crc, opening.stop
            self.block = parse_live(found.unclosed.body)
            self.close_block(None)

    def copy_block(self, block: LiveBlock) -> None:
        """Write a block that was read from another file."""
        self.open_block(block.position, block.codec)
        for part in block.parts:
            self.add_piece(*part)
        self.close_block(block.check)

    def open_block(self, position: int, codec: PluginId) -> None:
        if self._blocks % BLOCKS_BETWEEN_REPEATS == 1:
            self._add_shared()
        opening = position, position - self._stop, codec
        self._start(b"")
        data, self._seed = pack_record(RecordType.LIVE, self.tag, OPENING.pack(opening))
        self.block, self._offset = LiveBlock(*opening), self.size
        self.put(data)
        self._tail_start = self.size

    def add_piece(self, frames: int, piece: bytes, stamps: Sequence[Stamp]) -> None:
        assert self.block is not None
        self._continue(self.block.add(frames, piece, stamps))

    def close_block(self, check: int | None) -> None:
        """`check` is the checksum of the block's samples, where they are known."""
        assert self.block is not None
        crc = self._continue(closing(check))
        place = 0, self.block.position, self.block.frames
        self.entries.append((RecordType.LIVE, self._offset, crc, *place))
        self._blocks += 1
        self._stop, self.block = self.block.stop, None

    def _continue(self, body: bytes) -> int:
        data = pack_continuation(body, self._seed, self.size - self._tail_start)
        self.put(data)
        return int.from_bytes(data[-CRC_BYTES:], "little")
