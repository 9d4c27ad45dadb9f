"""The CDF 9/7 wavelet as integer lifting, exactly invertible (spec/codecs/wavelet.md).

A transformed series holds its approximation band first, then the details from coarse to fine.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.integers import Integers

MAX_LEVELS = 12
START, STOP, LEVEL, FIRST, GAIN = range(5)  # the columns of a band table

# The lifting factors of Daubechies and Sweldens (1998), times 4096.
_ALPHA, _BETA, _GAMMA, _DELTA = -6497, -217, 3616, 1817
# 4096 over the norm of each level's synthesis function: these make one step fit every band.
_DETAIL_GAINS = (4617, 4165, 3494, 2988, 2586, 2246, 1952, 1698, 1476, 1284, 1117, 971)
_APPROXIMATION_GAINS = (4096, 3593, 3052, 2627, 2278, 1979, 1721, 1497, 1301, 1132, 984, 856, 744)


class Band(NamedTuple):
    """A stretch of a transformed series. Value i of it lies at frame `first + (i << level)`."""

    start: int
    stop: int
    level: int
    first: int
    gain: int

    @property
    def span(self) -> slice:
        """Where the band lies in the series."""
        return slice(self.start, self.stop)


@lru_cache(maxsize=256)
def bands(length: int, levels: int) -> tuple[Band, ...]:
    """Return the bands of a series in the order they are stored."""
    ends = [-(-length >> level) for level in range(levels + 1)]
    details = [
        Band(ends[level], ends[level - 1], level, 1 << (level - 1), _DETAIL_GAINS[level - 1])
        for level in range(levels, 0, -1)
    ]
    return Band(0, ends[levels], levels, 0, _APPROXIMATION_GAINS[levels]), *details


@lru_cache(maxsize=256)
def band_table(length: int, levels: int) -> Integers:
    """Return the bands as rows of an array, for kernels."""
    return np.array(bands(length, levels), dtype=np.int64)


def analyse(series: Integers, levels: int) -> Integers:
    """Return the wavelet coefficients of a series."""
    coefficients = np.array(series, dtype=np.int64)
    _analyse(coefficients, band_table(len(series), levels), np.empty(len(series) // 2, np.int64))
    return coefficients


def synthesise(coefficients: Integers, levels: int) -> Integers:
    """Return the series that has these coefficients."""
    series = coefficients.copy()
    synthesise_in_place(series, levels, np.empty((len(series) + 1) // 2, dtype=np.int64))
    return series


def synthesise_in_place(values: Integers, levels: int, spare: Integers) -> None:
    """Turn coefficients into their series. `spare` has room for half of them, rounded up."""
    _synthesise(values, band_table(len(values), levels), spare)


@inline_kernel
def _lift(sign: int, factor: int, target: Integers, source: Integers, lag: int) -> None:
    """Add to or take from `target[i]` a share of `source[i - lag]` and the one after it.

    Mirroring a series at its ends repeats the first and the last value of each half.
    """
    inner = min(len(target) - lag, len(source) - 1)
    if lag:
        target[0] += sign * ((factor * 2 * int(source[0]) + 2048) >> 12)
    # Slices from 0 let the compiler use vectors.
    middle, following = target[lag : lag + inner], source[1:]
    for index in range(inner):
        middle[index] += sign * ((factor * (source[index] + following[index]) + 2048) >> 12)
    if lag + inner < len(target):
        target[lag + inner] += sign * ((factor * 2 * int(source[inner]) + 2048) >> 12)


@inline_kernel
def _analyse(values: Integers, table: Integers, spare: Integers) -> None:
    """Split in place, level by level: gather the even and the odd values, then lift them."""
    for number in range(len(table) - 1, 0, -1):
        lows, length = table[number, START], table[number, STOP]
        if length < 2:
            continue
        low, high = values[:lows], values[lows:length]
        for index in range(len(high)):
            spare[index] = values[np.uint64(2 * index + 1)]
        for index in range(len(low)):
            low[index] = values[np.uint64(2 * index)]
        for index in range(len(high)):
            high[index] = spare[index]
        for predict, update in ((_ALPHA, _BETA), (_GAMMA, _DELTA)):
            _lift(1, predict, high, low, 0)
            _lift(1, update, low, high, 1)


@inline_kernel
def _synthesise(values: Integers, table: Integers, spare: Integers) -> None:
    """Merge in place, level by level: undo the lifting, then interleave the halves."""
    for number in range(1, len(table)):
        lows, length = table[number, START], table[number, STOP]
        if length < 2:
            continue
        low, high = values[:lows], values[lows:length]
        for predict, update in ((_GAMMA, _DELTA), (_ALPHA, _BETA)):
            _lift(-1, update, low, high, 1)
            _lift(-1, predict, high, low, 0)
        for index in range(len(low)):
            spare[index] = low[index]
        for index in range(len(high)):
            values[np.uint64(2 * index + 1)] = high[index]
            values[np.uint64(2 * index)] = spare[index]
        if length & 1:
            values[length - 1] = spare[lows - 1]
