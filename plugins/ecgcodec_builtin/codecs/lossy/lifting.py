"""The CDF 9/7 wavelet as integer lifting, exactly invertible (spec/codecs/wavelet.md).

A transformed series holds its approximation band first, then the details from coarse to fine.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.channel import Integers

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
    series = np.empty_like(coefficients)
    spare = np.empty((len(series) + 1) // 2, dtype=np.int64)
    _synthesise(coefficients, band_table(len(series), levels), series, spare)
    return series


@inline_kernel
def _lift(factor: int, one: int, other: int) -> int:
    return (factor * (one + other) + 2048) >> 12


@inline_kernel
def _mirror(position: int, length: int) -> int:
    """Reflect a position at the first and the last of at least two values until it is inside."""
    while not 0 <= position < length:
        position = -position if position < 0 else 2 * (length - 1) - position
    return position


@inline_kernel
def _analyse(values: Integers, table: Integers, high: Integers) -> None:
    """Split in place, level by level: lift the interleaved values, then gather each half."""
    for number in range(len(table) - 1, 0, -1):
        lows, length = table[number, START], table[number, STOP]
        if length < 2:
            continue
        for factor, first in ((_ALPHA, 1), (_BETA, 0), (_GAMMA, 1), (_DELTA, 0)):
            for place in range(first, length, 2):
                after = place + 1 if place + 1 < length else place - 1
                one, other = values[np.uint64(abs(place - 1))], values[np.uint64(after)]
                values[np.uint64(place)] += _lift(factor, one, other)
        for index in range(length - lows):
            high[index] = values[np.uint64(2 * index + 1)]
        for index in range(lows):
            values[index] = values[np.uint64(2 * index)]
        for index in range(length - lows):
            values[np.uint64(lows + index)] = high[index]


@inline_kernel
def _synthesise(coefficients: Integers, table: Integers, series: Integers, spare: Integers) -> None:
    """Merge level by level, back and forth between two arrays, so as to end in `series`."""
    low, merged = (series, spare) if len(table) & 1 else (spare, series)
    for index in range(table[0, STOP]):
        low[index] = coefficients[index]
    for number in range(1, len(table)):
        lows, length = table[number, START], table[number, STOP]
        if length < 2:
            merged[0] = low[0]
        else:
            _merge(low, coefficients[lows:length], merged[:length])
        low, merged = merged, low


@inline_kernel
def _merge(low: Integers, high: Integers, merged: Integers) -> None:
    """Undo all four lifting steps in one pass; each runs a little behind the one before."""
    length = len(merged)
    odd = even_once = odd_once = even_twice = 0
    for pair in range(-2, len(high) + 2):
        inside = 2 <= pair < len(high)
        at_low = pair if inside else _mirror(2 * pair, length) >> 1
        at_high = pair if inside else _mirror(2 * pair + 1, length) >> 1
        next_odd = int(high[np.uint64(at_high)])
        next_even_once = int(low[np.uint64(at_low)]) - _lift(_DELTA, odd, next_odd)
        next_odd_once = odd - _lift(_GAMMA, even_once, next_even_once)
        next_even_twice = even_once - _lift(_BETA, odd_once, next_odd_once)
        if inside or 0 <= 2 * pair - 2 < length:
            merged[np.uint64(2 * pair - 2)] = next_even_twice
        if inside or pair >= 2:
            merged[np.uint64(2 * pair - 3)] = odd_once - _lift(_ALPHA, even_twice, next_even_twice)
        odd, even_once = next_odd, next_even_once
        odd_once, even_twice = next_odd_once, next_even_twice
