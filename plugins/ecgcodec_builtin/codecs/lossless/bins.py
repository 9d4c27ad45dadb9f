"""The encoder's estimate of how wide each value's bin is (default.md, Bins).

Rescaling and imperfect converters make some values far more common than their neighbours.
"""

import numpy as np

from .lanes import Ints, Longs
from .rows import MAX_LEVEL

_REACH = 256
_SMOOTHING = np.convolve(np.ones(5), np.convolve(np.ones(5), np.ones(7))) / 175
_NONE = np.zeros(0, np.int64)
MIN_COUNT = 5.0
COST = 2.0


def find_bins(indices: Ints, top: int) -> tuple[int, int, Longs]:
    """Return the first uneven bin, a unit, and the bins' levels in it: none if they do not pay."""
    frames = len(indices)
    if frames < 1000 or not 8 <= top < 1 << 17:
        return 0, 1, _NONE
    early = np.bincount(indices[: frames // 2], minlength=top + 1)
    late = np.bincount(indices[frames // 2 :], minlength=top + 1)
    counts = early + late
    middle = int(counts.cumsum().searchsorted(frames // 2))
    window = slice(max(middle - _REACH, 1), min(middle + _REACH, top))
    counts, early = counts[window], early[window]
    if len(counts) < len(_SMOOTHING):
        return 0, 1, _NONE
    expected = np.convolve(counts, _SMOOTHING, "same")
    common = (expected > MIN_COUNT).nonzero()[0]
    if len(common) < 8:
        return 0, 1, _NONE
    core = slice(common[0], common[-1] + 1)
    early_excess = (early - np.convolve(early, _SMOOTHING, "same"))[core]
    counts, expected = counts[core], expected[core] + 0.01
    excess = counts - expected
    # A lead that dwells on a value also piles up counts, but not in both halves of the block.
    shared = 4 * float((early_excess * (excess - early_excess) / (expected + 1)).sum())
    if 0.72 * shared < COST * len(counts) + 100:
        return 0, 1, _NONE
    variance = shared / float(expected.sum())
    chance = max(float((excess * excess / expected).sum()) - shared, 0) / len(counts)
    prior = max(chance, 0.5) / variance * 0.5
    unit = 2 if variance > 0.1 and frames < 30000 else 1
    levels = np.rint(np.sqrt((counts + prior) / (expected + prior)) * (8 / unit)).astype(np.int64)
    return window.start + core.start, unit, np.minimum(np.maximum(levels, 1), MAX_LEVEL // unit)
