"""A bit's probability as a sum of learnt log-odds, one from each of four contexts.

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
ROW = 5  # terms of one context: four for the decisions of a magnitude, and one to spare
_UNARY_LIMIT = 12

# A term is 2**24 * (log-odds in 2**-16 bits) + (the information it has seen, in 2**-16).
TERM_SHIFT = 24
_INFORMATION_MASK = (1 << TERM_SHIFT) - 1
_INFORMATION_LIMIT = 255 << 16
_LOG_ODDS_LIMIT = 1023  # in 1/64 bit


def _probability(log_odds: int) -> int:
    odds = (64 + (abs(log_odds) & 63)) << (abs(log_odds) >> 6)
    rarer = (1 << 22) // (odds + 64)
    return rarer if log_odds < 0 else 65536 - rarer


_PROBABILITIES = np.array([_probability(x - 1023) for x in range(2047)], dtype=np.int64)
_RATES = 81920 // (np.arange(256, dtype=np.int64) + 6)


@inline_kernel
def _learn(terms: Integers, index: int, error: int, information: int) -> None:
    """Take a Newton step: the more a term has seen, the less it moves."""
    term = int(terms[np.uint64(index)])
    seen = term & _INFORMATION_MASK
    change = (error * int(_RATES[np.uint64(seen >> 16)]) + 32768) >> 16
    gained = information if seen < _INFORMATION_LIMIT else 0
    terms[np.uint64(index)] = term + (change << TERM_SHIFT) + gained


@inline_kernel
def code_mixed_bit(
    coder: Coder, stream: Stream, terms: Integers, at: tuple[int, int, int, int], bit: int
) -> int:
    """Code a bit with the four different terms that `at` names, then adapt them."""
    total = 0
    for index in at:
        total += int(terms[np.uint64(index)]) >> TERM_SHIFT
    log_odds = min(max(total >> 10, -_LOG_ODDS_LIMIT), _LOG_ODDS_LIMIT)
    probability = int(_PROBABILITIES[np.uint64(log_odds + _LOG_ODDS_LIMIT)])
    bit = code_bit(coder, stream, probability, bit)
    error = (bit << 16) - probability
    information = (probability * (65536 - probability)) >> 16
    for index in at:
        _learn(terms, index, error, information)
    return bit


@inline_kernel
def half_octaves(value: int) -> int:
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
    terms, escapes = model
    magnitude = 0
    while magnitude < _UNARY_LIMIT:
        slot = min(magnitude, 3)
        at = (rows[0] + slot, rows[1] + slot, rows[2] + slot, rows[3] + slot)
        if not code_mixed_bit(coder, stream, terms, at, 1 if wanted >> shift > magnitude else 0):
            break
        magnitude += 1
    if magnitude == _UNARY_LIMIT:
        magnitude += abs(code_integer(coder, stream, escapes, (wanted >> shift) - _UNARY_LIMIT))
    for place in range(shift - 1, -1, -1):
        bit = code_bit(coder, stream, 32768, (wanted >> place) & 1)
        magnitude = 2 * min(magnitude, MAX_MAGNITUDE) + bit
    return min(magnitude, MAX_MAGNITUDE)
