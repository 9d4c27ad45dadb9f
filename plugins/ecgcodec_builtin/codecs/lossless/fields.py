"""The small numbers of a section: named series of integers on one range coder."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels as entropy
from ecgcodec.toolkit.entropy_kernels import Coder, Stream

from ..simd.lanes import WIDTH, Ints, Longs, clip, load, loop, magnitude, peek, poke, total

MAX_PERIOD = 64
# The models of the parameters. Kernels number those of the other sections as they like.
DESIGN, LEAD, SIZE, LEVEL, PERIOD = range(5)
_OTHERS = ("mode", "rule", "step", "end", "gap", "relation", "factor", "length")
NAMES = {"size": SIZE} | {name: place for place, name in enumerate(_OTHERS, PERIOD + 1)}
_MODELS = PERIOD + 1 + len(_OTHERS), len(entropy.new_integer_model())


class Fields:
    """A section's range coder, and an adaptive model for each name."""

    def __init__(self, coder: Coder, stream: Stream) -> None:
        self.coder, self.stream = coder, stream
        self.models = np.zeros(_MODELS, np.int64)

    def _code(self, name: str, values: Longs) -> Longs:
        entropy.code_integers(self.coder, self.stream, self.models[NAMES[name]], values)
        return values


class FieldWriter(Fields):
    """Writes up to `room` integers."""

    def __init__(self, room: int) -> None:
        super().__init__(*entropy.start_encoder(room * entropy.MAX_INTEGER_BYTES))

    def put(self, name: str, values: Sequence[int] | Longs) -> None:
        self._code(name, np.array(values, np.int64))

    def put_periodic(self, name: str, values: Longs) -> None:
        """Write a period, and each value less the one a period before it."""
        arguments = (NAMES[name], values.copy(), best_period(values), 0, 1 << 62)
        code_periodic(self.coder, self.stream, self.models, *arguments)

    def finish(self) -> bytes:
        return entropy.finish_encoder(self.coder, self.stream)


class FieldReader(Fields):
    """Reads what a `FieldWriter` wrote, and refuses what is out of range."""

    def __init__(self, data: bytes) -> None:
        super().__init__(*entropy.start_decoder(data))

    def numbers(self, name: str, count: int, low: int, high: int) -> list[int]:
        """Read `count` numbers from `low` to `high`."""
        values: list[int] = self._code(name, np.zeros(count, np.int64)).tolist()
        if values and (min(values) < low or max(values) > high):
            raise _outside(name, low, high)
        return values

    def record(self, name: str, *highs: int) -> list[int]:
        """Read one number from 0 to each of `highs`."""
        values: list[int] = self._code(name, np.zeros(len(highs), np.int64)).tolist()
        for value, high in zip(values, highs, strict=True):
            if not 0 <= value <= high:
                raise _outside(name, 0, high)
        return values

    def periodic(self, name: str, count: int, low: int, high: int) -> Longs:
        values = np.zeros(count, np.int64)
        code_periodic(self.coder, self.stream, self.models, NAMES[name], values, 0, low, high)
        return values


def _outside(name: str, low: int, high: int) -> DamagedError:
    return DamagedError(f"the field {name!r} holds a number outside {low} to {high}")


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
