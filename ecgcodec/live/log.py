"""Cut frames into pieces and blocks, encode them, check them and add them to the file."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ecgcodec.container import limits
from ecgcodec.container.blocks import sample_check
from ecgcodec.container.header import Header
from ecgcodec.container.live import Stamp
from ecgcodec.container.live_writer import LiveWriter
from ecgcodec.errors import BrokenPluginError, DamagedError
from ecgcodec.live.headers import error_counts
from ecgcodec.recording import Samples
from ecgcodec.registry import CodecPlugin, PieceDecoder, PieceEncoder
from ecgcodec.registry.faults import blamed_on

#: With the next limit, this keeps a continuation well inside the format's, whatever it holds.
PIECE_SAMPLES = 1 << 16
PIECE_STAMPS = 1 << 11
#: A reader decodes a block piece by piece, so very many make a window slow.
_BLOCK_PIECES = 1 << 11
_BLOCK_BYTES = 1 << 24
_TRIAL_FRAMES = 256


class Log:
    """`position` is the frame that comes next, gaps counted. After any error it must be dropped."""

    def __init__(
        self, records: LiveWriter, header: Header, plugin: CodecPlugin, position: int
    ) -> None:
        self.position = position
        self._records, self._plugin = records, plugin
        self._leads, self._range = len(header.leads), header.leads[0].segments[0]
        self._errors = error_counts(header)
        most = limits.BLOCK_SAMPLES // self._leads
        self._block_frames = max(min(int(plugin.block_seconds * header.leads[0].rate), most), 1)
        # A trial loads the codec now, so that the first flush does not keep a device waiting.
        self._encoder, self._decoder = self._coders()
        self._decoded: list[Samples] = []
        self._encode(np.zeros((self._leads, _TRIAL_FRAMES), np.int32))
        self._encoder, self._decoded = self._coders()[0], []
        self._pieces = self._block_start = 0

    def write(self, samples: Samples, stamps: Sequence[Stamp]) -> None:
        """Add (leads, frames) samples at `position`, with the stamps of their packets."""
        waiting, done, frames = deque(stamps), 0, samples.shape[1]
        while done < frames or waiting:
            room = self._make_room()
            count = min(frames - done, room, PIECE_SAMPLES // self._leads)
            if len(waiting) > PIECE_STAMPS:
                count = min(count, waiting[PIECE_STAMPS].position - self.position)
            # A stamp goes with its packet's first frame; that of an empty packet may come last.
            stop = self.position + count + (count == 0 or done + count == frames)
            own: list[Stamp] = []
            while waiting and waiting[0].position < stop and len(own) < PIECE_STAMPS:
                own.append(waiting.popleft())
            piece = self._encode(np.ascontiguousarray(samples[:, done : done + count]))
            self._records.add_piece(count, piece, own)
            self._pieces += 1
            self.position += count
            done += count

    def skip_to(self, position: int) -> None:
        """Leave a gap up to a frame, if that lies ahead. A block that starts there records it."""
        if position > self.position:
            self._close_block()
            self.position = position
            self._make_room()

    def finish(self) -> None:
        self._close_block()
        self._records.finish()

    def _coders(self) -> tuple[PieceEncoder, PieceDecoder]:
        with blamed_on(self._plugin):
            coders = self._plugin.worker.pieces(self._leads)
        if coders is None:
            raise BrokenPluginError(f"{self._plugin} promises pieces but has none; choose another")
        return coders

    def _make_room(self) -> int:
        """See to it that a block is open and not full, and return how many frames it takes."""
        records = self._records
        if records.block is not None and (
            records.block.frames >= self._block_frames
            or self._pieces >= _BLOCK_PIECES
            or records.size - self._block_start >= _BLOCK_BYTES
        ):
            self._close_block()
        if records.block is None:
            self._decoder, self._pieces, self._block_start = self._coders()[1], 0, records.size
            records.open_block(self.position, self._plugin.reference)
        assert records.block is not None
        return self._block_frames - records.block.frames

    def _close_block(self) -> None:
        if self._records.block is not None:
            decoded, self._decoded = self._decoded, []
            self._records.close_block(sample_check(np.hstack(decoded)) if decoded else None)

    def _encode(self, samples: Samples) -> bytes:
        """Return a piece that has been decoded again and found within its bound."""
        if not samples.size:
            return b""
        errors = self._allowed_errors(samples)
        with blamed_on(self._plugin):
            piece = bytes(self._encoder.encode(samples, errors, first=not self._decoded))
            try:
                decoded = self._decoder.decode(piece, samples.shape[1])
            except DamagedError:
                decoded = samples[:0]
            alike = (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype)
        if not alike or (np.abs(decoded - samples.astype(np.int64)).max(axis=1) > errors).any():
            raise BrokenPluginError(
                f"{self._plugin} does not give back the frames from {self.position} on as it "
                "should; they were not stored, so choose another codec"
            )
        self._decoded.append(decoded)
        return piece

    def _allowed_errors(self, samples: Samples) -> list[int]:
        """A lead is exact in a piece where an error could leave its range or touch `invalid`."""
        if not any(self._errors):
            return self._errors
        wide = samples.astype(np.int64)
        room = np.minimum(wide.min(axis=1) - self._range.low, self._range.high - wide.max(axis=1))
        if self._range.invalid is not None:
            room = np.minimum(room, np.abs(wide - self._range.invalid).min(axis=1) - 1)
        return [e if e <= most else 0 for e, most in zip(self._errors, room.tolist(), strict=True)]
