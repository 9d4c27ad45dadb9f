"""The sample-by-sample loops of `fast` (spec/codecs/fast.md, "Decoding a run").

`rows` is flat: one row a lead, with ORDER values before it and one after. A run is `count` values
from `start`. `first` and `second` lead from a value to the same frame of its two references.
Indices are cast to unsigned, which spares numba's test for negative ones.
"""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.fast.tables import ESCAPE, SCALE_LIMIT, STATE_BITS, STATES
from ecgcodec_builtin.codecs.fast.vectors import dot_fours, load_word

#: A regime's weights: own lags 10 to 3, lags 2 to -1 of each reference, own lags 2 and 1, a bias.
ORDER = 10
TAPS = 18
STRIDE = 20
#: What `settings` holds. The last three are carried from one run of a lead to the next.
SHIFT, CALM, BUSY, SCALE, ACTIVITY, LEVEL = range(6)

Int32 = NDArray[np.int32]
Int64 = NDArray[np.int64]

_loop = kernel(_nrt=False, error_model="numpy")


@kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True)
def _predict(rows: Int32, at: int, first: int, second: int, weights: Int32, regime: int) -> int:
    """The weighted sum of a value's neighbours, wrapped to 32 bits.

    The two newest stay out of the vector load, which would wait for their stores.
    """
    total = (
        dot_fours(weights, regime, rows, (at - 10, at - 6, at + first - 2, at + second - 2))
        + int(weights[uint64(regime + 16)]) * int(rows[uint64(at - 2)])
        + int(weights[uint64(regime + 17)]) * int(rows[uint64(at - 1)])
        + int(weights[uint64(regime + 18)])
    )
    return (total + 0x80000000 & 0xFFFFFFFF) - 0x80000000


@_loop
def fold_run(
    rows: Int32,
    start: int,
    first: int,
    second: int,
    weights: Int32,
    settings: Int64,
    contexts: Int32,
    folded: Int64,
) -> tuple[int, int]:
    """Fill `folded` with residue << 24 | raw bits << 16 | table row. Returns scale and activity."""
    shift, calm, busy = int(settings[SHIFT]), int(settings[CALM]), int(settings[BUSY])
    scale, activity = int(settings[SCALE]), int(settings[ACTIVITY])
    for frame in range(len(folded)):
        at = start + frame
        regime = STRIDE * ((activity > calm) + (activity > busy))
        halves = _predict(rows, at, first, second, weights, regime) >> shift
        activity += 8 * abs(int(rows[uint64(at - 1)])) - (activity >> 2)
        residue = (int(rows[uint64(at)]) - (halves >> 1) + 0x7FFFFFFF & 0xFFFFFFFF) - 0x80000000
        residue ^= (halves & 1) - 1
        residue = residue << 1 ^ residue >> 63
        reduced, raw = scale >> 3, 0
        while reduced >= SCALE_LIMIT:
            reduced >>= 1
            raw += 1
        folded[uint64(frame)] = residue << 24 | raw << 16 | int(contexts[uint64(reduced)])
        scale += 32 * residue - (scale >> 3)
    return scale, activity


@_loop
def write_run(
    folded: Int64,
    alphabets: Int32,
    spans: Int64,
    encoding: NDArray[np.int16],
    words: NDArray[np.uint16],
    end: int,
    state: int,
    bits: int,
    held: int,
) -> tuple[int, int, int, int]:
    """Put a run in front of `words[end:]`, last value first. A value takes up to three words.

    `bits` has the `held` bits that do not fill a word yet. Returns the last four arguments anew.
    """
    for frame in range(len(folded) - 1, -1, -1):
        entry = int(folded[uint64(frame)])
        symbol, row = entry >> 24, entry & 0xFFFF
        alphabet = int(alphabets[uint64(row >> STATE_BITS)])
        if entry & 0xFF0000 or symbol >= alphabet:
            width = entry >> 16 & 255
            extra = symbol & (1 << width) - 1
            if symbol >> width >= alphabet:
                extra = symbol - (alphabet << width)
                nibbles = 0
                while extra >> width + 4 * nibbles + 4:
                    nibbles += 1
                extra = extra << 3 | nibbles
                symbol, width = alphabet, width + 4 * nibbles + 7
            else:
                symbol >>= width
            bits = bits << width | extra
            held += width
            while held >= 16:
                held -= 16
                end -= 1
                words[uint64(end)] = bits >> held & 0xFFFF
        span = int(spans[uint64((row >> 2) + symbol)])
        width = (state - 2 * STATES + (span & 0xFFFFFFFF)) >> 16
        bits = (bits & 0xFFFF) << width | state & (1 << width) - 1
        held += width
        state = int(encoding[uint64((state >> width) + (span >> 32))])
        words[uint64(end - 1)] = bits >> (held & 15) & 0xFFFF
        end -= held >> 4
        held &= 15
        bits &= 0xFFFF
    return end, state, bits, held


@_loop
def read_run(
    rows: Int32,
    start: int,
    first: int,
    second: int,
    weights: Int32,
    settings: Int64,
    contexts: Int32,
    alphabets: Int32,
    decoding: Int32,
    data: NDArray[np.uint8],
    limit: int,
    position: int,
    state: int,
    sums: Int32,
) -> tuple[int, int]:
    """Decode a run into `rows` and its running sum into `sums`. Returns position and state.

    Positions are in bits. From a position up to `limit`, it reads no further than STATE_BITS a
    value and eight bytes beyond `limit`.
    """
    shift, calm, busy = int(settings[SHIFT]), int(settings[CALM]), int(settings[BUSY])
    scale, activity, level = int(settings[SCALE]), int(settings[ACTIVITY]), int(settings[LEVEL])
    for frame in range(len(sums)):
        at = start + frame
        reduced, raw = scale >> 3, 0
        while reduced >= SCALE_LIMIT:
            reduced >>= 1
            raw += 1
        row = int(contexts[uint64(reduced)])
        entry = int(decoding[uint64(row + state)])
        residue, width = entry >> 8 & 255, entry & 255
        word = load_word(data, position >> 3) >> (position & 7)
        state = (entry >> 16) + (word & (1 << width) - 1)
        position += width
        if raw or residue == ESCAPE:
            word >>= width
            residue <<= raw
            if residue >> raw == ESCAPE:
                residue = int(alphabets[uint64(row >> STATE_BITS)]) << raw
                raw = min(raw + 4 * (word & 7) + 4, 35)
                word >>= 3
                position += 3
            residue = residue + (word & (1 << raw) - 1) & 0xFFFFFFFF
            position = min(position + raw, limit)
        scale += 32 * residue - (scale >> 3)
        regime = STRIDE * ((activity > calm) + (activity > busy))
        halves = _predict(rows, at, first, second, weights, regime) >> shift
        activity += 8 * abs(int(rows[uint64(at - 1)])) - (activity >> 2)
        value = (halves >> 1) + 1 + (residue >> 1 ^ -(residue & 1) ^ (halves & 1) - 1)
        rows[uint64(at)] = (value + 0x80000000 & 0xFFFFFFFF) - 0x80000000
        level = level + value & 0xFFFFFFFF
        sums[uint64(frame)] = (level ^ 0x80000000) - 0x80000000
    settings[SCALE], settings[ACTIVITY] = scale, activity
    return position, state
