"""The small numbers of a section: named series of integers on one range coder."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels as entropy

from .lanes import WIDTH, Ints, Longs, clip, load, loop, magnitude, total

MAX_PERIOD = 64


class FieldWriter:
    """Writes integers. Each name has its own adaptive model."""

    def __init__(self) -> None:
        self._fields: list[tuple[str, Longs]] = []

    def put(self, name: str, values: Sequence[int] | Longs) -> None:
        self._fields.append((name, np.array(values, np.int64)))

    def put_periodic(self, name: str, values: Longs) -> None:
        """Write a period, and each value less the one a period before it."""
        padded = np.zeros(MAX_PERIOD + len(values) + WIDTH, np.int32)
        padded[MAX_PERIOD:-WIDTH] = np.minimum(values, 1 << 30)
        period, changes = _best_period(padded), values.copy()
        changes[period:] -= values[:-period]
        self.put("period", [period])
        self.put(name, changes)

    def finish(self) -> bytes:
        count = sum(len(values) for _, values in self._fields)
        coder, stream = entropy.start_encoder(count * entropy.MAX_INTEGER_BYTES)
        models: dict[str, Longs] = defaultdict(entropy.new_integer_model)
        for name, values in self._fields:
            entropy.code_integers(coder, stream, models[name], values)
        return entropy.finish_encoder(coder, stream)


class FieldReader:
    """Reads what a `FieldWriter` wrote, and refuses what is out of range."""

    def __init__(self, data: bytes) -> None:
        self._coder, self._stream = entropy.start_decoder(data)
        self._models: dict[str, Longs] = defaultdict(entropy.new_integer_model)

    def _read(self, name: str, count: int) -> Longs:
        values = np.zeros(count, np.int64)
        entropy.code_integers(self._coder, self._stream, self._models[name], values)
        return values

    def array(self, name: str, count: int, low: int, high: int) -> Longs:
        return checked(name, self._read(name, count), low, high)

    def numbers(self, name: str, count: int, low: int, high: int) -> list[int]:
        """As `array`, and quicker for a few."""
        values: list[int] = self._read(name, count).tolist()
        if values and (min(values) < low or max(values) > high):
            raise _outside(name, low, high)
        return values

    def record(self, name: str, *highs: int) -> list[int]:
        """Read one number from 0 to each of `highs`."""
        values: list[int] = self._read(name, len(highs)).tolist()
        for value, high in zip(values, highs, strict=True):
            if not 0 <= value <= high:
                raise _outside(name, 0, high)
        return values

    def periodic(self, name: str, count: int, low: int, high: int) -> Longs:
        (period,) = self.numbers("period", 1, 1, MAX_PERIOD)
        rows = np.zeros(count + -count % period, np.int64)
        # Sums that overflow come after one that is out of range, so one check is enough.
        rows[:count] = self._read(name, count)
        return checked(name, rows.reshape(-1, period).cumsum(0).reshape(-1)[:count], low, high)


def checked(name: str, values: Longs, low: int, high: int) -> Longs:
    """Return `values` if all are from `low` to `high`."""
    if np.count_nonzero((values - low).view(np.uint64) > high - low):
        raise _outside(name, low, high)
    return values


def _outside(name: str, low: int, high: int) -> DamagedError:
    return DamagedError(f"the field {name!r} holds a number outside {low} to {high}")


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
