"""A bit's probability as a sum of learnt logits, one from each of four contexts.

Sums learn from far fewer bits than one table over the product of the contexts would.
"""

import numpy as np

from ecgcodec.toolkit.entropy_kernels import (
    Coder,
    Stream,
    bit_length,
    code_bit,
    code_integer,
    inline_kernel,
)
from ecgcodec_builtin.integers import Integers

MAX_MAGNITUDE = 1 << 40
ROW = 5  # weights of one context: four for the decisions of a magnitude, and one to spare
_UNARY_LIMIT = 12

# A weight is 2**24 * (logit in 2**-16 bits) + (the information it has seen, in 2**-16).
LOGIT_SHIFT = 24
_INFORMATION_MASK = (1 << LOGIT_SHIFT) - 1
_INFORMATION_LIMIT = 255 << 16
_LOGIT_LIMIT = 1023  # in 1/64 bit


def _probability(logit: int) -> int:
    odds = (64 + (abs(logit) & 63)) << (abs(logit) >> 6)
    p_unlikely = (1 << 22) // (odds + 64)
    return p_unlikely if logit < 0 else 65536 - p_unlikely


_PROBABILITIES = np.array([_probability(x - 1023) for x in range(2047)], dtype=np.int64)
_RATES = 81920 // (np.arange(256, dtype=np.int64) + 6)


@inline_kernel
def _update(weights: Integers, index: int, error: int, information: int) -> None:
    """Take a Newton step: the more a weight has seen, the less it moves."""
    weight = int(weights[np.uint64(index)])
    gathered = weight & _INFORMATION_MASK
    change = (error * int(_RATES[np.uint64(gathered >> 16)]) + 32768) >> 16
    gained = information if gathered < _INFORMATION_LIMIT else 0
    weights[np.uint64(index)] = weight + (change << LOGIT_SHIFT) + gained


@inline_kernel
def code_mixed_bit(
    coder: Coder, stream: Stream, weights: Integers, at: tuple[int, int, int, int], bit: int
) -> int:
    """Code a bit with the four different weights that `at` names, then adapt them."""
    total = 0
    for index in at:
        total += int(weights[np.uint64(index)]) >> LOGIT_SHIFT
    logit = min(max(total >> 10, -_LOGIT_LIMIT), _LOGIT_LIMIT)
    probability = int(_PROBABILITIES[np.uint64(logit + _LOGIT_LIMIT)])
    bit = code_bit(coder, stream, probability, bit)
    error = (bit << 16) - probability
    information = (probability * (65536 - probability)) >> 16
    for index in at:
        _update(weights, index, error, information)
    return bit


@inline_kernel
def log_bucket(value: int) -> int:
    """Return 0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7... for 0, 1, 2..."""
    extra = max(0, bit_length(value) - 2)
    return 2 * extra + (value >> extra)


@inline_kernel
def code_magnitude(
    coder: Coder,
    stream: Stream,
    model: tuple[Integers, Integers],
    rows: tuple[int, int, int, int],
    shift: int,
    wanted: int,
) -> int:
    """Code the high part of a magnitude in unary and its `shift` low bits as they are."""
    weights, escapes = model
    magnitude = 0
    while magnitude < _UNARY_LIMIT:
        slot = min(magnitude, 3)
        at = (rows[0] + slot, rows[1] + slot, rows[2] + slot, rows[3] + slot)
        if not code_mixed_bit(coder, stream, weights, at, 1 if wanted >> shift > magnitude else 0):
            break
        magnitude += 1
    if magnitude == _UNARY_LIMIT:
        magnitude += abs(code_integer(coder, stream, escapes, (wanted >> shift) - _UNARY_LIMIT))
    for place in range(shift - 1, -1, -1):
        bit = code_bit(coder, stream, 32768, (wanted >> place) & 1)
        magnitude = 2 * min(magnitude, MAX_MAGNITUDE) + bit
    return min(magnitude, MAX_MAGNITUDE)
