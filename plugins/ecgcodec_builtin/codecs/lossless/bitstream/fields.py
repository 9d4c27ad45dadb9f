"""A section of fields: named integers on one range coder (default.md, Sections)."""

from array import array
from collections.abc import Callable, Sequence
from ctypes import c_char_p, c_int, c_size_t, c_void_p

import numpy as np

from ecgcodec import native
from ecgcodec.errors import DamagedError

from .arrays import Integers

MAX_PERIOD = 64
_CHANGE_COSTS = np.array([0, 2, 3, 4, 5])  # About the bits of a difference of 0, 1 and so on.


class FieldWriter:
    """Collects a section's fields, so that one call codes them all."""

    def __init__(self) -> None:
        self._series: list[tuple[str, Sequence[int]]] = []

    def put(self, name: str, values: Sequence[int]) -> None:
        self._series.append((name, values))

    def put_periodic(self, name: str, items: Integers) -> None:
        """Write a period, and each item less the one a period before it."""
        period, differences = _best_period(items), items.copy()
        differences[period:] -= items[:-period]
        self.put("period", [period])
        self.put(name, differences.tolist())

    def finish(self) -> bytes:
        if native.path():
            return self._finish_in_c()
        from ecgcodec_builtin.integers import Fields

        fields = Fields.writer()
        for name, values in self._series:
            fields.put(values, name)
        return fields.finish()

    def _finish_in_c(self) -> bytes:
        models: dict[str, int] = {}
        numbers: list[int] = []
        for name, values in self._series:
            numbers += models.setdefault(name, len(models)), len(values), *values
        write = native.function("write_fields", c_size_t, c_char_p, c_size_t, c_void_p, c_size_t)
        return range_coded(
            write, array("q", numbers).tobytes(), len(numbers), room=2 * len(numbers)
        )


def range_coded(write: Callable[..., int], *arguments: object, room: int) -> bytes:
    """Return the bytes of a range encoder in C. `room` is a guess of their number."""
    while True:
        out = np.empty(room, np.uint8)
        size = write(*arguments, out.ctypes.data, room)
        if not size:
            raise MemoryError
        if size <= room:
            return out[:size].tobytes().rstrip(b"\0")
        room = size


def _best_period(items: Integers) -> int:
    """Return the period that leaves the fewest and smallest differences."""
    padded = np.zeros(MAX_PERIOD + len(items), np.int32)
    padded[MAX_PERIOD:] = np.minimum(items, 1 << 30)
    if native.path():
        best = native.function("best_period", c_int, c_char_p, c_int)
        return int(best(padded.tobytes(), len(items)))
    earlier = np.ndarray((MAX_PERIOD, len(items)), np.int32, padded, strides=(4, 4))[::-1]
    changes = np.abs(earlier - padded[MAX_PERIOD:])
    return 1 + int(_CHANGE_COSTS.take(changes, mode="clip").sum(1).argmin())


class FieldReader:
    """Reads a section's fields in Python. Any bytes decode, so every read states its range."""

    def __init__(self, data: bytes) -> None:
        from ecgcodec_builtin.integers import Fields

        self._fields = Fields.reader(data)

    def take(self, name: str, count: int, low: int, high: int) -> Integers:
        return self._fields.take(count, low, high, f"the field {name!r}", name)

    def one(self, name: str, low: int, high: int) -> int:
        return int(self.take(name, 1, low, high)[0])

    def periodic(self, name: str, count: int, low: int, high: int) -> Integers:
        period = self.one("period", 1, MAX_PERIOD)
        differences = np.append(self.take(name, count, -high, high), np.zeros(-count % period, int))
        items: Integers = differences.reshape(-1, period).cumsum(0).reshape(-1)[:count]
        require(((low <= items) & (items <= high)).all(), f"a {name} is out of range")
        return items


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise DamagedError(otherwise)
