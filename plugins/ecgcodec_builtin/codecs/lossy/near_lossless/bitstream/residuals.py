"""The context model of quantised residuals (spec/codecs/near-lossless.md, "Residuals").

Every sample passes through it, so it uses one context a decision where coefficients mix four.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import (
    CoderState,
    Stream,
    code_adaptive_bit,
    code_integer,
    inline_kernel,
    new_integer_model,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import ZONE_KINDS, Zones
from ecgcodec_builtin.integers import Integers

_ESCAPE_ACTIVITY = 256  # from here on, residuals are too large for unary decisions
_REGIMES = np.array([math.isqrt(2 * activity) for activity in range(_ESCAPE_ACTIVITY)])
_UNARY_LIMIT = 8
_PHASES = 32
_MAX_SIZE = 63


class ResidualModel(NamedTuple):
    """What carries on from lead to lead."""

    unary: Integers  # four bit models for each regime
    signs: Integers
    escape: Integers
    sizes: NDArray[np.uint8]  # by frame, and then a 0: this lead's so far, then the lead before's

    @classmethod
    def start(cls, frames: int) -> "ResidualModel":
        unary, signs = np.zeros(4 * (_REGIMES[-1] + 1), np.int64), np.zeros(16, np.int64)
        return cls(unary, signs, new_integer_model(), np.zeros(frames + 1, np.uint8))


@kernel
def code_residuals(
    coder: CoderState, stream: Stream, model: ResidualModel, zones: Zones, residuals: Integers
) -> None:
    """Write a lead's residuals, or read them. The means are 4096 times those of their sizes."""
    (unary, signs, escape, sizes), (anchors, ends, kinds) = model, zones
    by_phase = np.zeros(ZONE_KINDS * _PHASES, np.int64)
    zone = fast_mean = slow_mean = sign_context = behind = 0
    for frame in range(len(residuals)):
        phase = _PHASES - 1
        if len(anchors):
            while zone < len(ends) and frame >= ends[zone]:
                zone += 1
            offset = (frame - int(anchors[zone]) + 64) >> 2
            phase = _PHASES * int(kinds[zone]) + min(max(offset, 0), _PHASES - 1)
        beside = behind + 2 * int(sizes[frame]) + int(sizes[frame + 1])
        activity = ((fast_mean + 2 * slow_mean + int(by_phase[phase])) >> 8) + beside
        wanted = int(residuals[frame])
        if activity >= _ESCAPE_ACTIVITY:
            value = code_integer(coder, stream, escape, wanted)
        else:
            value = _code_unary(coder, stream, unary, int(_REGIMES[activity]), abs(wanted))
            if value == _UNARY_LIMIT:
                value += abs(code_integer(coder, stream, escape, abs(wanted) - _UNARY_LIMIT))
            if value:
                value *= 1 - 2 * code_adaptive_bit(
                    coder, stream, signs, sign_context, int(wanted < 0)
                )
        residuals[frame], size = value, min(abs(value), _MAX_SIZE)
        behind, sizes[frame] = int(sizes[frame]), size
        fast_mean += ((size << 12) - fast_mean) >> 2
        slow_mean += ((size << 12) - slow_mean) >> 5
        by_phase[phase] += ((size << 12) - by_phase[phase]) >> 6
        sign_context = 4 * (sign_context & 3) + int(value != 0) + int(value < 0)


@inline_kernel
def _code_unary(
    coder: CoderState, stream: Stream, unary: Integers, regime: int, wanted: int
) -> int:
    """Code a magnitude up to the limit, which stands for any larger one too."""
    magnitude = 0
    while magnitude < _UNARY_LIMIT:
        context = 4 * regime + min(magnitude, 3)
        if not code_adaptive_bit(coder, stream, unary, context, int(wanted > magnitude)):
            break
        magnitude += 1
    _ = coder, stream, unary  # See `inline_kernel`.
    return magnitude
