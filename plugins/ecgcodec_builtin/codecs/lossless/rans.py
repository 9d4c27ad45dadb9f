"""The asymmetric numeral system of Duda (2013) that holds the residues (default.md, Streams).

Symbols must be packed last to first, so an encoder collects them in the words. Each step has a
row of first slots and a row of slot counts, with a column for each stream. A count of 0 stands
for no symbol, and a negative one for a symbol after an escape.
"""

from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError

from ..simd.lanes import WIDTH, Ints, Longs, bound, loop, peek, poke, quotient, step
from .distribution import ESCAPE, RANGE_BITS

FLOOR = 1 << 31
SLOT_MASK = (1 << RANGE_BITS) - 1


class Streams(NamedTuple):
    """Each stream's state and its position in the words that all share."""

    states: Longs
    positions: Ints
    words: Ints
    decoding: bool
    ends: list[int]

    @classmethod
    def to_write(cls, steps: int, width: int) -> "Streams":
        states, positions = np.full(width, FLOOR, np.int64), np.zeros(width, np.int32)
        return cls(states, positions, np.zeros(2 * steps * width, np.int32), False, [])

    def pack(self, count: int) -> list[bytes]:
        """Return the first `count` streams."""
        # A symbol and its escape take at most 36 bits.
        steps = len(self.words) // (2 * len(self.states))
        room = steps + steps // 4 + 5
        packed = np.empty(count * room, np.int32)
        self.positions[:count] = ends = range(room, len(packed) + 1, room)
        _pack(self.states[:count], self.positions, self.words, packed)
        packed = packed.astype("<i4", copy=False)
        spans = zip(self.positions.tolist(), ends, strict=False)
        return [packed[begin:end].tobytes() for begin, end in spans]

    @classmethod
    def to_read(cls, data: bytes, lengths: list[int]) -> "Streams":
        """Return the streams in `data`. All but the last have their words counted in `lengths`."""
        begins = [0]
        for length in lengths:
            begins.append(begins[-1] + 2 + length)
        states = [int.from_bytes(data[4 * at : 4 * at + 8], "little", signed=True) for at in begins]
        if len(data) % 4 or 4 * begins[-1] + 8 > len(data) or min(states) < FLOOR:
            raise DamagedError("the residues are not whole streams that start with a state")
        spare = -len(begins) % WIDTH
        return cls(
            np.array(states + [FLOOR] * spare, np.int64),
            np.array([at + 2 for at in begins] + [0] * spare, np.int32),
            np.frombuffer(data, "<i4").astype(np.int32),
            True,
            [*begins[1:], len(data) // 4] + [0] * spare,
        )

    def check_ends(self) -> None:
        """Check that each decoder ended where its encoder began."""
        if set(self.states.tolist()) != {FLOOR} or self.positions.tolist() != self.ends:
            raise DamagedError("the residues do not end with the last sample")


@step
def code_slots(
    states: Longs, positions: Ints, words: Ints, decoding: bool, first: int, slots: int
) -> None:
    """Write or consume the symbol that owns these slots, where there is only one stream."""
    state, position = peek(states, 0), peek(positions, 0)
    if decoding:
        state = slots * (state >> RANGE_BITS) + (state & SLOT_MASK) - first
        low = (state - FLOOR) >> 63
        word = peek(words, bound(position, 0, len(words) - 1)) & 0xFFFFFFFF
        poke(states, 0, (state << (low & 32)) | (word & low))
        poke(positions, 0, position - low)
    else:
        poke(words, position, first)
        poke(words, position + 1, slots)
        poke(positions, 0, position + 2)


@step
def _put_word(packed: Ints, at: int, state: int) -> None:
    poke(packed, at, ((state & 0xFFFFFFFF) ^ FLOOR) - FLOOR)


@loop
def _pack(states: Longs, positions: Ints, symbols: Ints, packed: Ints) -> None:
    """Write each stream's words and then its state backwards from its position.

    The streams take turns, so that none waits for its division.
    """
    width = len(positions)
    for row in range(len(symbols) - 2 * width, -1, -2 * width):
        for stream in range(len(states)):
            first, slots = peek(symbols, row + stream), peek(symbols, row + width + stream)
            state, position = peek(states, stream), peek(positions, stream)
            while slots:
                # No branch: the processor could not predict when the state is full.
                full = (abs(slots) - 1 - (state >> (63 - RANGE_BITS))) >> 63
                _put_word(packed, position - 1, state)
                state, position = state >> (full & 32), position + full
                state += quotient(state, abs(slots)) * ((1 << RANGE_BITS) - abs(slots)) + first
                first, slots = ESCAPE, 4096 if slots < 0 else 0
            poke(states, stream, state)
            poke(positions, stream, position)
    for stream in range(len(states)):
        position = peek(positions, stream) - 2
        _put_word(packed, position, peek(states, stream))
        _put_word(packed, position + 1, peek(states, stream) >> 32)
        poke(positions, stream, position)
