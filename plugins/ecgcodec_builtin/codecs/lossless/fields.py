"""The small numbers of a section: named series of integers on one range coder."""

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels as entropy
from ecgcodec.toolkit.entropy_kernels import Coder, Stream
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import WIDTH, Ints, Longs, clip, load, loop, magnitude, peek, poke, total

MAX_PERIOD = 64
# The models of the parameters. Kernels number those of the other sections as they like.
DESIGN, LEAD, SIZE, LEVEL, PERIOD = range(5)
_NAMES = ("design", "lead", "size", "level", "period", "gap")


def for_kernels(fields: Fields) -> tuple[Coder, Stream, Longs]:
    """Return the coder, and the models that kernels share as the rows of one array."""
    models = np.array([fields.models[name] for name in _NAMES])
    fields.models.update(zip(_NAMES, models, strict=True))
    return fields.coder, fields.stream, models


def numbers(fields: Fields, name: str, count: int, low: int, high: int) -> list[int]:
    """Read `count` numbers from `low` to `high`."""
    values: list[int] = fields.take(count, low, high, f"the field {name!r}", name).tolist()
    return values


def record(fields: Fields, name: str, *highs: int) -> list[int]:
    """Read one number from 0 to each of `highs`."""
    return [fields.take_one(0, high, f"the field {name!r}", name) for high in highs]


def put_periodic(fields: Fields, name: str, values: Longs) -> None:
    """Write a period, and each value less the one a period before it."""
    period = best_period(values)
    code_periodic(*for_kernels(fields), _NAMES.index(name), values.copy(), period, 0, 1 << 62)


def periodic(fields: Fields, name: str, count: int, low: int, high: int) -> Longs:
    values = np.zeros(count, np.int64)
    code_periodic(*for_kernels(fields), _NAMES.index(name), values, 0, low, high)
    return values


@loop
def code_field(
    coder: Coder, stream: Stream, models: Longs, name: int, value: int, low: int, high: int
) -> int:
    """Write `value`, or read one from `low` to `high`."""
    value = entropy.code_integer(coder, stream, models[name], value)
    if value < low or value > high:
        raise DamagedError("a field holds a number that is out of range")
    return value


@loop
def code_periodic(
    coder: Coder,
    stream: Stream,
    models: Longs,
    name: int,
    values: Longs,
    period: int,
    low: int,
    high: int,
) -> None:
    """Write a period and `values`, or read them."""
    period = code_field(coder, stream, models, PERIOD, period, 1, MAX_PERIOD)
    for at in range(len(values)):
        base = peek(values, at - period) if at >= period else 0
        change = peek(values, at) - base
        change = code_field(coder, stream, models, name, change, low - base, high - base)
        poke(values, at, base + change)


def best_period(values: Longs) -> int:
    """Return the period that leaves `code_periodic` the least to write."""
    padded = np.zeros(MAX_PERIOD + len(values) + WIDTH, np.int32)
    padded[MAX_PERIOD:-WIDTH] = np.minimum(values, 1 << 30)
    return _best_period(padded)


@loop
def _best_period(padded: Ints) -> int:
    least, best = 1 << 62, 1
    for period in range(1, MAX_PERIOD + 1):
        costs = load(padded, 0)
        for at in range(MAX_PERIOD, len(padded) - WIDTH, WIDTH):
            changes = magnitude(load(padded, at) - load(padded, at - period))
            costs = costs + clip(changes, 0, 1) + clip(changes, 0, 4)
        if total(costs) < least:
            least, best = total(costs), period
    return best
