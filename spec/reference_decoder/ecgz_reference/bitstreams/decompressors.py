"""decompressors.md: from the points of a lead to its samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..fields import Plugin
from ..notation import clamp, clamp_abs, int32
from ..refusal import must

ONE = 2**22


@dataclass
class Points:
    """A lead's points, and a row of coefficients for each interval if the codec stores any."""

    x: list[int]
    y: list[int]
    rows: list[list[int]]

    @property
    def n(self) -> int:
        """The number of intervals."""
        return len(self.x) - 1

    def length(self, i: int) -> int:
        """Give the length of an interval."""
        return self.x[i + 1] - self.x[i]

    def rise(self, i: int) -> int:
        """Give the rise of an interval."""
        return self.y[i + 1] - self.y[i]


Decompressor = Callable[[Points, int, int], int]
"""Gives the sample at frame `x[i] + k`, from the points, `i` and `k`."""


def find(plugin: Plugin, options: bytes) -> Decompressor:
    """Give the decompressor that a reference and its options name."""
    number = plugin.built_in("decompressor", plugin.id in (1, 2, 3))
    if number == 2:
        degrees = {b"": 2} | {b"degree=%d" % degree: degree for degree in range(2, 6)}
        must(options in degrees, "`polynomial` has unknown options")
        return partial(polynomial, degree=degrees[options])
    must(not options, "a decompressor that takes no options has some")
    return linear if number == 1 else spline


def interpolate(points: Points, decompressor: Decompressor) -> list[int]:
    """Give all samples of a lead."""
    samples = [points.y[0]]
    for i in range(points.n):
        samples += [int32(decompressor(points, i, k)) for k in range(1, points.length(i))]
        samples.append(points.y[i + 1])
    return samples


def linear(points: Points, i: int, k: int) -> int:
    """Apply `linear`."""
    return points.y[i] + (2 * points.rise(i) * k + points.length(i)) // (2 * points.length(i))


def polynomial(points: Points, i: int, k: int, degree: int) -> int:
    """Apply `polynomial`."""
    return legendre(points, i, k) if points.rows else neville(points, i, k, degree)


def legendre(points: Points, i: int, k: int) -> int:
    """Apply `polynomial`, "With coefficients"."""
    inside = points.length(i) - 1
    position = ((2 * k - 1 - inside) * 2**15) // inside
    before, term, total = 0, 2**15, 0
    for j, c in enumerate(points.rows[i]):
        total += c * term
        before, term = term, ((2 * j + 1) * ((position * term) >> 15) - j * before) // (j + 1)
    return linear(points, i, k) + ((total + 2**15) >> 16)


def neville(points: Points, i: int, k: int, degree: int) -> int:
    """Apply `polynomial`, "Without coefficients"."""
    x, y = points.x, points.y
    d = min(degree, points.n)
    first = clamp(i - d // 2, 0, points.n - d)
    extent = x[first + d] - x[first]
    heights = [y[first + j] - y[i] for j in range(d + 1)]
    peak = max(map(abs, heights))
    limit = 2**61 // extent
    bits = 24
    while bits > 0 and extent * peak >= 1 << (50 - bits):
        bits -= 1
    t = [height << bits for height in heights]
    for level in range(1, d + 1):
        for j in range(d - level + 1):
            left, right = x[first + j], x[first + j + level]
            change = ((t[j + 1] - t[j]) * (x[i] + k - left)) // (right - left)
            t[j] = clamp_abs(t[j] + change, limit)
    return y[i] + ((t[0] + ((1 << bits) >> 1)) >> bits)


def tangent(points: Points, i: int, o: int) -> int:
    """Give how far the slope between intervals `i` and `o` is from that of `i`."""
    if o < 0 or o == points.n:
        return 0
    ours, theirs = points.rise(i) * points.length(o), points.rise(o) * points.length(i)
    if ours * theirs <= 0:
        return -ONE
    ours, theirs = abs(ours), abs(theirs)
    while ours + theirs >= 2**38:
        ours, theirs = ours >> 1, theirs >> 1
    return (2 * ONE * theirs) // (ours + theirs) - ONE


def spline(points: Points, i: int, k: int) -> int:
    """Apply `spline`."""
    u = (k * ONE) // points.length(i)
    deviation = (tangent(points, i, i - 1) * (ONE - u) - tangent(points, i, i + 1) * u) >> 22
    fraction = u + ((((u * (ONE - u)) >> 22) * deviation) >> 22)
    return points.y[i] + ((points.rise(i) * fraction + ONE // 2) >> 22)
