"""The small numbers of a section: named series of integers on one range coder."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels as entropy

from .lanes import Longs

MAX_PERIOD = 64


class FieldWriter:
    """Writes integers. Each name has its own adaptive model."""

    def __init__(self) -> None:
        self._fields: list[tuple[str, Longs]] = []

    def put(self, name: str, values: Sequence[int] | Longs) -> None:
        self._fields.append((name, np.array(values, np.int64)))

    def put_periodic(self, name: str, values: Longs, period: int) -> None:
        """Write a period, and each value less the one a period before it."""
        self.put("period", [period])
        self.put(name, periodic_changes(values, period))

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

    def numbers(self, name: str, *ranges: tuple[int, int]) -> list[int]:
        """Read one number for each (low, high)."""
        values: list[int] = self._read(name, len(ranges)).tolist()
        for value, (low, high) in zip(values, ranges, strict=True):
            if not low <= value <= high:
                raise DamagedError(f"the field {name!r} holds {value}, outside {low} to {high}")
        return values

    def number(self, name: str, low: int, high: int) -> int:
        return self.numbers(name, (low, high))[0]

    def periodic(self, name: str, count: int, low: int, high: int) -> Longs:
        period = self.number("period", 0, MAX_PERIOD)
        values = self.array(name, count, -high, high)
        if period:
            rows = np.zeros(count + -count % period, np.int64)
            rows[:count] = values
            values = rows.reshape(-1, period).cumsum(0).reshape(-1)[:count]
        return checked(name, values, low, high)


def checked(name: str, values: Longs, low: int, high: int) -> Longs:
    """Return `values` if all are from `low` to `high`."""
    if len(values) and (values.min() < low or values.max() > high):
        raise DamagedError(f"the field {name!r} holds a number outside {low} to {high}")
    return values


def periodic_changes(values: Longs, period: int) -> Longs:
    changes = values.copy()
    if period:
        changes[period:] -= values[:-period]
    return changes


def best_period(values: Longs) -> int:
    """Return the period at which `values` repeat best, for `put_periodic`."""
    padded = np.zeros(MAX_PERIOD + len(values), np.float32)
    padded[MAX_PERIOD:] = values
    earlier = np.ndarray((MAX_PERIOD, len(values)), np.float32, padded, strides=(4, 4))
    costs = np.sqrt(np.abs(earlier - padded[MAX_PERIOD:])).sum(1)
    return MAX_PERIOD - int(costs.argmin())
