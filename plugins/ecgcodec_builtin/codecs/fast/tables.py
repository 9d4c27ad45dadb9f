"""The fixed tANS tables, one a context (spec/codecs/fast.md, "Tables")."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

STATE_BITS = 10
STATES = 1 << STATE_BITS
#: A reduced scale is the expected residual in units of 1/32. Larger ones shed bits until they fit.
SCALE_LIMIT = 1024
_MOST_SYMBOLS = 255


class Tables(NamedTuple):
    """The last five have a row for each context."""

    contexts: NDArray[np.int64]  # by reduced scale
    escapes: NDArray[np.int64]  # by context
    symbols: NDArray[np.int16]  # by state
    widths: NDArray[np.int16]  # by state
    bases: NDArray[np.int16]  # by state
    cumulative: NDArray[np.int16]  # by symbol: the sum of the frequencies before it
    states: NDArray[np.int16]  # by cumulative frequency + occurrence


def _frequencies(scale: int) -> NDArray[np.int64]:
    """Student's t with seven degrees of freedom, summing to STATES. The escape comes last."""
    q = min(25 * scale + 400, 56 * scale + 200) ** 2
    weights = [((q << 16) // (q + (256 * u + 128) ** 2)) ** 4 for u in range(_MOST_SYMBOLS)]
    total = sum(weights)
    alphabet = max(3, sum(weight * 5 * STATES >= total for weight in weights))
    weights[alphabet:] = [sum(weights[alphabet:])]
    frequencies = [max(1, (2 * STATES * weight + total) // (2 * total)) for weight in weights]
    missing = STATES - sum(frequencies)
    for turn in range(abs(missing)):
        frequencies[turn % (1 + scale // 16)] += 1 if missing > 0 else -1
    return np.array(frequencies, np.int64)


def _rows(frequencies: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Return a context's rows of the last five tables."""
    cumulative = np.cumsum([0, *frequencies, *[0] * (_MOST_SYMBOLS - len(frequencies))])
    symbols = np.repeat(np.arange(len(frequencies)), frequencies)
    frequency, occurrence = frequencies[symbols], np.arange(STATES) - cumulative[symbols]
    # Each symbol's states lie evenly over the table, which keeps tANS near the entropy.
    order = np.argsort((2 * occurrence + 1 << 20) // frequency, kind="stable")
    widths = STATE_BITS + 1 - np.frexp(frequency + occurrence)[1]
    bases = (frequency + occurrence << widths) - STATES
    return [symbols[order], widths[order], bases[order], cumulative, np.argsort(order)]


@cache
def tables() -> Tables:
    """Build the tables, once a process."""
    edges = [0]
    while edges[-1] < SCALE_LIMIT:
        edges.append(min(edges[-1] + 1 + edges[-1] // 6, SCALE_LIMIT))
    frequencies = [_frequencies((low + high) // 2) for low, high in pairwise(edges)]
    return Tables(
        np.repeat(np.arange(len(frequencies), dtype=np.int64), np.diff(edges)),
        np.array([len(row) - 1 for row in frequencies], np.int64),
        *(np.array(rows, np.int16) for rows in zip(*map(_rows, frequencies), strict=True)),
    )
