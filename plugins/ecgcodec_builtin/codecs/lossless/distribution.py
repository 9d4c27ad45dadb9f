"""The bell curves that give each value its share of the coder's range (default.md, Curves)."""

import itertools

import numpy as np

from .lanes import Longs, bound, peek, step

RANGE_BITS = 24
ESCAPE = (1 << RANGE_BITS) - 4096
"""The curves share the slots below this one. The rest announce a value that is stored raw."""

# Student's t with 3, 5, 9 and 23 degrees of freedom and a mean magnitude of 1.
_POWERS_AND_SPREADS = ((2, 2528), (3, 5688), (5, 12040), (12, 34600))
SHAPES = len(_POWERS_AND_SPREADS)
KNOTS = 514
"""A curve has a knot every sixteenth from -16 to 16, and repeats the last."""
QUANTILE_BITS = 12
FAR = 1 << 30
"""A distance beyond the end of any curve."""


def _curve(power: int, spread: int) -> list[int]:
    """Return each knot's cumulative mass, times 2**32, plus 2**19 + z * density."""
    densities = [
        (spread**power << 40) // (spread + (2 * cell - 511) ** 2) ** power for cell in range(512)
    ]
    whole = sum(densities)
    masses = [(ESCAPE >> 4) * part // whole for part in itertools.accumulate([0, *densities])]
    moments = [
        ((knot - 256) * (masses[knot + 1] - masses[knot - 1])) >> 1 for knot in range(1, 512)
    ]
    pairs = zip([*masses, masses[-1]], [0, *moments, 0, 0], strict=True)
    return [(mass << 32) + (1 << 19) + moment for mass, moment in pairs]


CURVES = np.array([_curve(*shape) for shape in _POWERS_AND_SPREADS], dtype=np.int64)


def _quantiles(curve: Longs) -> Longs:
    slots = (np.arange(1 << QUANTILE_BITS) + 0.5) * (1 << (20 - QUANTILE_BITS))
    return np.rint(np.interp(slots, curve >> 32, np.arange(KNOTS) - 256) * 64).astype(np.int64)


QUANTILES = np.array([_quantiles(curve) for curve in CURVES], dtype=np.int16)
"""Where a decoder starts its search, in 1024ths of the scale. No result depends on them."""


@step
def cumulative(curve: Longs, first: int, distance: int, inverse: int) -> int:
    """Interpolate the curve that starts at `first`, `distance` 64ths of a count from its centre.

    `inverse` is 2**32 / scale. Both halves of the knots are interpolated by one multiplication:
    `result >> 36` is the slot, and the low 32 bits are the moment.
    """
    position = bound(((distance * inverse) >> 18) + 65536, 0, 131072)
    knot = first + (position >> 8)
    below: int = peek(curve, knot)
    above: int = peek(curve, knot + 1)
    return (below << 8) + (above - below) * (position & 255)
