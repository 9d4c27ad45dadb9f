"""A bit's probability as a sum of four learnt logits (spec/codecs/wavelet.md, "Logistic mixing").

Sums learn from far fewer bits than one table over the product of the contexts would.
"""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.entropy_kernels import CoderState, Stream, code_bit, inline_kernel

CONTEXT_WEIGHT = np.dtype([("logit", np.int64), ("information", np.int64)])
"""A logit in 2**-16 bits, and the sum of p * (1 - p) over its decisions so far, in 2**-16."""
Weights = NDArray[np.void]

_LOGIT_LIMIT = 1023  # in 1/64 bit
_INFORMATION_LIMIT = 255 << 16


def _probability(logit: int) -> int:
    odds = (64 + (abs(logit) & 63)) << (abs(logit) >> 6)
    p_unlikely = (1 << 22) // (odds + 64)
    return p_unlikely if logit < 0 else 65536 - p_unlikely


_PROBABILITIES = np.array([_probability(x) for x in range(-_LOGIT_LIMIT, _LOGIT_LIMIT + 1)])
_RATES = 81920 // (np.arange(256) + 6)


@inline_kernel
def _update(weight: np.void, error: int, information: int) -> None:
    """Take a Newton step: the more a weight has seen, the less it moves."""
    seen = int(weight["information"])
    weight["logit"] += (error * int(_RATES[np.uint64(seen >> 16)]) + 32768) >> 16
    weight["information"] = seen + (information if seen < _INFORMATION_LIMIT else 0)


@inline_kernel
def code_mixed_bit(
    coder: CoderState, stream: Stream, weights: tuple[np.void, np.void, np.void, np.void], bit: int
) -> int:
    """Code a bit with the weights of four contexts, then update them."""
    a, b, c, d = weights
    total = int(a["logit"] + b["logit"] + c["logit"] + d["logit"])
    logit = min(max(total >> 10, -_LOGIT_LIMIT), _LOGIT_LIMIT)
    probability = int(_PROBABILITIES[np.uint64(logit + _LOGIT_LIMIT)])
    bit = code_bit(coder, stream, probability, bit)
    error, information = (bit << 16) - probability, (probability * (65536 - probability)) >> 16
    _update(a, error, information)
    _update(b, error, information)
    _update(c, error, information)
    _update(d, error, information)
    return bit
