"""The asymmetric numeral system of Duda (2013) that holds the residues (default.md, Residues).

A coder is its registers and an array of words. An encoder collects (first slot, slots) pairs in
the words, because they must be packed last to first.
"""

import numpy as np

from ecgcodec.errors import DamagedError

from .distribution import RANGE_BITS
from .lanes import Ints, Longs, guard, loop, peek, poke, quotient, step

STATE, POSITION, DECODING = range(3)
FLOOR = 1 << 31
SLOT_MASK = (1 << RANGE_BITS) - 1


def start_encoder(frames: int) -> tuple[Longs, Ints]:
    """Return an encoder for one lead, with room for an escape at every frame."""
    return np.zeros(3, np.int64), np.empty(4 * frames, np.int32)


def finish_encoders(leads: list[Ints]) -> bytes:
    """Pack the pairs of all leads into one stream."""
    registers = np.array([FLOOR, 0, 0], np.int64)
    parts = [pairs[_pack(registers, pairs) :] for pairs in reversed(leads)]
    words = b"".join(part.astype("<i4").tobytes() for part in reversed(parts))
    return int(registers[STATE]).to_bytes(8, "little") + words


def start_decoder(data: bytes) -> tuple[Longs, Ints]:
    """Return a decoder of `data`."""
    state = int.from_bytes(data[:8], "little")
    if len(data) < 8 or len(data) % 4 or not FLOOR <= state < 1 << 63:
        raise DamagedError("the residues do not start with a coder's state")
    words = np.frombuffer(data + bytes(4), "<i4", offset=8).astype(np.int32)
    return np.array([state, 0, 1], np.int64), words


def finish_decoder(registers: Longs, words: Ints) -> None:
    """Check that the decoder ended where the encoder began."""
    if registers[STATE] != FLOOR or registers[POSITION] != len(words) - 1:
        raise DamagedError("the residues do not end with the last sample")


@step
def code_slots(
    words: Ints, decoding: int, state: int, position: int, first: int, slots: int
) -> tuple[int, int]:
    """Write or consume the symbol that owns these slots. Return the new state and position."""
    if not decoding:
        poke(words, position, first)
        poke(words, position + 1, slots)
        return state, position + 2
    state = slots * (state >> RANGE_BITS) + (state & SLOT_MASK) - first
    # No branch: the processor could not predict when the state runs low.
    low = (state - FLOOR) >> 63
    word = peek(words, guard(position, 0, len(words) - 1)) & 0xFFFFFFFF
    return (state << (low & 32)) | (word & low), position - low


@loop
def _pack(registers: Longs, pairs: Ints) -> int:
    """Turn pairs into words, in place at the array's end, and return where those start."""
    state, end = peek(registers, STATE), len(pairs)
    for place in range(len(pairs) - 2, -1, -2):
        first, slots = peek(pairs, place), peek(pairs, place + 1)
        if state >> (63 - RANGE_BITS) >= slots:
            end -= 1
            poke(pairs, end, ((state & 0xFFFFFFFF) ^ FLOOR) - FLOOR)
            state >>= 32
        state += quotient(state, slots) * ((1 << RANGE_BITS) - slots) + first
    poke(registers, STATE, state)
    return end
