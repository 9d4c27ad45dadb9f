"""Linear prediction inside the quantisation loop (spec/codecs/near-lossless.md)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.channel import Channel, Integers
from ecgcodec_builtin.codecs.lossy.planes import FRACTION_BITS, MAX_REFERENCES

ORDER = 24
REACH = 2  # frames on each side of the present that are read from an earlier lead
TAPS = 2 * REACH + 1
WEIGHT_BITS = 12
MAX_WEIGHT = 1 << 15
MAX_TOLERANCE = (1 << 31) - 1
_LOWEST, _HIGHEST = -(1 << 31), (1 << 31) - 1
_HISTORY_LIMIT = 1 << 40


@dataclass(frozen=True)
class Predictor:
    """A lead's tolerance, the level that it varies around, and its weights."""

    tolerance: int
    offset: int
    precision: int  # low bits that every weight lacks
    weights: Integers  # ORDER for its own past, oldest first, then TAPS for each earlier lead

    @classmethod
    def blank(cls, references: int) -> "Predictor":
        """Return one of the right size for a decoder to fill in."""
        return cls(0, 0, 0, np.zeros(ORDER + TAPS * references, dtype=np.int64))

    def code(self, channel: Channel) -> "Predictor":
        """Write this predictor, or read one of its size."""
        tolerance = channel.integer("tolerance", self.tolerance, 0, MAX_TOLERANCE)
        offset = channel.integer("offset", self.offset, _LOWEST, _HIGHEST)
        precision = channel.integer("precision", self.precision, 0, WEIGHT_BITS)
        most = MAX_WEIGHT >> precision
        weights = channel.integers("weight", self.weights >> precision, -most, most)
        return Predictor(tolerance, offset, precision, weights << precision)

    def run(
        self,
        histories: Sequence[Integers],
        model: Integers,
        lead: tuple[Samples, Integers],
        *,
        encoding: bool,
    ) -> list[Integers]:
        """Turn (samples, residues) into the decoded samples and their residues.

        An encoder starts from the samples and a decoder from the residues. `model` holds the
        beats. A history is what a lead's decoded samples leave of its model: this returns those
        that the next lead is predicted from.
        """
        history = np.zeros(ORDER + len(model) + REACH, dtype=np.int64)
        for other, taps in zip(histories, self.weights[ORDER:].reshape(-1, TAPS), strict=True):
            if taps.any():
                _add_taps(other[ORDER - REACH :], taps, history[ORDER:-REACH])
        setting = self.tolerance, self.offset << FRACTION_BITS, encoding
        _run(self.weights[:ORDER], setting, model, history, *lead)
        return [*histories, history][-MAX_REFERENCES:]


@inline_kernel
def _add_taps(history: Integers, taps: Integers, sums: Integers) -> None:
    for frame in range(len(sums)):
        total = sums[frame]
        for tap in range(TAPS):
            total += taps[tap] * history[frame + tap]
        sums[frame] = total


@inline_kernel
def _run(
    weights: Integers,
    setting: tuple[int, int, bool],
    model: Integers,
    history: Integers,
    samples: Samples,
    residues: Integers,
) -> None:
    """Predict each sample. Until it is reached, its place in `history` holds the leads' part."""
    tolerance, offset, encoding = setting
    step = 2 * tolerance + 1
    most = (1 << 33) // step + 1
    for frame in range(len(samples)):
        total = int(history[frame + ORDER])
        for lag in range(ORDER):
            total += int(weights[lag]) * int(history[frame + lag])
        base = int(model[frame]) + offset
        exact = base + (total >> WEIGHT_BITS) + (1 << (FRACTION_BITS - 1))
        guess = min(max(exact >> FRACTION_BITS, _LOWEST), _HIGHEST)
        if encoding:
            residues[frame] = (int(samples[frame]) - guess + tolerance) // step
        change = min(max(int(residues[frame]), -most), most) * step
        decoded = min(max(guess + change, _LOWEST), _HIGHEST)
        samples[frame] = decoded
        left = (decoded << FRACTION_BITS) - base
        history[frame + ORDER] = min(max(left, -_HISTORY_LIMIT), _HISTORY_LIMIT)
