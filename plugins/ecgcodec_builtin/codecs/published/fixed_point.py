"""The hyperbolic tangent in integers, as networks are decoded (spec/codecs/published.md)."""

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.integers import Integers

BITS = 20
ONE = 1 << BITS

_STEP_BITS = BITS - 7  # 128 entries a unit.
_ENTRIES = 1024
_DECAY = 1082465279991  # exp(-2 / 128) in units of 2**-40.


def _tabulate() -> Integers:
    table, power = [], 1 << 40
    for _ in range(_ENTRIES + 1):
        table.append((2 * ONE * ((1 << 40) - power) // ((1 << 40) + power) + 1) >> 1)
        power = (power * _DECAY) >> 40
    return np.array(table, dtype=np.int64)


_TABLE = _tabulate()


@kernel
def tanh(value: int) -> int:
    """Interpolate the table. The value and the result are in units of 1 / `ONE`."""
    size = min(abs(value), (_ENTRIES << _STEP_BITS) - 1)
    entry, rest = size >> _STEP_BITS, size & ((1 << _STEP_BITS) - 1)
    result = int(_TABLE[entry] + (((_TABLE[entry + 1] - _TABLE[entry]) * rest) >> _STEP_BITS))
    return -result if value < 0 else result


@kernel
def tanh_in_place(values: Integers) -> None:
    """Replace each value of a flat array with its `tanh`."""
    for index in range(len(values)):
        values[index] = tanh(values[index])
