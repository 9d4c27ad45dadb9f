"""Where samples come from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.int32]
"""Integer samples. Inside ecgcodec their shape is (leads, frames)."""


class SampleSource(ABC):
    """Channels of integers that are read in windows. Safe to read from several threads.

    Positions count stored samples: a signal's segments lie end to end, without its gaps.
    """

    @abstractmethod
    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        """Return a new C-contiguous (len(channels), stop - start) array, where start < stop."""


class ArraySource(SampleSource):
    """A (channels, frames) integer array, in any memory or byte order, whose values fit int32."""

    def __init__(self, samples: NDArray[np.integer[Any]]) -> None:
        self._samples = samples

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        window = np.empty((len(channels), stop - start), np.int32)
        # Row by row, because numpy transposes narrow arrays several times more slowly.
        for row, channel in zip(window, channels, strict=True):
            row[:] = self._samples[channel, start:stop]
        return window
