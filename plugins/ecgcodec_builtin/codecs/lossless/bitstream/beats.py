"""Which earlier beat each stretch of a block is predicted from (default.md, Beats)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Integers
from .fields import FieldReader, FieldWriter, require

MAX_DEPTH = 6
MIN_INTERVAL = 64
"""Quarter frames."""
MIN_LAG = 40
"""Frames."""
CHUNK = 8
"""Lag and alpha change only at multiples of this many frames."""
_NO_LAG = (1 << 25) - 1
_SPARE_CHUNKS = 4  # The template is read ahead, past the block's end.
_ALPHAS = np.array([0, 32, 16, 11, 8, 6, 5])  # 32 / depth


class Beats(NamedTuple):
    """For each beat: its position in quarter frames, how many beats back its model is, and of how
    many beats its average is. Its stretch starts at most `lead_in` frames before its position."""

    positions: Integers = np.zeros(0, np.int64)
    backs: Integers = np.zeros(0, np.int64)
    depths: Integers = np.zeros(0, np.int64)
    lead_in: int = 0

    def chunks(self, frames: int) -> NDArray[np.int32]:
        """Return the lag in quarter frames, and the alpha, of each chunk of the block."""
        positions, count = self.positions, len(self.positions)
        models = np.arange(count) - self.backs
        lags = np.where(models < 0, _NO_LAG, positions - positions.take(models, mode="clip"))
        stretches = np.full((count + 1, 2), (_NO_LAG, _ALPHAS[1]), np.int32)
        stretches[1:, 0] = np.minimum(np.maximum(lags, 4 * MIN_LAG), _NO_LAG)
        stretches[1:, 1] = _ALPHAS[self.depths]
        begins = (positions - np.minimum(3 * _differences(positions) >> 3, 4 * self.lead_in)) >> 5
        ends = np.append(begins, frames // CHUNK + _SPARE_CHUNKS)
        return stretches.repeat(_differences(ends), axis=0)


def _differences(values: Integers) -> Integers:
    differences = values.copy()
    differences[1:] -= values[:-1]
    return differences


def _most_depths(count: int) -> Integers:
    return np.minimum(np.arange(1, count + 1), MAX_DEPTH)


def write_beats(beats: Beats) -> bytes:
    if not (count := len(beats.positions)):
        return b""
    fields = FieldWriter()
    fields.put("counts", [count, beats.lead_in])
    fields.put("interval", _differences(_differences(beats.positions)).tolist())
    fields.put("back", (beats.backs - 1).tolist())
    fields.put("depth", (_most_depths(count) - beats.depths).tolist())
    return fields.finish()


def read_beats(data: bytes, frames: int) -> Beats:
    fields = FieldReader(data)
    count, lead_in = fields.one("counts", 0, frames // 16), fields.one("counts", 0, 1 << 16)
    intervals = fields.take("interval", count, -4 * frames, 4 * frames).cumsum()
    positions = intervals.cumsum()
    require(
        ((intervals >= MIN_INTERVAL) & (positions <= 4 * frames)).all(),
        "beats are too close, or lie past the block's end",
    )
    backs = fields.take("back", count, 0, count) + 1
    depths = _most_depths(count) - fields.take("depth", count, -MAX_DEPTH, MAX_DEPTH)
    require(((depths >= 1) & (depths <= MAX_DEPTH)).all(), "a beat's depth is out of range")
    return Beats(positions, backs, depths, lead_in)
