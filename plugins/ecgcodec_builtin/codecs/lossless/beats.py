"""Which earlier beat each stretch of a block is predicted from (default.md, Beats)."""

from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit.entropy_kernels import Coder, Stream
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import WIDTH, Ints, Longs, bound, loop, peek, poke
from .fields import code_field, for_kernels
from .planes import MIN_LAG

MAX_DEPTH = 6
MAX_LAG = (1 << 25) - 1
"""Quarter frames."""
MIN_INTERVAL = 4 * 16
_SHARES = np.array([0, 32, 16, 11, 8, 6, 5])  # 32 / depth
_COUNTS, _INTERVAL, _BACK, _DEPTH = range(4)


class Beats(NamedTuple):
    """`found` has three numbers a beat: its position in quarter frames, how many beats back its
    model is, and of how many beats its average is.

    `lead_in` says how many frames before its position a beat's stretch starts at most.
    """

    found: Longs
    lead_in: int

    def write(self, frames: int) -> bytes:
        if not len(self.found):
            return b""
        fields = Fields.writer(len(self.found) + 2)
        _code(*for_kernels(fields), frames, *self)
        return fields.finish()

    @classmethod
    def read(cls, data: bytes, frames: int) -> "Beats":
        fields, room = Fields.reader(data), np.zeros(3 * (frames // 16), np.int64)
        count, lead_in = _code(*for_kernels(fields), frames, room, 0)
        return cls(room[: 3 * count], lead_in)

    def guide(self, frames: int) -> Ints:
        """Return for each chunk, from chunk -3, 64 * its lag + its beat's share."""
        guide = np.empty(frames // WIDTH + 7, np.int32)
        _fill_guide(guide, *self)
        return guide


@loop
def _code(
    coder: Coder, stream: Stream, models: Longs, frames: int, found: Longs, lead_in: int
) -> tuple[int, int]:
    """Write the beats, or read them. Return their count and the lead-in."""
    count = code_field(coder, stream, models, _COUNTS, len(found) // 3, 0, frames // 16)
    lead_in = code_field(coder, stream, models, _COUNTS, lead_in, 0, 1 << 16)
    position = interval = 0
    for at in range(0, 3 * count, 3):
        change = peek(found, at) - position - interval
        interval += code_field(coder, stream, models, _INTERVAL, change, -4 * frames, 4 * frames)
        position += interval
        if interval < MIN_INTERVAL or position > 4 * frames:
            raise DamagedError("beats are too close, or lie past the block's end")
        poke(found, at, position)
    for at in range(1, 3 * count, 3):
        poke(found, at, 1 + code_field(coder, stream, models, _BACK, peek(found, at) - 1, 0, count))
    for at in range(2, 3 * count, 3):
        most = bound(at // 3 + 1, 1, MAX_DEPTH)
        less = most - peek(found, at)
        less = code_field(coder, stream, models, _DEPTH, less, most - MAX_DEPTH, most - 1)
        poke(found, at, most - less)
    return count, lead_in


@loop
def _fill_guide(guide: Ints, found: Longs, lead_in: int) -> None:
    entry, done, before = 64 * MAX_LAG + 32, 0, 0
    for at in range(0, len(found), 3):
        position, model = peek(found, at), at - 3 * peek(found, at + 1)
        begin = 3 + ((position - bound(3 * (position - before) >> 3, 0, 4 * lead_in)) >> 5)
        for chunk in range(done, begin):
            poke(guide, chunk, entry)
        lag = position - peek(found, model) if model >= 0 else MAX_LAG
        entry = 64 * bound(lag, 4 * MIN_LAG, MAX_LAG) + peek(_SHARES, peek(found, at + 2))
        done, before = begin, position
    for chunk in range(done, len(guide)):
        poke(guide, chunk, entry)
