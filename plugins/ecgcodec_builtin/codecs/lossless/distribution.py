"""The bell curves that give each value its share of the coder's range (default.md, Curves)."""

import numpy as np

from ..simd.lanes import Ints, Longs, guard, peek, step

RANGE_BITS = 24
ESCAPE = (1 << RANGE_BITS) - 4096
"""The curves share the slots below this one. The rest announce a value that is stored raw."""

# Student's t with 3, 5, 9 and 23 degrees of freedom and a mean magnitude of 1.
_POWERS_AND_SPREADS = ((2, 2528), (3, 5688), (5, 12040), (12, 34600))
SHAPES = len(_POWERS_AND_SPREADS)
KNOTS = 8194
"""A curve has a knot every 256th from -16 to 16, and repeats the last."""
END = 131072
UNIT = (1 << 31) - 1
"""An inverse is this over its scale."""
WIDE_SCALE = 4096
"""From this scale on, bins are narrow enough to need what lies between knots."""


def _curve(power: int, spread: int) -> Longs:
    """Return the slot at each knot. The density is constant over sixteen of them."""
    densities = [
        (spread**power << 26) // (spread + (2 * cell - 511) ** 2) ** power for cell in range(512)
    ]
    masses = np.concatenate([[0], np.repeat(densities, 16), [0]]).cumsum()
    return np.asarray(ESCAPE * masses // masses[-1], np.int64)


def _table(curve: Longs) -> Longs:
    rises = np.zeros(KNOTS, np.int64)
    rises[16:-17] = curve[32:-1] - curve[:-33]
    knots = np.arange(KNOTS) - 4096
    slots = (np.arange(4096) + 0.5) * (1 << (RANGE_BITS - 12))
    quantiles = np.rint(np.interp(slots, curve, knots + 0.5) * 4).astype(np.int64)
    return np.concatenate([curve, knots * rises >> 5, 8 * rises, quantiles])


TABLES = np.array([_table(_curve(*shape)) for shape in _POWERS_AND_SPREADS], np.int32)
"""For each shape: the curve, z * density, the density, and where the search for a slot starts."""
MOMENTS, DENSITIES, QUANTILES = KNOTS, 2 * KNOTS, 3 * KNOTS
TABLE_SIZE, INVERSES = TABLES.shape[1], TABLES.size
CURVES = np.append(TABLES, UNIT // np.arange(WIDE_SCALE + 1).clip(1)).astype(np.int32)
"""All tables, and then the inverse of each scale up to `WIDE_SCALE`."""


@step
def locate(distance: int, inverse: int) -> int:
    """Return the place on a curve, in sixteenths of a knot, of `distance` 64ths of a count."""
    return guard(((distance * inverse) >> 17) + 65536, 0, END)


@step
def between(table: Ints, first: int, position: int) -> int:
    """Interpolate the curve that starts at `first`."""
    below: int = peek(table, first + (position >> 4))
    above: int = peek(table, first + (position >> 4) + 1)
    return below + (((above - below) * (position & 15)) >> 4)
