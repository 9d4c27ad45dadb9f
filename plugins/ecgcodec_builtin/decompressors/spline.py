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
def _tangent(positions: Integers, values: Integers, own: int, other: int) -> int:
    """Return the slope where two intervals meet over the slope of `own`, less one."""
    if other < 0 or other == len(positions) - 1:
        return 0
    own_slope = (values[own + 1] - values[own]) * (positions[other + 1] - positions[other])
    other_slope = (values[other + 1] - values[other]) * (positions[own + 1] - positions[own])
    if own_slope == 0 or other_slope == 0 or (own_slope > 0) != (other_slope > 0):
        return -_ONE
    own_slope, other_slope = abs(own_slope), abs(other_slope)
    while own_slope + other_slope >= 1 << 38:
        own_slope, other_slope = own_slope >> 1, other_slope >> 1
    return int(2 * _ONE * other_slope // (own_slope + other_slope)) - _ONE


@kernel
def _draw_cubics(positions: Integers, values: Integers, samples: Integers) -> None:
    for index in range(len(positions) - 1):
        first, level = positions[index], values[index]
        length, rise = positions[index + 1] - first, values[index + 1] - level
        start_tangent = _tangent(positions, values, index, index - 1)
        end_tangent = _tangent(positions, values, index, index + 1)
        for step in range(1, length):
            u = (step << _BITS) // length
            deviation = (start_tangent * (_ONE - u) - end_tangent * u) >> _BITS
            fraction = u + ((((u * (_ONE - u)) >> _BITS) * deviation) >> _BITS)
            samples[first + step] = level + ((rise * fraction + _ONE // 2) >> _BITS)
