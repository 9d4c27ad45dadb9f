"""Linear prediction inside the quantisation loop (spec/codecs/near-lossless.md).

A lead's history is what its decoded samples leave of its beats and its offset, in fixed point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import FRACTION_BITS, HALF_COUNT
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Fields, Integers

ORDER = 24
REACH = 2  # frames on each side of the present that are read from an earlier lead
TAPS = 2 * REACH + 1
WEIGHT_BITS = 12
MAX_WEIGHT = 1 << 15
MAX_TOLERANCE = (1 << 31) - 1
_HISTORY_LIMIT = 1 << 40


class Predictor(NamedTuple):
    """A lead's tolerance, the level that it varies around, and its weights."""

    tolerance: int
    offset: int
    precision: int  # low bits that every weight lacks
    weights: Integers  # ORDER for its own past, oldest first, then TAPS for each reference

    def write(self, fields: Fields) -> None:
        fields.put([self.tolerance], "tolerance")
        fields.put([self.offset], "offset")
        fields.put([self.precision], "precision")
        fields.put(self.weights >> self.precision, "weight")

    @classmethod
    def read(cls, fields: Fields, references: int) -> "Predictor":
        tolerance = fields.take_one(0, MAX_TOLERANCE, "a lead's tolerance", "tolerance")
        offset = fields.take_one(LOWEST, HIGHEST, "a lead's offset", "offset")
        precision = fields.take_one(0, WEIGHT_BITS, "the precision of the weights", "precision")
        most = MAX_WEIGHT >> precision
        weights = fields.take(ORDER + TAPS * references, -most, most, "a weight", "weight")
        return cls(tolerance, offset, precision, weights << precision)


class Lead(NamedTuple):
    """One lead, as the prediction goes through it."""

    beats: Integers  # the beat model's value at each frame
    residuals: Integers  # in whole steps
    samples: Samples


def run_predictor(
    predictor: Predictor, references: Sequence[Integers], lead: Lead, *, encoding: bool
) -> Integers:
    """Make a lead's samples from its residuals, and return its history.

    An encoder passes the original samples. It gets the residuals, and the samples as decoded.
    A history has ORDER zeros before the block's frames, and REACH after them.
    """
    history = np.full(ORDER + len(lead.samples) + REACH, 0, dtype=np.int64)
    for reference, taps in zip(
        references, predictor.weights[ORDER:].reshape(-1, TAPS), strict=True
    ):
        _add_taps(reference[ORDER - REACH :], taps, history[ORDER:-REACH])
    _predict_frames(predictor, history, lead, encoding)
    return history


@kernel
def _add_taps(reference: Integers, taps: Integers, sums: Integers) -> None:
    if taps.any():
        for frame in range(len(sums)):
            total = sums[frame]
            for tap in range(TAPS):
                total += taps[tap] * reference[frame + tap]
            sums[frame] = total


@kernel
def _predict_frames(predictor: Predictor, history: Integers, lead: Lead, encoding: bool) -> None:
    """Each place in `history` comes holding the sum over the references for its frame."""
    weights, (beats, residuals, samples) = predictor.weights, lead
    step = 2 * predictor.tolerance + 1
    most = (1 << 33) // step + 1  # more steps than this change nothing, and could overflow
    for frame in range(len(samples)):
        total = int(history[frame + ORDER])
        for lag in range(ORDER):
            total += int(weights[lag]) * int(history[frame + lag])
        base = int(beats[frame]) + (predictor.offset << FRACTION_BITS)
        prediction = (base + (total >> WEIGHT_BITS) + HALF_COUNT) >> FRACTION_BITS
        prediction = _clamp(prediction, LOWEST, HIGHEST)
        if encoding:
            residuals[frame] = (int(samples[frame]) - prediction + predictor.tolerance) // step
        sample = prediction + _clamp(int(residuals[frame]), -most, most) * step
        samples[frame] = sample = _clamp(sample, LOWEST, HIGHEST)
        left = (sample << FRACTION_BITS) - base
        history[frame + ORDER] = _clamp(left, -_HISTORY_LIMIT, _HISTORY_LIMIT)


@inline_kernel
def _clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)
