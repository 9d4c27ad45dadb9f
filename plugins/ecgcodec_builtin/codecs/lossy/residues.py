"""The context model of quantised prediction residues (spec/codecs/near-lossless.md).

Every sample passes through it, so it uses one context a decision where coefficients mix four.
"""

import math

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.toolkit.entropy_kernels import (
    Coder,
    Stream,
    code_adaptive_bit,
    code_integer,
    inline_kernel,
    new_integer_model,
)
from ecgcodec_builtin.codecs.lossy.predictor import Prediction, guess_at, rebuild, residue_of
from ecgcodec_builtin.codecs.lossy.zones import Zones
from ecgcodec_builtin.codecs.simd.lanes import rarely
from ecgcodec_builtin.integers import Fields, Integers

_BUSY = 256  # the activity from which residues are too large for unary decisions
_UNARY_LIMIT = 8
_PHASES = 3 * 32
_CLASSES = np.array([math.isqrt(2 * activity) for activity in range(_BUSY)], dtype=np.int64)
_SIGN_CELLS = 4 * 23


class ResidueModel:
    """What a block has learnt about its residues so far."""

    def __init__(self, fields: Fields, zones: Zones, frames: int) -> None:
        self._fields, self._zones = fields, zones
        self._cells, self._large = np.zeros(_SIGN_CELLS + 16, dtype=np.int64), new_integer_model()
        self._before = np.zeros(frames + 2, dtype=np.uint8)

    def code(self, prediction: Prediction, samples: Samples, *, encoding: bool) -> None:
        """Code the next lead, and leave its decoded values in `samples`."""
        zones = self._zones
        _code_residues(
            self._fields.coder,
            self._fields.stream,
            (self._cells, self._large, np.zeros(_PHASES, dtype=np.int64)),
            (zones.centres, zones.ends, zones.kinds),
            self._before,
            (prediction, samples, encoding),
        )


@inline_kernel
def _code_residues(
    coder: Coder,
    stream: Stream,
    model: tuple[Integers, Integers, Integers],
    zones: tuple[Integers, Integers, Integers],
    before: Stream,
    lead: tuple[Prediction, Samples, bool],
) -> None:
    """Code a lead; `before` holds the sizes in the lead before, and then those in this one.

    Predicting in the same loop lets the processor do it while it waits for the coder.
    """
    prediction, samples, encoding = lead
    cells, large, by_phase = model
    centres, ends, kinds = zones
    start = fast = slow = signs = passed = 0
    for zone in range(max(len(centres), 1)):
        stop = int(ends[zone]) if zone < len(ends) else len(samples)
        centre, kind = (int(centres[zone]), int(kinds[zone])) if len(centres) else (-64, 0)
        for frame in range(start, stop):
            at, here = np.uint64(frame), np.uint64(frame + 1)
            phase = np.uint64(32 * kind + min(max((frame - centre + 64) >> 2, 0), 31))
            beside = passed + 2 * int(before[here]) + int(before[np.uint64(frame + 2)])
            activity = ((fast + 2 * slow + int(by_phase[phase])) >> 8) + beside
            guess = guess_at(prediction, frame)
            wanted = residue_of(prediction, int(samples[at]) - guess) if encoding else 0
            if rarely(activity >= _BUSY):
                value = code_integer(coder, stream, large, wanted)
            else:
                row = 4 * int(_CLASSES[np.uint64(activity)])
                value = 0
                while value < _UNARY_LIMIT:
                    further = 1 if abs(wanted) > value else 0
                    if not code_adaptive_bit(coder, stream, cells, row + min(value, 3), further):
                        break
                    value += 1
                if rarely(value == _UNARY_LIMIT):
                    value += abs(code_integer(coder, stream, large, abs(wanted) - _UNARY_LIMIT))
                if value:
                    cell, negative = _SIGN_CELLS + signs, 1 if wanted < 0 else 0
                    value *= 1 - 2 * code_adaptive_bit(coder, stream, cells, cell, negative)
            samples[at] = rebuild(prediction, frame, guess, value)
            size = min(abs(value), 63)
            passed, before[here] = int(before[here]), size
            fast += ((size << 12) - fast) >> 2
            slow += ((size << 12) - slow) >> 5
            by_phase[phase] += ((size << 12) - by_phase[phase]) >> 6
            signs = 4 * (signs & 3) + (1 if value else 0) + (1 if value < 0 else 0)
        start = stop
