"""The notation that the pages share. Python's `>>` and `//` round down, as theirs do."""

from collections.abc import Iterable
from operator import mul

INT32 = (-(2**31), 2**31 - 1)

Samples = list[list[int]]
"""A block's samples, as `x[lead][frame]`."""


class Sections(dict[int, bytes]):
    """A block's sections by id. An absent section is empty."""

    def __missing__(self, key: int) -> bytes:
        return b""


class Series:
    """A list of integers that gives 0 at every index that it does not have."""

    def __init__(self, values: Iterable[int] = ()) -> None:
        self.values = list(values)

    def __getitem__(self, index: int) -> int:
        return self.values[index] if 0 <= index < len(self.values) else 0

    def __len__(self) -> int:
        return len(self.values)

    def append(self, value: int) -> None:
        """Add the next item."""
        self.values.append(value)

    def rising(self, first: int, count: int) -> list[int]:
        """Give `count` items: those at `first`, `first + 1` and so on."""
        if 0 <= first <= len(self.values) - count:
            return self.values[first : first + count]
        return [self[index] for index in range(first, first + count)]

    def falling(self, first: int, count: int) -> list[int]:
        """Give `count` items: those at `first`, `first - 1` and so on."""
        return self.rising(first - count + 1, count)[::-1]


def clamp(a: int, low: int, high: int) -> int:
    """Clamp `a` from `low` to `high`."""
    return low if a < low else high if a > high else a


def clamp_abs(a: int, m: int) -> int:
    """Clamp `a` from `-m` to `m`: the `clamp(a, m)` of codecs/default.md."""
    return -m if a < -m else m if a > m else a


def int32(a: int) -> int:
    """Clamp `a` to 32 bits with a sign."""
    return clamp(a, *INT32)


def wrap(a: int) -> int:
    """Cut `a` to 32 bits in two's complement."""
    return (a + 2**31) % 2**32 - 2**31


def signed(a: int, bits: int) -> int:
    """Cut `a` to any number of bits in two's complement."""
    half = 1 << (bits - 1)
    return (a + half) % (2 * half) - half


def trunc(a: int, b: int) -> int:
    """Divide by a positive `b`, rounding towards zero."""
    return a // b if a >= 0 else -(-a // b)


def unzigzag(u: int) -> int:
    """Map 0, 1, 2, 3, ... to 0, -1, 1, -2, ..."""
    return u // 2 if u % 2 == 0 else -(u + 1) // 2


def from_bit_string(bits: str) -> bytes:
    """Pack the characters 0 and 1, highest bit first, with zeros up to a whole byte."""
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


def dot(weights: Iterable[int], inputs: Iterable[int]) -> int:
    """Sum the products of weights and inputs, as far as the shorter goes."""
    total: int = sum(map(mul, weights, inputs))
    return total
