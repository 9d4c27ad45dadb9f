"""Linear prediction inside the quantisation loop (spec/codecs/near-lossless.md)."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import (
    FRACTION_BITS,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import MAX_REFERENCES, blank
from ecgcodec_builtin.codecs.simd.lanes import guard, load, peek, rarely, total
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Fields, Integers

ORDER = 24
REACH = 2  # frames on each side of the present that are read from an earlier lead
TAPS = 2 * REACH + 1
INSIDE = slice(ORDER, -REACH)  # the frames of the block, in a row of `new_planes`
WEIGHT_BITS = 12
MAX_WEIGHT = 1 << 15
MAX_TOLERANCE = (1 << 31) - 1
_HISTORY_LIMIT = 1 << 40
_CHUNK = 1024  # frames whose sums over the earlier leads are made together, and stay in the cache

# The weights, plain and as vectors; the earlier leads' rows, this one's, and room for a chunk's
# sums; the step, the most steps that make a difference, and the fixed-point offset.
Filter = tuple[tuple[Integers, Integers], tuple[Integers, Integers, Integers], tuple[int, int, int]]


@dataclass(frozen=True)
class Predictor:
    """A lead's tolerance, the level that it varies around, and its weights."""

    tolerance: int
    offset: int
    precision: int  # low bits that every weight lacks
    weights: Integers  # ORDER for its own past, oldest first, then TAPS for each earlier lead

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

    def start(self, planes: Integers, lead: int) -> Filter:
        """Return what the kernels need to go through a lead."""
        step, offset = 2 * self.tolerance + 1, self.offset << FRACTION_BITS
        rows = references(planes, lead), planes[lead], np.empty(_CHUNK, dtype=np.int64)
        # The third vector overlaps the second by four values, which must count once.
        vectors = np.concatenate([self.weights[:16], np.zeros(4, np.int64), self.weights[16:20]])
        return (self.weights, vectors), rows, (step, (1 << 33) // step + 1, offset)


def new_planes(leads: int, frames: int) -> Integers:
    """Return a row for each lead, whose `INSIDE` holds first its beats and later its history.

    A history is what a lead's decoded samples leave of its beats.
    """
    return blank((leads, ORDER + frames + REACH))


def references(planes: Integers, lead: int) -> Integers:
    """Return the histories that a lead is predicted from."""
    return planes[max(lead - MAX_REFERENCES, 0) : lead]


@inline_kernel
def predict(state: Filter, frame: int) -> int:
    """Predict a sample. Frames must come in order, each followed by `reconstruct`."""
    (weights, vectors), (earlier, history, sums), (_, _, offset) = state
    place = frame & (_CHUNK - 1)
    if rarely(place == 0):
        _sum_references(weights, earlier, frame, sums[: len(history) - ORDER - REACH - frame])
    # The last four values stay out of the vectors, which would wait for them to reach memory.
    older = load(history, frame) * load(vectors, 0) + load(history, frame + 8) * load(vectors, 8)
    exact = total(older + load(history, frame + 12) * load(vectors, 16)) + peek(sums, place)
    for lag in range(ORDER - 4, ORDER):
        exact += peek(weights, lag) * peek(history, frame + lag)
    base = peek(history, frame + ORDER) + offset + (1 << (FRACTION_BITS - 1))
    return guard((base + (exact >> WEIGHT_BITS)) >> FRACTION_BITS, LOWEST, HIGHEST)


@inline_kernel
def quantise_residual(state: Filter, residual: int) -> int:
    """Round a residual to whole steps."""
    step = state[2][0]
    return (residual + (step >> 1)) // step


@inline_kernel
def reconstruct(state: Filter, frame: int, prediction: int, quantised: int) -> int:
    """Return the decoded sample, and put its history in the place of the beats' value."""
    _, (_, history, _), (step, most, offset) = state
    at = np.uint64(frame + ORDER)
    decoded = guard(prediction + guard(quantised, -most, most) * step, LOWEST, HIGHEST)
    residual = (decoded << FRACTION_BITS) - int(history[at]) - offset
    history[at] = guard(residual, -_HISTORY_LIMIT, _HISTORY_LIMIT)
    return decoded


@inline_kernel
def _sum_references(weights: Integers, earlier: Integers, start: int, sums: Integers) -> None:
    for frame in range(len(sums)):
        sums[frame] = 0
    for other in range(len(earlier)):
        _add_taps(earlier[other][start + ORDER - REACH :], weights[ORDER + TAPS * other :], sums)


@inline_kernel
def _add_taps(history: Integers, taps: Integers, sums: Integers) -> None:
    used = 0
    for tap in range(TAPS):
        used |= int(taps[tap])
    for frame in range(len(sums) if used else 0):
        total = sums[frame]
        for tap in range(TAPS):
            total += taps[tap] * history[frame + tap]
        sums[frame] = total
