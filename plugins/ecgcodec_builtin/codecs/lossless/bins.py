"""The encoder's estimate of how wide each value's bin is (default.md, Bins).

Rescaling and imperfect converters make some values far more common than their neighbours.
"""

from typing import NamedTuple

import numpy as np

from ..simd.lanes import Floats, Ints, Longs, bound, load, loop, peek, poke, total
from .edges import MAX_LEVEL

_REACH = 256
_MARGIN = 8
_SMOOTHING = np.array([1, 3, 6, 10, 15, 19, 22, 23, 22, 19, 15, 10, 6, 3, 1, 0], np.float32) / 175
_MIN_COUNT = 5.0
_BITS_PER_LEVEL = 2.0


class Bins(NamedTuple):
    """From value `first` on, bins are (unit * level) ** 2 64ths of a count wide."""

    first: int = 0
    unit: int = 1
    levels: Longs = np.zeros(0, np.int64)


def find_bins(indices: Ints, top: int) -> tuple[Bins, float]:
    """Return a lead's uneven bins, none if they do not pay, and about how many bits they save."""
    if len(indices) < 1000 or not 8 <= top < 1 << 17:
        return Bins(), 0
    found = np.zeros(2 * _REACH + 3, np.int64)
    saved = _estimate(indices, top, np.zeros(4 * (top + 1 + 2 * _MARGIN), np.float32), found)
    first, unit, count = found[:3].tolist()
    return Bins(first, unit, found[3 : 3 + count]), saved


@loop
def _estimate(indices: Ints, top: int, counts: Floats, found: Longs) -> float:
    """Write the first bin, the unit, the number of bins and their levels to `found`.

    `counts` holds the histograms of the lead's two halves, then each of them smoothed.
    """
    frames, pitch = len(indices), len(counts) >> 2
    for frame in range(frames):
        at = _MARGIN + peek(indices, frame) + (pitch if 2 * frame >= frames else 0)
        poke(counts, at, peek(counts, at) + 1)
    middle, seen = _MARGIN, 0.0
    while 2 * seen < frames and middle < _MARGIN + top:
        seen += peek(counts, middle) + peek(counts, pitch + middle)
        middle += 1

    # A lead that dwells on a value also piles up counts, but not in both halves of the block.
    first = end = 0
    shared = smooth = squares = weight = before = 0.0
    for at in range(max(middle - _REACH, _MARGIN + 1), min(middle + _REACH, _MARGIN + top)):
        for half in (at, pitch + at):
            terms = load(counts, half - 7) * load(_SMOOTHING, 0)
            poke(
                counts,
                2 * pitch + half,
                total(terms + load(counts, half + 1) * load(_SMOOTHING, 8)),
            )
        early, late = peek(counts, 2 * pitch + at), peek(counts, 3 * pitch + at)
        if early + late > _MIN_COUNT:
            expected = early + late
            early, late = peek(counts, at) - early, peek(counts, pitch + at) - late
            shared += 4 * early * late / (expected + 1)
            smooth, before = smooth + 4 * before * late / (expected + 1), early
            squares += (early + late) * (early + late) / expected
            first, end, weight = first or at, at + 1, weight + expected
    # Nor is a sharp peak, whose neighbours are in excess together, a matter of bins.
    saved = 0.72 * (shared - 2 * max(smooth, 0.0)) - _BITS_PER_LEVEL * (end - first) - 100
    if saved < 0:
        return 0.0

    variance = shared / weight
    prior = 0.5 * max((squares - shared) / (end - first), 0.5) / variance
    unit = 2 if variance > 0.1 and frames < 30000 else 1
    for at in range(first, end):
        count = peek(counts, at) + peek(counts, pitch + at) + prior
        width = count / (peek(counts, 2 * pitch + at) + peek(counts, 3 * pitch + at) + prior)
        poke(
            found, 3 + at - first, bound(int(np.sqrt(width) * 8 / unit + 0.5), 1, MAX_LEVEL // unit)
        )
    poke(found, 0, first - _MARGIN)
    poke(found, 1, unit)
    poke(found, 2, end - first)
    return saved
