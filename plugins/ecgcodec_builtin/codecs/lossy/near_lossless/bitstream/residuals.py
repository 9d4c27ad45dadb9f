"""The context model of quantised prediction residuals (spec/codecs/near-lossless.md).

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
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.predictor import (
    Filter,
    predict,
    quantise_residual,
    reconstruct,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import Zones
from ecgcodec_builtin.codecs.simd.lanes import rarely
from ecgcodec_builtin.integers import Fields, Integers

_ESCAPE_ACTIVITY = 256  # the activity from which residuals are too large for unary decisions
_UNARY_LIMIT = 8
_PHASES = 3 * 32
_CLASSES = np.array(
    [math.isqrt(2 * activity) for activity in range(_ESCAPE_ACTIVITY)], dtype=np.int64
)
_SIGN_MODELS = 4 * 23


class ResidualModel:
    """What a block has learnt about its residuals so far."""

    def __init__(self, fields: Fields, zones: Zones, frames: int) -> None:
        self._fields, self._zones = fields, zones
        self._bit_models, self._escapes = (
            np.zeros(_SIGN_MODELS + 16, dtype=np.int64),
            new_integer_model(),
        )
        self._before = np.zeros(frames + 2, dtype=np.uint8)

    def code(self, state: Filter, samples: Samples, *, encoding: bool) -> None:
        """Code the next lead, and leave its decoded values in `samples`."""
        zones = self._zones
        _code_residuals(
            self._fields.coder,
            self._fields.stream,
            (self._bit_models, self._escapes, np.zeros(_PHASES, dtype=np.int64)),
            (zones.anchors, zones.ends, zones.kinds),
            self._before,
            (state, samples, encoding),
        )


@inline_kernel
def _code_residuals(
    coder: Coder,
    stream: Stream,
    model: tuple[Integers, Integers, Integers],
    zones: tuple[Integers, Integers, Integers],
    before: Stream,
    lead: tuple[Filter, Samples, bool],
) -> None:
    """Code a lead; `before` holds the sizes in the lead before, and then those in this one.

    Predicting in the same loop lets the processor do it while it waits for the coder.
    """
    state, samples, encoding = lead
    bit_models, escapes, by_phase = model
    anchors, ends, kinds = zones
    start = fast_mean = slow_mean = sign_context = behind = 0
    for zone in range(max(len(anchors), 1)):
        stop = int(ends[zone]) if zone < len(ends) else len(samples)
        anchor, kind = (int(anchors[zone]), int(kinds[zone])) if len(anchors) else (-64, 0)
        for frame in range(start, stop):
            at, here = np.uint64(frame), np.uint64(frame + 1)
            phase = np.uint64(32 * kind + min(max((frame - anchor + 64) >> 2, 0), 31))
            beside = behind + 2 * int(before[here]) + int(before[np.uint64(frame + 2)])
            activity = ((fast_mean + 2 * slow_mean + int(by_phase[phase])) >> 8) + beside
            prediction = predict(state, frame)
            wanted = quantise_residual(state, int(samples[at]) - prediction) if encoding else 0
            if rarely(activity >= _ESCAPE_ACTIVITY):
                value = code_integer(coder, stream, escapes, wanted)
            else:
                row = 4 * int(_CLASSES[np.uint64(activity)])
                value = 0
                while value < _UNARY_LIMIT:
                    further = 1 if abs(wanted) > value else 0
                    if not code_adaptive_bit(
                        coder, stream, bit_models, row + min(value, 3), further
                    ):
                        break
                    value += 1
                if rarely(value == _UNARY_LIMIT):
                    value += abs(code_integer(coder, stream, escapes, abs(wanted) - _UNARY_LIMIT))
                if value:
                    bit_model, negative = _SIGN_MODELS + sign_context, 1 if wanted < 0 else 0
                    value *= 1 - 2 * code_adaptive_bit(
                        coder, stream, bit_models, bit_model, negative
                    )
            samples[at] = reconstruct(state, frame, prediction, value)
            size = min(abs(value), 63)
            behind, before[here] = int(before[here]), size
            fast_mean += ((size << 12) - fast_mean) >> 2
            slow_mean += ((size << 12) - slow_mean) >> 5
            by_phase[phase] += ((size << 12) - by_phase[phase]) >> 6
            sign_context = 4 * (sign_context & 3) + (1 if value else 0) + (1 if value < 0 else 0)
        start = stop
