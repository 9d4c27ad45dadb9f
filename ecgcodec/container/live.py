"""What a live block says: where it starts, its pieces and its time stamps (spec/live.md)."""

import io
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple

from construct import ConstructError

from ecgcodec.container import continuations, limits
from ecgcodec.container.blocks import StoredBlock
from ecgcodec.container.fields import (
    Int,
    Plugin,
    Text,
    Uint,
    pack_uint,
    read_exactly,
    read_uint,
    row,
)
from ecgcodec.errors import DamagedError
from ecgcodec.recording import PluginId

OPENING = row(position=Uint, gap=Uint, codec=Plugin)

_PIECES_SECTION = 11
_PIECE_HEAD = struct.Struct("<II")
_DOUBLE = struct.Struct("<d")
_STEP, _FLOAT, _TEXT = range(3)


class Stamp(NamedTuple):
    """A device's time for the packet of `frames` frames that starts at `position`."""

    position: int
    frames: int
    time: int | float | str


class Part(NamedTuple):
    """What one continuation holds."""

    frames: int
    piece: bytes
    stamps: Sequence[Stamp]


@dataclass
class LiveBlock:
    """`position` counts gaps too. The `gap` before it tells a marked gap from a lost block.

    `check` is None until the block is closed, and may stay so.
    """

    position: int
    gap: int
    codec: PluginId
    frames: int = 0
    parts: list[Part] = field(default_factory=list)
    check: int | None = None
    _clock: int = 0

    @property
    def stop(self) -> int:
        return self.position + self.frames

    @property
    def stamps(self) -> list[Stamp]:
        return [stamp for part in self.parts for stamp in part.stamps]

    def stored(self, start: int) -> StoredBlock:
        """Return it as any other block, which starts at this stored frame."""
        joined = b"".join(_PIECE_HEAD.pack(n, len(data)) + data for n, data, _ in self.parts if n)
        sections = {_PIECES_SECTION: joined}
        return StoredBlock(0, start, self.frames, self.codec, 0, self.check, sections)

    def add(self, frames: int, piece: bytes, stamps: Sequence[Stamp]) -> bytes:
        """Return the body of the next continuation."""
        parts = [pack_uint(2 * frames + bool(stamps)), pack_uint(len(stamps)) if stamps else b""]
        for position, count, time in stamps:
            parts.append(pack_uint(position - self.stop))
            if isinstance(time, int) and abs(time - self._clock) < 2**63 and abs(time) < 2**63:
                parts += pack_uint(4 * count + _STEP), Int.pack(time - self._clock)
                self._clock = time
            elif isinstance(time, float):
                parts += pack_uint(4 * count + _FLOAT), _DOUBLE.pack(time)
            else:
                parts += pack_uint(4 * count + _TEXT), Text.pack(str(time))
        self.frames += frames
        return b"".join((*parts, piece))

    def take(self, body: bytes) -> None:
        """The reverse of `add`, or of `closing`."""
        if body.startswith(continuations.CLOSING):
            if len(body) not in (1, 5):
                raise ConstructError("its end has a wrong length")
            self.check = int.from_bytes(body[1:], "little") if body[1:] else None
            return
        stream = io.BytesIO(body)
        frames, stamped = divmod(read_uint(stream), 2)
        stamps = [self._read_stamp(stream, frames) for _ in range(stamped and read_uint(stream))]
        piece = stream.read()
        if not frames and (piece or not stamps):
            raise ConstructError("a continuation has no frames")
        self.parts.append(Part(frames, piece, stamps))
        self.frames += frames

    def _read_stamp(self, stream: IO[bytes], frames: int) -> Stamp:
        offset, (count, kind) = read_uint(stream), divmod(read_uint(stream), 4)
        time: int | float | str
        if kind == _STEP:
            time = self._clock = self._clock + Int.read(stream)
        elif kind == _FLOAT:
            time = _DOUBLE.unpack(read_exactly(stream, _DOUBLE.size))[0]
        else:
            time = Text.read(stream)
        if offset > frames or kind > _TEXT or (isinstance(time, float) and not math.isfinite(time)):
            raise ConstructError("a time stamp is impossible")
        return Stamp(self.stop + offset, count, time)


def closing(check: int | None) -> bytes:
    """Return the body of the continuation that ends a block."""
    return continuations.CLOSING + (b"" if check is None else check.to_bytes(4, "little"))


def parse_live(body: bytes) -> LiveBlock:
    """Parse the body of a live record as `read_record` gives it: with its continuations."""
    stream = io.BytesIO(body)
    try:
        block = LiveBlock(*OPENING.read(stream))
        for part in continuations.bodies(body, stream.tell() + 4):
            block.take(part)
    except (ConstructError, UnicodeError) as error:
        reason = str(error).splitlines()[-1]
        raise DamagedError(f"a live block is malformed ({reason}); restore a backup") from None
    limits.check(block.frames, limits.BLOCK_SAMPLES, "frames in a block")
    limits.check(block.stop, limits.POSITION, "samples in one signal")
    return block
