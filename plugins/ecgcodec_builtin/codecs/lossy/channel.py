"""One section's range coder, seen from Python. The same calls write a section and read it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit import entropy_kernels

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


class Channel:
    """An encoder or a decoder, with one integer model for each kind of side information."""

    def __init__(self, coder: entropy_kernels.Coder, stream: entropy_kernels.Stream) -> None:
        self.coder, self.stream = coder, stream
        self._models = defaultdict[str, Integers](entropy_kernels.new_integer_model)

    @classmethod
    def writer(cls, values: int) -> "Channel":
        """Start an encoder with room for this many integers."""
        return cls(*entropy_kernels.start_encoder(2 * entropy_kernels.MAX_INTEGER_BYTES * values))

    @classmethod
    def reader(cls, data: bytes) -> "Channel":
        """Start a decoder."""
        return cls(*entropy_kernels.start_decoder(data))

    def integers(
        self, name: str, values: Sequence[int] | Integers, lowest: int, highest: int
    ) -> Integers:
        """Code as many integers as `values` holds with the model `name`, and check their range."""
        coded = np.array(values, dtype=np.int64)
        entropy_kernels.code_integers(self.coder, self.stream, self._models[name], coded)
        check_range(name, coded, lowest, highest)
        return coded

    def integer(self, name: str, value: int, lowest: int, highest: int) -> int:
        """Code one integer with the model `name`, and check its range."""
        return int(self.integers(name, [value], lowest, highest)[0])

    def finish(self) -> bytes:
        """Return what an encoder has written."""
        return entropy_kernels.finish_encoder(self.coder, self.stream)


def check_range(name: str, values: Integers, lowest: int, highest: int) -> None:
    """Refuse decoded values that the specification does not allow."""
    if not _within(values.ravel(), lowest, highest):
        raise DamagedError(f"a lossy block's {name} is outside {lowest} to {highest}")


@entropy_kernels.inline_kernel
def _within(values: Integers, lowest: int, highest: int) -> bool:
    outside = 0
    for value in values:
        outside += value < lowest or value > highest
    return outside == 0
