"""codecs/default.md, "Distributions" and "Streams"."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from ..fields import Fields
from ..notation import clamp
from ..refusal import must, within

ESCAPE = 2**24 - 4096
POWER_AND_WIDTH = [(2, 2528), (3, 5688), (5, 12040), (12, 34600)]


class Tables(NamedTuple):
    """`CDF`, `MOMENT` and `PDF` of one shape."""

    cdf: list[int]
    moment: list[int]
    pdf: list[int]


@cache
def tables(shape: int) -> Tables:
    """Build the tables of a shape."""
    power, width = POWER_AND_WIDTH[shape]
    density = [(width**power * 2**26) // (width + (2 * i - 511) ** 2) ** power for i in range(512)]
    mass = list(accumulate((density[k >> 4] for k in range(8192)), initial=0))
    cdf = [(ESCAPE * below) // mass[8192] for below in mass] + [ESCAPE]
    rise = [cdf[j + 16] - cdf[j - 16] if 16 <= j <= 8176 else 0 for j in range(8194)]
    moment = [((j - 4096) * rise[j]) >> 5 for j in range(8194)]
    return Tables(cdf, moment, [8 * value for value in rise])


def reciprocal(scale: int) -> int:
    """Give the reciprocal of a scale, for `standardise`."""
    return (2**31 - 1) // scale


def standardise(distance: int, inverse_scale: int) -> int:
    """Give the position in a table of a distance from the prediction."""
    return clamp(((distance * inverse_scale) >> 17) + 65536, 0, 131072)


def interpolate(table: list[int], p: int) -> int:
    """Interpolate a table at a position."""
    return table[p >> 4] + (((table[(p >> 4) + 1] - table[p >> 4]) * (p & 15)) >> 4)


class RansDecoder:
    """The range variant of asymmetric numeral systems."""

    def __init__(self, stream: bytes) -> None:
        self.words = Fields(stream, "the coder's stream")
        self.state = within(self.words.u64(), 2**31, 2**63 - 1, "the coder's state")

    def peek(self) -> int:
        """Give a cumulative frequency that belongs to the next value."""
        return self.state % 2**24

    def consume(self, first: int, last: int) -> None:
        """Remove the value whose cumulative frequencies are from `first` up to `last`."""
        self.state = (last - first) * (self.state >> 24) + self.peek() - first
        if self.state < 2**31:
            self.state = self.state * 2**32 + self.words.u32()

    def value(self, max_value: int, inner_cumulative: Callable[[int], int]) -> int:
        """Take step 4 of "Samples", given the cumulative frequencies from value 1 up."""

        def cumulative(v: int) -> int:
            return 0 if v == 0 else ESCAPE if v == max_value + 1 else inner_cumulative(v)

        if self.peek() < ESCAPE:
            v = bisect_right(range(max_value + 1), self.peek(), key=cumulative) - 1
            self.consume(cumulative(v), cumulative(v + 1))
        else:
            self.consume(ESCAPE, 2**24)
            spare = 24 - max_value.bit_length()
            v = min(self.peek() >> spare, max_value)
            self.consume(v << spare, (v + 1) << spare)
        return v

    def finish(self) -> None:
        """Check the end of the stream."""
        must(self.state == 2**31, "the coder's stream ends in the wrong state")
        self.words.finish()
