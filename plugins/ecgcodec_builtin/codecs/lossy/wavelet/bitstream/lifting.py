"""The CDF 9/7 wavelet as integer lifting, exactly invertible (spec/codecs/wavelet.md)."""

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import band_of
from ecgcodec_builtin.integers import Integers

# The lifting factors of Daubechies and Sweldens (1998), times 4096.
_ALPHA, _BETA, _GAMMA, _DELTA = -6497, -217, 3616, 1817


def analyse(series: Integers, levels: int) -> Integers:
    """Return the wavelet coefficients of a series."""
    row = np.array(series, dtype=np.int64)
    _analyse(row, levels, np.empty(len(row) // 2, dtype=np.int64))
    return row


def synthesise(coefficients: Integers, levels: int) -> Integers:
    """Return the series that has these coefficients."""
    row = np.array(coefficients, dtype=np.int64)
    _synthesise(row, levels, np.empty((len(row) + 1) // 2, dtype=np.int64))
    return row


@kernel(forceinline=True)
def _lift(sign: int, factor: int, target: Integers, source: Integers, lag: int) -> None:
    """target[i] += sign * ((factor * (source[i - lag] + source[i - lag + 1]) + 2048) >> 12).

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


@kernel
def _analyse(row: Integers, levels: int, spare: Integers) -> None:
    """Split in place, level by level: gather the even and the odd values, then lift them."""
    for number in range(levels, 0, -1):
        band = band_of(len(row), levels, number)
        if band.stop < 2:
            continue
        low, high = row[: band.start], row[band.start : band.stop]
        for index in range(len(high)):
            spare[index] = row[np.uint64(2 * index + 1)]
        for index in range(len(low)):
            low[index] = row[np.uint64(2 * index)]
        for index in range(len(high)):
            high[index] = spare[index]
        _lift(1, _ALPHA, high, low, 0)
        _lift(1, _BETA, low, high, 1)
        _lift(1, _GAMMA, high, low, 0)
        _lift(1, _DELTA, low, high, 1)


@kernel
def _synthesise(row: Integers, levels: int, spare: Integers) -> None:
    """Merge in place, level by level: undo the lifting, then interleave the halves."""
    for number in range(1, levels + 1):
        band = band_of(len(row), levels, number)
        if band.stop < 2:
            continue
        low, high = row[: band.start], row[band.start : band.stop]
        _lift(-1, _DELTA, low, high, 1)
        _lift(-1, _GAMMA, high, low, 0)
        _lift(-1, _BETA, low, high, 1)
        _lift(-1, _ALPHA, high, low, 0)
        for index in range(len(low)):
            spare[index] = low[index]
        for index in range(len(high)):
            row[np.uint64(2 * index + 1)] = high[index]
            row[np.uint64(2 * index)] = spare[index]
        if band.stop & 1:
            row[band.stop - 1] = spare[band.start - 1]
