"""What every decompressor does around its kernel."""

from collections.abc import Callable

import numpy as np

from ecgcodec.errors import InputError
from ecgcodec.recording import Samples
from ecgcodec.registry import Points
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Integers

_MAX_FRAMES = 2**29  # A rise of 2**32 times twice a length must fit 64 bits.


def fill_between(points: Points, fill: Callable[..., None], *settings: int | Integers) -> Samples:
    """Check the points, place them, and let `fill(positions, values, samples, ...)` do the rest."""
    positions = np.array(points.positions, dtype=np.int64)
    values = np.array(points.values, dtype=np.int64)
    if not (
        positions.shape == values.shape == (positions.size,)
        and positions.size
        and positions[0] == 0
        and positions.max() < _MAX_FRAMES
        and np.all(positions[1:] > positions[:-1])
        and LOWEST <= values.min() <= values.max() <= HIGHEST
    ):
        raise InputError("points need positions that rise from 0, and a 32-bit value for each")
    samples = np.empty(positions[-1] + 1, dtype=np.int64)
    samples[positions] = values
    fill(positions, values, samples, *settings)
    return np.clip(samples, LOWEST, HIGHEST, out=samples).astype(np.int32)
