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


def _parity_checks(exponents: Sequence[int], slices: int) -> Words:
    """Return rows of factors, of the input slices and then the recovery slices, that sum to 0."""
    return np.hstack([coefficients(exponents, slices), np.eye(len(exponents), dtype="<u2")])


def _eliminate(rows: Words, row: int, column: int) -> None:
    """Leave a 1 at this place, and 0 in the rest of its column."""
    powers, logarithms = _tables()
    pivot = powers[logarithms[rows[row]] + _ORDER - logarithms[rows[row, column]]]
    rows ^= powers[logarithms[rows[:, column, None]] + logarithms[pivot]]
    rows[row] = pivot


def solve(exponents: Sequence[int], slices: int, missing: Sequence[int]) -> Words | None:
    """Return each missing slice as factors of all input slices and then the recovery slices.

    It is Gauss-Jordan elimination, and gives None if the recovery slices do not suffice.
    """
    rows = _parity_checks(exponents, slices)
    for done, column in enumerate(missing):
        if not len(pivots := np.flatnonzero(rows[done:, column])):
            return None
        rows[[done, done + pivots[0]]] = rows[[done + pivots[0], done]]
        _eliminate(rows, done, column)
    rows[:, missing] = 0
    return rows[: len(missing)]


def locate(exponents: Sequence[int], inputs: Sequence[Blob], size: int) -> list[int]:
    """Return the input slices that are wrong, from them and then the recovery slices alone.

    The parity checks are combined until their syndromes are 0, and then leave out just the wrong
    slices. That takes one recovery slice more than are wrong, and errors that are linearly
    independent, as those of lost sectors are.
    """
    slices = len(inputs) - len(exponents)
    checks = _parity_checks(exponents, slices)
    for start in range(0, size, _STRIPE_BYTES):
        syndromes = _stripe(checks, inputs, start, size)
        rows, words = np.hstack([syndromes, checks]), syndromes.shape[1]
        while (failed := rows[:, :words] != 0).any():
            row, column = divmod(int(failed.argmax()), words)
            _eliminate(rows, row, column)
            rows = np.delete(rows, row, axis=0)
        checks = rows[:, words:]
    return [number for number in range(slices) if not checks[:, number].any()]


def _stripe(factors: Words, inputs: Sequence[Blob], start: int, size: int) -> Words:
    powers, logarithms = _tables()
    width = min(_STRIPE_BYTES, size - start)
    sums, product = np.zeros((len(factors), width // 2), "<u2"), np.empty(width // 2, "<u2")
    for column, blob in zip(factors.T, inputs, strict=True):
        if column.any():
            data = blob.read(start, start + width).ljust(width, b"\0")
            logs = logarithms.take(np.frombuffer(data, "<u2"))
            for row, shift in zip(sums, logarithms[column].tolist(), strict=True):
                row ^= powers[shift:].take(logs, out=product, mode="wrap")
    return sums


def combine(factors: Words, inputs: Sequence[Blob], size: int, out: IO[bytes]) -> None:
    """Write a slice of `size` bytes for each row: the sum of the inputs, each times its factor."""
    for start in range(0, size, _STRIPE_BYTES):
        for number, row in enumerate(_stripe(factors, inputs, start, size)):
            out.seek(number * size + start)
            out.write(row.tobytes())
