"""Choose a lead's predictor, knowing that it will see quantised samples."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.predictor import (
    MAX_WEIGHT,
    ORDER,
    REACH,
    TAPS,
    WEIGHT_BITS,
    Predictor,
)
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import FRACTION_BITS
from ecgcodec_builtin.codecs.lossy.shared.sparse_fit import sparse_fit
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Floats, Integers

_MOST_ROWS = 40_000
_RUN = 8  # neighbouring frames that share an estimate of their variance


def fit_predictor(residual: Integers, histories: Sequence[Integers], tolerance: int) -> Predictor:
    """Fit weights to a fixed-point residual, given the histories of the earlier leads."""
    frames = len(residual)
    offset = int(np.median(residual[:: 1 + frames // 2000])) >> FRACTION_BITS
    offset = min(max(offset, LOWEST), HIGHEST)
    own = np.append(np.zeros(ORDER, dtype=np.int64), residual - (offset << FRACTION_BITS))
    starts = np.arange(0, frames, _RUN * (1 + frames // _MOST_ROWS))
    chosen = (starts[:, None] + np.arange(_RUN)).ravel().clip(0, frames - 1)
    # A row for each input of the predictor, and last the value to predict.
    rows = np.empty((ORDER + TAPS * len(histories) + 1, len(chosen)))
    _gather(own, chosen, rows[:ORDER])
    for other, taps in zip(histories, rows[ORDER:-1].reshape(-1, TAPS, len(chosen)), strict=True):
        _gather(other[ORDER - REACH :], chosen, taps)
    _gather(own[ORDER:], chosen, rows[-1:])
    noise = tolerance * (tolerance + 1) / 3  # of rounding to steps of 2 * tolerance + 1
    # Rounding to the weights' last bit should cost less than storing one more would.
    bits = min(max(frames.bit_length() // 2 - 1, 4), WEIGHT_BITS)
    errors, scales = rows[-1] - rows[ORDER - 1], np.ones(len(chosen))
    for _ in range(2):
        # Bits go with the logarithm of the variance, so quiet stretches count as much as loud.
        variances = np.square(errors).reshape(-1, _RUN).mean(axis=1) + 2 * noise + 0.3
        scales, earlier = np.repeat(variances**-0.5, _RUN), scales
        rows *= scales / earlier
        moments = rows @ rows.T
        noise_power = noise * float(scales @ scales)
        moments[np.arange(ORDER), np.arange(ORDER)] += noise_power
        floor = 0.05 * float(scales @ scales)
        weights = sparse_fit(moments, frames, bits, MAX_WEIGHT >> (WEIGHT_BITS - bits), floor)
        errors = (rows[-1] - (weights / 2.0**bits) @ rows[:-1]) / scales
    return Predictor(tolerance, offset, WEIGHT_BITS - bits, weights << (WEIGHT_BITS - bits))


@kernel
def _gather(series: Integers, frames: Integers, rows: Floats) -> None:
    """Fill row i with the series, in counts, i places after each of the frames."""
    for lag in range(len(rows)):
        for column in range(len(frames)):
            rows[lag, column] = series[np.uint64(frames[column] + lag)] / (1 << FRACTION_BITS)
