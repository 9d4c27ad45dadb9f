"""Integer arrays, and series of them in a section (spec/entropy.md)."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

LOWEST, HIGHEST = -(2**31), 2**31 - 1
"""The range of a sample."""
_POSITION = 2  # The register of a coder that counts its bytes.


def rounded(values: ArrayLike, limit: int) -> Integers:
    """Round to the nearest integers of magnitude at most `limit`."""
    return np.asarray(np.clip(np.rint(values), -limit, limit), dtype=np.int64)


def within(values: Integers, low: int, high: int, what: str) -> Integers:
    """Return decoded values, unless one is out of range."""
    if values.size and not low <= values.min() <= values.max() <= high:
        raise DamagedError(f"{what} must be from {low} to {high}")
    return values


class Fields:
    """Series of integers on one range coder. Their counts are not stored.

    Series that name the same `model` share an adaptive one; the others each get a fresh one. Any
    bytes decode, so every read states its range. Kernels may code on `coder` and `stream` too.
    """

    def __init__(self, coder: entropy_kernels.CoderState, stream: entropy_kernels.Stream) -> None:
        self.coder, self.stream = coder, stream
        self.models = defaultdict[str, Integers](entropy_kernels.new_integer_model)
        self._reserved = len(stream)

    @classmethod
    def writer(cls, room: int = 0) -> "Fields":
        """Start an encoder. `put` makes its own room; `room` is for the integers of kernels."""
        return cls(*entropy_kernels.start_encoder(entropy_kernels.MAX_INTEGER_BYTES * room))

    @classmethod
    def reader(cls, data: bytes) -> "Fields":
        return cls(*entropy_kernels.start_decoder(data))

    def put(self, values: ArrayLike, model: str | None = None) -> None:
        flat = np.array(values, dtype=np.int64, order="C").reshape(-1)
        self._reserved += entropy_kernels.MAX_INTEGER_BYTES * len(flat)
        if self._reserved > len(self.stream):
            written = self.stream[: self.coder[_POSITION]]
            self.stream = np.empty(2 * self._reserved, dtype=np.uint8)
            self.stream[: len(written)] = written
        self._code(flat, model)

    def put_differences(self, values: Integers) -> None:
        """Write each row as its first value and the differences from there."""
        self.put(np.diff(values, prepend=0))

    def finish(self) -> bytes:
        return entropy_kernels.finish_encoder(self.coder, self.stream)

    def take(
        self, count: int, low: int, high: int, what: str, model: str | None = None
    ) -> Integers:
        return within(self._code(np.zeros(count, dtype=np.int64), model), low, high, what)

    def take_one(self, low: int, high: int, what: str, model: str | None = None) -> int:
        return int(self.take(1, low, high, what, model)[0])

    def take_differences(self, shape: tuple[int, ...], low: int, high: int, what: str) -> Integers:
        span = max(high, 0) - min(low, 0)
        differences = self.take(math.prod(shape), -span, span, f"differences between {what}")
        return within(np.cumsum(differences.reshape(shape), axis=-1), low, high, what)

    def _code(self, values: Integers, model: str | None) -> Integers:
        state = self.models[model] if model else entropy_kernels.new_integer_model()
        entropy_kernels.code_integers(self.coder, self.stream, state, values)
        return values
