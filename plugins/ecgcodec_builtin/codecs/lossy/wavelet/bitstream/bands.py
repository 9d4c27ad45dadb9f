"""How a row divides into bands (spec/codecs/wavelet.md, "Bands").

A row holds its approximation first, then its details from coarse to fine.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.toolkit import kernel

MAX_LEVELS = 12

# 4096 over the norm of each level's synthesis function: these make one step fit every band.
_DETAIL_GAINS = np.array([4617, 4165, 3494, 2988, 2586, 2246, 1952, 1698, 1476, 1284, 1117, 971])
_APPROXIMATION_GAINS = np.array(
    [4096, 3593, 3052, 2627, 2278, 1979, 1721, 1497, 1301, 1132, 984, 856, 744]
)


class Band(NamedTuple):
    """A stretch of a row. Value i of it stands for position `first + (i << level)`."""

    start: int
    stop: int
    level: int
    first: int
    gain: int

    @property
    def span(self) -> slice:
        """Where the band lies in the row."""
        return slice(self.start, self.stop)


@kernel
def band_of(length: int, levels: int, number: int) -> Band:
    """Return band `number`, from 0 to `levels`, of a row."""
    if number == 0:
        return Band(0, -(-length >> levels), levels, 0, int(_APPROXIMATION_GAINS[levels]))
    level = levels + 1 - number
    start, stop = -(-length >> level), -(-length >> (level - 1))
    return Band(start, stop, level, 1 << (level - 1), int(_DETAIL_GAINS[level - 1]))


@lru_cache(maxsize=256)
def bands(length: int, levels: int) -> tuple[Band, ...]:
    """Return the bands of a row in the order they are stored."""
    return tuple(band_of(length, levels, number) for number in range(levels + 1))
