"""Integer arrays in sections, for the published methods (spec/codecs/published.md)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels

Integers = NDArray[np.int64]

LOWEST, HIGHEST = -(2**31), 2**31 - 1


def rounded(values: ArrayLike, limit: int) -> Integers:
    """Round to the nearest integers of magnitude at most `limit`."""
    return np.asarray(np.clip(np.rint(values), -limit, limit), dtype=np.int64)


def within(values: Integers, low: int, high: int, what: str) -> Integers:
    """Return decoded values, unless one is out of range."""
    if values.size and not low <= values.min() <= values.max() <= high:
        raise DamagedError(f"{what} must be from {low} to {high}")
    return values


class RunWriter:
    """Writes a section as runs of integers, each with a fresh model. Counts are not stored."""

    def __init__(self) -> None:
        self._runs: list[Integers] = []

    def put(self, values: ArrayLike) -> None:
        self._runs.append(np.array(values, dtype=np.int64, order="C").reshape(-1))

    def put_differences(self, values: Integers) -> None:
        """Write each row as its first value and the steps from there."""
        self.put(np.diff(values, prepend=0))

    def finish(self) -> bytes:
        count = sum(len(run) for run in self._runs)
        coder, stream = entropy_kernels.start_encoder(entropy_kernels.MAX_INTEGER_BYTES * count)
        for run in self._runs:
            entropy_kernels.code_integers(coder, stream, entropy_kernels.new_integer_model(), run)
        return entropy_kernels.finish_encoder(coder, stream)


class RunReader:
    """Reads what `RunWriter` wrote. Any bytes decode, so every read states its range."""

    def __init__(self, data: bytes) -> None:
        self._decoder = entropy_kernels.start_decoder(data)

    def take(self, count: int, low: int, high: int, what: str) -> Integers:
        values = np.zeros(count, dtype=np.int64)
        entropy_kernels.code_integers(*self._decoder, entropy_kernels.new_integer_model(), values)
        return within(values, low, high, what)

    def take_one(self, low: int, high: int, what: str) -> int:
        return int(self.take(1, low, high, what)[0])

    def take_differences(self, shape: tuple[int, ...], low: int, high: int, what: str) -> Integers:
        reach = max(high, 0) - min(low, 0)
        steps = self.take(int(np.prod(shape)), -reach, reach, f"steps between {what}")
        return within(np.cumsum(steps.reshape(shape), axis=-1), low, high, what)
