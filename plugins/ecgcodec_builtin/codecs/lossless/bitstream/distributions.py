"""The tables that give each value its cumulative frequency (default.md, Distributions)."""

import numpy as np

from .arithmetic import clamp, step
from .arrays import Integers
from .rans import ESCAPE

# Student's t with 3, 5, 9 and 23 degrees of freedom and a mean magnitude of 1.
_POWERS_AND_WIDTHS = (2, 2528), (3, 5688), (5, 12040), (12, 34600)
CDF, MOMENT, PDF = range(3)


def _tables(power: int, width: int) -> Integers:
    """Return the three tables. They have a knot every 256th from -16 to 16, and the last twice."""
    density = [(width**power << 26) // (width + (2 * i - 511) ** 2) ** power for i in range(512)]
    mass = np.concatenate([[0], np.repeat(density, 16), [0]]).cumsum()
    cdf = ESCAPE * mass // mass[-1]
    rise = np.zeros_like(cdf)
    rise[16:-17] = cdf[32:-1] - cdf[:-33]
    return np.array([cdf, (np.arange(len(cdf)) - 4096) * rise >> 5, 8 * rise])


TABLES = np.array([_tables(*shape) for shape in _POWERS_AND_WIDTHS], np.int32)
"""By shape, table and knot."""


@step
def reciprocal(scale: int) -> int:
    return ((1 << 31) - 1) // scale


@step
def standardise(distance: int, inverse_scale: int) -> int:
    """Return the position, in sixteenths of a knot, of a distance in 64ths of a count."""
    return clamp(((distance * inverse_scale) >> 17) + 65536, 0, 131072)


@step
def interpolate(shape: int, table: int, position: int) -> int:
    knot = position >> 4
    below, above = int(TABLES[shape, table, knot]), int(TABLES[shape, table, knot + 1])
    return below + (((above - below) * (position & 15)) >> 4)
