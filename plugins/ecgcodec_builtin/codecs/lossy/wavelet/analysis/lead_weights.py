"""Choose the few weights between leads that pay for their own bits."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.shared.sparse_fit import sparse_fit
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import band_of, bands
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import MAX_WEIGHT, WEIGHT_BITS
from ecgcodec_builtin.integers import Floats, Integers

_GROUP_SIZE = 400.0  # significant coefficients that are worth weights of their own
_PATCH = 8  # coefficients that share an estimate of their variance
_FREE_VARIANCE = 0.2  # in squared steps: about what the dead zone takes for nothing


def choose_weights(
    target: Integers, references: Sequence[Integers], levels: int, step: float
) -> Integers:
    """Return (references, bands) weights that are constant over runs of bands."""
    weights = np.zeros((len(references), levels + 1), dtype=np.int64)
    if not references:
        return weights
    layout, rows = bands(len(target), levels), np.array([*references, target], np.float64)
    if levels:
        rows[:, layout[0].span] = np.diff(rows[:, layout[0].span], prepend=rows[:, :1])
    counts = np.zeros(levels + 1)
    _whiten(rows, float(step), counts)
    first = 0
    for stop in range(1, levels + 2):
        count = sum(counts[first:stop])
        if stop > levels or min(count, sum(counts[stop:])) >= _GROUP_SIZE:
            part = rows[:, layout[first].start : layout[stop - 1].stop]
            fitted = sparse_fit(part @ part.T, count, WEIGHT_BITS, MAX_WEIGHT, floor=count / 100)
            weights[:, first:stop] = fitted[:, None]
            first = stop
    return weights


@kernel
def _whiten(rows: Floats, step: float, counts: Floats) -> None:
    """Divide all rows by the local spread of the last, and count its significant values by band.

    Bits go with the logarithm of the variance, so a quiet stretch counts as much as a loud one.
    """
    for number in range(len(counts)):
        band = band_of(rows.shape[1], len(counts) - 1, number)
        band_step = step * band.gain / 4096
        for start in range(band.start, band.stop, _PATCH):
            stop = min(start + _PATCH, band.stop)
            energy = 0.0
            for index in range(start, stop):
                energy += rows[-1, index] * rows[-1, index]
            variance = energy / _PATCH + _FREE_VARIANCE * band_step * band_step + 1
            counts[number] += energy / variance
            scale = 1 / math.sqrt(variance)
            for row in range(len(rows)):
                for index in range(np.uint64(start), np.uint64(stop)):
                    rows[row, index] *= scale
