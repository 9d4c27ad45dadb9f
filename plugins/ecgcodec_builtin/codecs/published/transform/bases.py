"""Orthonormal bases in integers, a row a basis vector (spec/codecs/transform.md)."""

from functools import cache
from math import isqrt

import numpy as np

from ecgcodec_builtin.integers import Integers

BITS = 16
NAMES = ("karhunen-loeve", "fourier", "cosine", "walsh", "haar")

_TURN = 512
_FIRST_COSINE = 281453782162583  # cos(2 pi / 512) in units of 2**-48.


@cache
def fixed_basis(name: str, size: int) -> Integers:
    """Return any basis but Karhunen-Loève's, slow rows first, in units of 2**-BITS."""
    rows = [[_entry(name, size, row, column) for column in range(size)] for row in range(size)]
    return np.array(rows, dtype=np.int64)


@cache
def _cosines() -> list[int]:
    cosines = [1 << 48, _FIRST_COSINE]
    while len(cosines) < _TURN:
        cosines.append(((2 * _FIRST_COSINE * cosines[-1]) >> 48) - cosines[-2])
    return cosines


def _entry(name: str, size: int, row: int, column: int) -> int:
    def amplitude(gain: int) -> int:
        return isqrt((gain << 2 * BITS) // size)

    def sinusoid(angle: int) -> int:
        return (amplitude(2) * _cosines()[angle % _TURN] + (1 << 47)) >> 48

    if row == 0:
        return amplitude(1)
    if name == "cosine":
        return sinusoid(row * (2 * column + 1) * _TURN // (4 * size))
    if name == "fourier":
        if row == size - 1:
            return amplitude(1) * (1 - 2 * (column % 2))
        return sinusoid((row + 1) // 2 * column * _TURN // size - (0 if row % 2 else _TURN // 4))
    if name == "walsh":
        mirrored = int(f"{column:0{size.bit_length() - 1}b}"[::-1], 2)
        return amplitude(1) * (1 - 2 * (((row ^ (row >> 1)) & mirrored).bit_count() % 2))
    wavelets = 1 << (row.bit_length() - 1)
    half = 2 * wavelets * column // size - 2 * (row - wavelets)
    return amplitude(wavelets) * {0: 1, 1: -1}.get(half, 0)
