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
from ecgcodec_builtin.codecs.fast.vectors import load_fours, load_word, shift_in
from ecgcodec_builtin.codecs.simd import lanes

#: A regime's weights: own lags 10 to 3, lags 2 to -1 of each reference, own lags 2 and 1, a bias.
ORDER = 10
TAPS = 18
STRIDE = 20
#: What `settings` holds. The last three are carried from one run of a lead to the next.
SHIFT, CALM, BUSY, SCALE, ACTIVITY, LEVEL = range(6)

Int32 = NDArray[np.int32]
Int64 = NDArray[np.int64]

_loop = kernel(_nrt=False, error_model="numpy")


@_loop
def fold_run(
    rows: Int32,
    start: int,
    first: int,
    second: int,
    weights: Int32,
    settings: Int64,
    regimes: Int32,
    totals: Int32,
    residues: Int32,
) -> None:
    """Fill `residues` with what `read_run` must add to its predictions, folded to 32 bits.

    Unlike the decoder, it knows all values. So it takes a tile of frames, as long as the work
    arrays `regimes` and `totals`, and adds two taps at a time in loops that become vector code.
    """
    shift, calm, busy = int(settings[SHIFT]) & 15, int(settings[CALM]), int(settings[BUSY])
    activity = int(settings[ACTIVITY])
    for tile in range(0, len(residues), len(totals)):
        at, count = start + tile, min(len(totals), len(residues) - tile)
        for frame in range(count):
            regimes[uint64(frame)] = (activity > calm) + (activity > busy)
            totals[uint64(frame)] = weights[18]
            # The product comes first because it widens: numba's abs(-2**31) stays negative.
            activity += abs(8 * int(rows[uint64(at + frame - 2)])) - (activity >> 2)
        for tap in range(0, TAPS, 2):
            lags = (-10, -10, first - 10, second - 14, -18)
            origin = at + tap + lags[tap >> 2]
            a0, a1, a2 = weights[tap], weights[tap + STRIDE], weights[tap + 2 * STRIDE]
            b0, b1, b2 = weights[tap + 1], weights[tap + STRIDE + 1], weights[tap + 2 * STRIDE + 1]
            for frame in range(count if a0 | a1 | a2 | b0 | b1 | b2 else 0):
                regime = regimes[uint64(frame)]
                a = a0 if regime == 0 else a1 if regime == 1 else a2
                b = b0 if regime == 0 else b1 if regime == 1 else b2
                total = int(totals[uint64(frame)]) + int(a) * int(rows[uint64(origin + frame)])
                total += int(b) * int(rows[uint64(origin + frame + 1)])
                totals[uint64(frame)] = (total + 0x80000000 & 0xFFFFFFFF) - 0x80000000
        for frame in range(count):
            halves = int(totals[uint64(frame)]) >> shift
            residue = int(rows[uint64(at + frame)]) - (halves >> 1) - 1 ^ (halves & 1) - 1
            residue = residue << 1 ^ -(residue >> 31 & 1)
            residues[uint64(tile + frame)] = (residue + 0x80000000 & 0xFFFFFFFF) - 0x80000000
    settings[ACTIVITY] = activity


@_loop
def write_run(
    residues: Int32,
    settings: Int64,
    scales: Int64,
    contexts: Int32,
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
    scale = int(settings[SCALE])
    for frame in range(len(residues)):
        scales[uint64(frame)] = scale >> 3
        scale += 32 * (int(residues[uint64(frame)]) & 0xFFFFFFFF) - (scale >> 3)
    settings[SCALE] = scale
    for frame in range(len(residues) - 1, -1, -1):
        symbol = int(residues[uint64(frame)]) & 0xFFFFFFFF
        reduced, width = int(scales[uint64(frame)]), 0
        while reduced >= SCALE_LIMIT:
            reduced >>= 1
            width += 1
        row = int(contexts[uint64(reduced)])
        alphabet = int(alphabets[uint64(row >> STATE_BITS)])
        if width or symbol >= alphabet:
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
    expected, last, before = scale >> 3, int(rows[start - 1]), int(rows[start - 2])
    calm, busy = min(calm, busy), max(calm, busy)
    # Older values stay in a register: a vector load would wait for their stores to finish.
    older = lanes.load(rows, start - ORDER)
    for frame in range(len(sums)):
        at = start + frame
        reduced, raw = expected, 0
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
        # This is the new scale >> 3, by a shorter path: the next lookup waits for it.
        scale -= expected
        expected = (scale >> 3) + 4 * residue
        scale += 32 * residue
        regime = 2 * STRIDE if activity > busy else STRIDE if activity > calm else 0
        terms = load_fours(rows, at + first - 2, at + second - 2) * lanes.load(weights, regime + 8)
        total = lanes.total(terms + older * lanes.load(weights, regime)) + (
            int(weights[uint64(regime + 16)]) * before
            + int(weights[uint64(regime + 17)]) * last
            + int(weights[uint64(regime + 18)])
        )
        older = shift_in(older, before)
        halves = (total + 0x80000000 & 0xFFFFFFFF) - 0x80000000 >> shift
        # The newest value is left out, so that the choice of weights need not wait for it.
        activity += abs(8 * before) - (activity >> 2)
        distance = residue >> 1 ^ -(residue & 1)
        value = (halves >> 1) + (distance + 1 if halves & 1 else -distance)
        before, last = last, (value + 0x80000000 & 0xFFFFFFFF) - 0x80000000
        rows[uint64(at)] = last
        level = level + last & 0xFFFFFFFF
        sums[uint64(frame)] = (level ^ 0x80000000) - 0x80000000
    settings[SCALE], settings[ACTIVITY] = scale, activity
    return position, state
