"""The encoder's estimate of how wide each value's bin is (default.md, Bins).

Rescaling and imperfect converters make some values far more common than their neighbours.
"""

import ctypes
from ctypes import c_double, c_int, c_int32, c_uint8, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec import native

from ..bitstream.arrays import Indices
from ..bitstream.predictors import MAX_ROOT_WIDTH

_REACH = 256  # Values on each side of the median.
_SMOOTHING = np.array([1, 3, 6, 10, 15, 19, 22, 23, 22, 19, 15, 10, 6, 3, 1])
_MIN_COUNT = 5
_BITS_PER_BIN = 2


class Bins(NamedTuple):
    """From value `first` on, bins are (unit * root_width) ** 2 64ths of a count wide."""

    first: int = 0
    unit: int = 0
    root_widths: NDArray[np.uint8] = np.zeros(0, np.uint8)
    saved_bits: float = 0


class _Found(ctypes.Structure):
    """`found_bins`."""

    _fields_ = (
        ("saved_bits", c_double),
        ("first", c_int32),
        ("unit", c_int32),
        ("count", c_int32),
        ("root_widths", c_uint8 * (2 * _REACH)),
    )


def find_bins(values: Indices, max_value: int) -> Bins:
    """Return a lead's uneven bins, or none if they do not pay."""
    if len(values) < 1000 or not 8 <= max_value < 1 << 17:
        return Bins()
    if not native.path():
        return _estimate(values, max_value)
    found = _Found()
    estimate = native.function("find_bins", c_int, c_void_p, c_int32, c_int32, c_void_p)
    if not estimate(values.ctypes.data, len(values), max_value, ctypes.byref(found)):
        raise MemoryError
    root_widths = np.frombuffer(found.root_widths, np.uint8, found.count)
    return Bins(found.first, found.unit, root_widths, found.saved_bits)


def _total(terms: NDArray[np.float64]) -> float:
    return float(terms.cumsum()[-1])


def _estimate(values: Indices, max_value: int) -> Bins:
    """Compare the histogram with a smoothed one.

    A lead that dwells on a value also piles up counts, but not in both halves of the block.
    """
    halves = np.array(
        [np.bincount(half, minlength=max_value + 1) for half in np.array_split(values, 2)]
    )
    smoothed = np.array([np.convolve(half, _SMOOTHING)[7:-7] for half in halves]) / _SMOOTHING.sum()
    counts, expected = halves.sum(0), smoothed.sum(0)
    middle = min(int(counts.cumsum().searchsorted(len(values) / 2)) + 1, max_value)
    common = np.arange(max(middle - _REACH, 1), min(middle + _REACH, max_value))
    common = common[expected[common] > _MIN_COUNT]
    if not len(common):
        return Bins()
    first, end = int(common[0]), int(common[-1]) + 1
    (early, late), weights = (halves - smoothed)[:, common], expected[common]
    shared = _total(4 * early * late / (weights + 1))
    # Nor is a sharp peak, whose neighbours are in excess together, a matter of bins.
    smooth = _total(4 * np.append(0, early[:-1]) * late / (weights + 1))
    saved_bits = 0.72 * (shared - 2 * max(smooth, 0)) - _BITS_PER_BIN * (end - first) - 100
    if saved_bits < 0:
        return Bins()
    variance, squares = shared / _total(weights), _total((early + late) ** 2 / weights)
    prior = 0.5 * max((squares - shared) / (end - first), 0.5) / variance
    unit = 2 if variance > 0.1 and len(values) < 30000 else 1
    widths = (counts[first:end] + prior) / (expected[first:end] + prior)
    root_widths = (np.sqrt(widths) * 8 / unit + 0.5).clip(1, MAX_ROOT_WIDTH // unit)
    return Bins(first, unit, root_widths.astype(np.uint8), saved_bits)
