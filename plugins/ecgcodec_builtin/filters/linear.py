"""Apply a real gain at each frequency, which shifts nothing in time at any rate."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ecgcodec.registry import Filter

Floats = NDArray[np.float64]


def apply_gain(samples: Floats, fs: float, gain: Callable[[Floats], Floats]) -> Floats:
    """Filter along the last axis by `gain(hertz)`, with the signal mirrored beyond its ends.

    A product of cosine transforms is a convolution with a symmetric impulse response.
    """
    frames = samples.shape[-1]
    size = fft.next_fast_len(max(frames, 1), real=True)
    gains = gain(np.arange(size) * (fs / (2 * size)))
    if samples.size == 0:
        return np.zeros(samples.shape)
    padding = [(0, 0)] * (samples.ndim - 1) + [(0, size - frames)]
    spectrum = fft.dct(np.pad(samples, padding, mode="symmetric"), overwrite_x=True)
    spectrum *= gains
    return np.ascontiguousarray(fft.idct(spectrum, overwrite_x=True)[..., :frames])


class LinearFilter(Filter):
    """A filter that is wholly described by its frequency response."""

    @abstractmethod
    def gain(self, hz: Floats, fs: float, options: Any) -> Floats:
        """Return the gain at frequencies that rise from 0 to just under half the rate."""

    def apply(self, samples: Floats, fs: float, options: Any) -> Floats:
        return apply_gain(samples, fs, lambda hz: self.gain(hz, fs, options))
