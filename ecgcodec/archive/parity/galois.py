"""Reed-Solomon arithmetic in GF(2^16), as PAR2 defines it."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import count, islice
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Blob

Words = NDArray[np.uint16]

_POLYNOMIAL, _ORDER = 0x1100B, 65535
_STRIPE_BYTES = 1 << 17


@cache
def _tables() -> tuple[Words, NDArray[np.intp]]:
    """Return powers of 2 and logarithms. That of 0 is so large that any sum with it finds a 0."""
    powers, value = [], 1
    for _ in range(_ORDER):
        powers.append(value)
        value = value << 1 ^ (_POLYNOMIAL if value >> 15 else 0)
    logarithms = np.full(_ORDER + 1, 2 * _ORDER, np.intp)
    logarithms[powers] = np.arange(_ORDER)
    return np.concatenate([powers, powers, np.zeros(2 * _ORDER + 1, int)]).astype("<u2"), logarithms


def coefficients(exponents: Sequence[int], slices: int) -> Words:
    """Return the factor of each input slice in the recovery slice of each exponent."""
    bases = list(islice((n for n in count(1) if math.gcd(n, _ORDER) == 1), slices))
    return np.asarray(_tables()[0][np.outer(np.array(exponents, int) % _ORDER, bases) % _ORDER])


def solve(exponents: Sequence[int], slices: int, missing: Sequence[int]) -> Words | None:
    """Return each missing slice as factors of all input slices and then the recovery slices.

    It is Gauss-Jordan elimination, and gives None if the recovery slices do not suffice.
    """
    powers, logarithms = _tables()
    rows = np.hstack([coefficients(exponents, slices), np.eye(len(exponents), dtype="<u2")])
    for done, column in enumerate(missing):
        if not len(pivots := np.flatnonzero(rows[done:, column])):
            return None
        rows[[done, done + pivots[0]]] = rows[[done + pivots[0], done]]
        pivot = powers[logarithms[rows[done]] + _ORDER - logarithms[rows[done, column]]]
        rows ^= powers[logarithms[rows[:, column, None]] + logarithms[pivot]]
        rows[done] = pivot
    rows[:, missing] = 0
    return rows[: len(missing)]


def combine(factors: Words, inputs: Sequence[Blob], size: int, out: IO[bytes]) -> None:
    """Write a slice of `size` bytes for each row: the sum of the inputs, each times its factor."""
    powers, logarithms = _tables()
    for start in range(0, size, _STRIPE_BYTES):
        width = min(_STRIPE_BYTES, size - start)
        sums, product = np.zeros((len(factors), width // 2), "<u2"), np.empty(width // 2, "<u2")
        for column, blob in zip(factors.T, inputs, strict=True):
            if column.any():
                data = blob.read(start, start + width).ljust(width, b"\0")
                logs = logarithms.take(np.frombuffer(data, "<u2"))
                for row, shift in zip(sums, logarithms[column].tolist(), strict=True):
                    row ^= powers[shift:].take(logs, out=product, mode="wrap")
        for number, row in enumerate(sums):
            out.seek(number * size + start)
            out.write(row.tobytes())
