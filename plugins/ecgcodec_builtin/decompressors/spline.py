"""The `spline` decompressor: cubic Hermite pieces with the slopes of Fritsch and Butland.

Compressors keep points close together on the QRS complex and far apart beside it, where a
natural spline would swing widely.
"""

from ecgcodec.recording import Samples
from ecgcodec.registry import Decompressor, Points
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.decompressors.frames import fill_between
from ecgcodec_builtin.integers import Integers

_BITS = 22
_ONE = 1 << _BITS


class Spline(Decompressor):
    def expand(self, points: Points, options: object) -> Samples:
        return fill_between(points, _draw_cubics)


@kernel
def _bend(positions: Integers, values: Integers, own: int, other: int) -> int:
    """Return the slope where two intervals meet over the slope of `own`, less one."""
    if other < 0 or other == len(positions) - 1:
        return 0
    ours = (values[own + 1] - values[own]) * (positions[other + 1] - positions[other])
    theirs = (values[other + 1] - values[other]) * (positions[own + 1] - positions[own])
    if ours == 0 or theirs == 0 or (ours > 0) != (theirs > 0):
        return -_ONE
    ours, theirs = abs(ours), abs(theirs)
    while ours + theirs >= 1 << 38:
        ours, theirs = ours >> 1, theirs >> 1
    return int(2 * _ONE * theirs // (ours + theirs)) - _ONE


@kernel
def _draw_cubics(positions: Integers, values: Integers, samples: Integers) -> None:
    for index in range(len(positions) - 1):
        first, level = positions[index], values[index]
        length, rise = positions[index + 1] - first, values[index + 1] - level
        leaving = _bend(positions, values, index, index - 1)
        arriving = _bend(positions, values, index, index + 1)
        for step in range(1, length):
            gone = (step << _BITS) // length
            lean = (leaving * (_ONE - gone) - arriving * gone) >> _BITS
            share = gone + ((((gone * (_ONE - gone)) >> _BITS) * lean) >> _BITS)
            samples[first + step] = level + ((rise * share + _ONE // 2) >> _BITS)
