"""Choose the few weights between leads that pay for their own bits."""

from collections.abc import Sequence

import numpy as np

from ecgcodec_builtin.codecs.lossy.channel import Floats, Integers
from ecgcodec_builtin.codecs.lossy.lifting import Band
from ecgcodec_builtin.codecs.lossy.planes import MAX_WEIGHT, WEIGHT_BITS
from ecgcodec_builtin.codecs.lossy.sparse_fit import sparse_fit

_GROUP_SIZE = 400.0  # significant coefficients that are worth weights of their own
_PATCH = 8  # coefficients that share an estimate of their variance


def choose_weights(
    target: Integers, references: Sequence[Integers], layout: Sequence[Band], step: float
) -> Integers:
    """Return (references, bands) weights that are constant over runs of bands."""
    weights = np.zeros((len(references), len(layout)), dtype=np.int64)
    if not references:
        return weights
    moments = np.array([_moments([*references, target], band, step) for band in layout])
    remaining = moments[::-1, -1, -1].cumsum()[::-1]
    first = 0
    for stop in range(1, len(layout) + 1):
        gathered = moments[first:stop].sum(axis=0)
        if stop == len(layout) or min(gathered[-1, -1], remaining[stop]) >= _GROUP_SIZE:
            count = gathered[-1, -1]
            fitted = sparse_fit(gathered, count, WEIGHT_BITS, MAX_WEIGHT, floor=count / 100)
            weights[:, first:stop] = fitted[:, None]
            first = stop
    return weights


def _moments(series: Sequence[Integers], band: Band, step: float) -> Floats:
    """Return the products of the series, the last being the target, over its local variance.

    Bits go with the logarithm of the variance, so a quiet stretch counts as much as a loud one.
    """
    rows = np.array([values[band.span] for values in series], dtype=np.float64)
    if rows.shape[1] == 0:
        return np.zeros((len(rows), len(rows)))
    if band.start == 0 and band.level:
        rows = np.diff(rows, axis=1, prepend=rows[:, :1])  # as the approximation is coded
    energy = np.add.reduceat(rows[-1] ** 2, np.arange(0, rows.shape[1], _PATCH)) / _PATCH
    spread = np.sqrt(energy + 0.2 * (step * band.gain / 4096) ** 2 + 1)
    rows /= np.repeat(spread, _PATCH)[: rows.shape[1]]
    return rows @ rows.T
