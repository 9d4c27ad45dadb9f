"""The fixed tANS tables of folded residues, one a context (spec/codecs/fast.md, "Tables")."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

STATE_BITS = 10
STATES = 1 << STATE_BITS
ESCAPE = 255
#: A scale is the expected folded residue in units of 1/32. Larger ones shed bits until they fit.
SCALE_LIMIT = 1024


class Tables(NamedTuple):
    """Lookup tables, flat because the kernels index them. `row` is STATES times the context."""

    rows: NDArray[np.int32]  # by scale
    alphabets: NDArray[np.int32]  # by context: how many symbols come before the escape
    decoding: NDArray[np.int32]  # by row + state: next state << 16 | symbol << 8 | bits
    spans: NDArray[np.int64]  # by row / 4 + symbol: offset into `encoding` << 32 | bit threshold
    encoding: NDArray[np.int16]  # STATES + state, in the order of symbols


def _frequencies(scale: int) -> list[int]:
    """Student's t with seven degrees of freedom, summing to STATES; the escape comes last."""
    square = min(25 * scale + 400, 56 * scale + 200) ** 2
    weights = [((square << 16) // (square + (256 * u + 128) ** 2)) ** 4 for u in range(ESCAPE)]
    total = sum(weights)
    alphabet = max(3, sum(weight * 5 * STATES >= total for weight in weights))
    weights[alphabet:] = [sum(weights[alphabet:])]
    frequencies = [max(1, (2 * STATES * weight + total) // (2 * total)) for weight in weights]
    missing = STATES - sum(frequencies)
    for turn in range(abs(missing)):
        frequencies[turn % (1 + scale // 16)] += 1 if missing > 0 else -1
    return frequencies


@cache
def tables() -> Tables:
    """Build the tables, once a process."""
    edges = [0]
    while edges[-1] < SCALE_LIMIT:
        edges.append(min(edges[-1] + 1 + edges[-1] // 6, SCALE_LIMIT))
    count = len(edges) - 1
    alphabets = np.empty(count, np.int32)
    decoding = np.empty((count, STATES), np.int32)
    spans = np.zeros((count, 256), np.int64)
    encoding = np.empty((count, STATES), np.int16)
    for context in range(count):
        frequencies = np.array(_frequencies((edges[context] + edges[context + 1]) // 2))
        alphabets[context] = len(frequencies) - 1
        symbols = np.append(np.arange(alphabets[context]), ESCAPE)
        starts = np.cumsum(frequencies) - frequencies
        frequency = np.repeat(frequencies, frequencies)
        rank = np.arange(STATES) - np.repeat(starts, frequencies)
        # Each symbol's states lie evenly over the table, which keeps tANS near the entropy.
        order = np.argsort((2 * rank + 1 << 20) // frequency, kind="stable")
        bits = STATE_BITS + 1 - np.frexp(frequency + rank)[1].astype(np.int64)
        following = (frequency + rank << bits) - STATES
        decoding[context] = (following << 16 | np.repeat(symbols, frequencies) << 8 | bits)[order]
        encoding[context, order] = STATES + np.arange(STATES)
        most = bits[starts]
        offsets = context * STATES + starts - frequencies
        spans[context, : len(symbols)] = (
            offsets << 32 | (most << 16) - (frequencies << most) + STATES * 2
        )
    rows = np.repeat(STATES * np.arange(count, dtype=np.int32), np.diff(edges))
    return Tables(rows, alphabets, decoding.ravel(), spans.ravel(), encoding.ravel())
