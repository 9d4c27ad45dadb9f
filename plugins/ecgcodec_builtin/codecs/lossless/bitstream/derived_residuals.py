"""The model of a derived lead's residuals, for both directions (default.md, Derived leads)."""

from typing import NamedTuple

import numpy as np

from ecgcodec.toolkit import entropy_kernels as entropy
from ecgcodec.toolkit.kernels import kernel

from .arrays import Integers, Records, record_type

_UNARY_BITS, _RAW_BITS = 8, 32
_RAW_MODELS = 4 * 3 * 5 * 5 * _UNARY_BITS  # Where they start, after the unary ones.
_MOST_BYTES = 8  # Of a residual, in the long run.
_CONTEXTS = record_type(context1=np.int8, context2=np.int8)


class ResidualCoder(NamedTuple):
    """What all derived leads share: a range coder, and the last two leads' contexts by frame."""

    state: Integers
    stream: entropy.Stream
    contexts: Records

    @classmethod
    def writer(cls, frames: int, leads: int) -> "ResidualCoder":
        state, stream = entropy.start_encoder(_MOST_BYTES * frames * leads)
        return cls(state, stream, np.zeros(frames, _CONTEXTS))

    @classmethod
    def reader(cls, frames: int, data: bytes) -> "ResidualCoder":
        return cls(*entropy.start_decoder(data), np.zeros(frames, _CONTEXTS))

    def code(self, residuals: Integers, exact: Integers, first: int, by_leads: bool) -> None:
        """Write a lead's residuals, or fill them in. `first` is that of its lattice."""
        _code_lead(self, residuals, exact, first, by_leads)

    def finish(self) -> bytes:
        return entropy.finish_encoder(self.state, self.stream)


@kernel
def _code_lead(
    coder: ResidualCoder, residuals: Integers, exact: Integers, first: int, by_leads: bool
) -> None:
    models, last = np.zeros(_RAW_MODELS + _RAW_BITS, np.int64), np.zeros(4, np.int64)
    for t in range(len(exact)):
        frame, fraction = coder.contexts[t], (exact[t] >> 10) & 3
        sign = min(max((exact[t] >> 12) + first, -1), 1) + 1
        other = frame.context2 if by_leads else last[fraction]
        context = ((fraction * 3 + sign) * 5 + frame.context1) * 5 + other
        residuals[t] = _code_residual(coder, models, _UNARY_BITS * context, residuals[t])
        last[fraction] = min(max(2 * residuals[t] + 1 - (fraction >> 1), -2), 2) + 2
        frame.context2 = frame.context1
        frame.context1 = last[fraction]


@entropy.inline_kernel
def _code_residual(coder: ResidualCoder, models: Integers, unary: int, residual: int) -> int:
    """Code 0, -1, 1, ..., -4 in unary, and any other residual modulo 2**32."""
    state, stream, zigzag = coder.state, coder.stream, (residual << 1) ^ (residual >> 63)
    for n in range(_UNARY_BITS):
        if not entropy.code_adaptive_bit(state, stream, models, unary + n, int(zigzag != n)):
            return (n >> 1) ^ -(n & 1)
    raw = 0
    for k in range(_RAW_BITS):
        bit = int(residual >> k) & 1
        raw |= entropy.code_adaptive_bit(state, stream, models, _RAW_MODELS + k, bit) << k
    return raw
