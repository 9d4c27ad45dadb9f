"""codecs/default.md, "Curves" and "Streams"."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from ..fields import Fields
from ..notation import clamp
from ..refusal import must, within

ESCAPE = 2**24 - 4096
POWER_AND_SPREAD = [(2, 2528), (3, 5688), (5, 12040), (12, 34600)]


class Tables(NamedTuple):
    """`CURVE`, `MOMENT` and `DENSITY` of one shape."""

    curve: list[int]
    moment: list[int]
    density: list[int]


@cache
def tables(shape: int) -> Tables:
    """Build the tables of a shape."""
    power, spread = POWER_AND_SPREAD[shape]
    cell = [(spread**power * 2**26) // (spread + (2 * i - 511) ** 2) ** power for i in range(512)]
    mass = list(accumulate((cell[k >> 4] for k in range(8192)), initial=0))
    curve = [(ESCAPE * below) // mass[8192] for below in mass] + [ESCAPE]
    rise = [curve[j + 16] - curve[j - 16] if 16 <= j <= 8176 else 0 for j in range(8194)]
    moment = [((j - 4096) * rise[j]) >> 5 for j in range(8194)]
    return Tables(curve, moment, [8 * value for value in rise])


def invert(scale: int) -> int:
    """Give the inverse of a scale, for `locate`."""
    return (2**31 - 1) // scale


def locate(distance: int, inverse: int) -> int:
    """Give the place on a curve of a distance from its centre."""
    return clamp(((distance * inverse) >> 17) + 65536, 0, 131072)


def between(table: list[int], p: int) -> int:
    """Interpolate a table at a place."""
    return table[p >> 4] + (((table[(p >> 4) + 1] - table[p >> 4]) * (p & 15)) >> 4)


class Coder:
    """The range variant of asymmetric numeral systems."""

    def __init__(self, stream: bytes) -> None:
        self.words = Fields(stream, "the coder's stream")
        self.state = within(self.words.u64(), 2**31, 2**63 - 1, "the coder's state")

    def slot(self) -> int:
        """Give the slot of the next value."""
        return self.state % 2**24

    def consume(self, first: int, last: int) -> None:
        """Pass over a value that has the slots from `first` up to `last`."""
        self.state = (last - first) * (self.state >> 24) + self.slot() - first
        if self.state < 2**31:
            self.state = self.state * 2**32 + self.words.u32()

    def value(self, high: int, inner_boundary: Callable[[int], int]) -> int:
        """Take step 4 of "Samples", given the boundaries of the values from 1 to `high`."""

        def boundary(v: int) -> int:
            return 0 if v == 0 else ESCAPE if v == high + 1 else inner_boundary(v)

        if self.slot() < ESCAPE:
            v = bisect_right(range(high + 1), self.slot(), key=boundary) - 1
            self.consume(boundary(v), boundary(v + 1))
        else:
            self.consume(ESCAPE, 2**24)
            spare = 24 - high.bit_length()
            v = min(self.slot() >> spare, high)
            self.consume(v << spare, (v + 1) << spare)
        return v

    def finish(self) -> None:
        """Check the end of the stream."""
        must(self.state == 2**31, "the coder's stream ends in the wrong state")
        self.words.finish()
