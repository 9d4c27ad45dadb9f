"""The one way to store points: as lines, plateaus and ramps (spec/codecs/fan.md)."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.registry import Points
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Fields, Integers, within

LINE, PLATEAU, RAMP = 0, 1, 2
"""A ramp is a line with a whole slope, which is cheaper to store than its rise."""

_WIDEST_RISE = 2**32


@dataclass(frozen=True)
class Segments:
    """The last frame, the last value and the kind of each segment. The first is level."""

    ends: Integers
    values: Integers
    kinds: Integers

    def write(self, fields: Fields) -> None:
        lengths = np.diff(self.ends, prepend=-1)
        fields.put([len(lengths)])
        fields.put(self.kinds)
        fields.put(lengths - 1)
        fields.put(np.diff(self.values, prepend=0) // np.where(self.kinds == RAMP, lengths, 1))

    @classmethod
    def read(cls, fields: Fields, frames: int) -> "Segments":
        count = fields.take_one(1, frames, "the number of segments")
        kinds = fields.take(count, LINE, RAMP, "the kind of a segment")
        lengths = 1 + fields.take(count, 0, frames - 1, "the length of a segment, less one,")
        if lengths.sum() != frames:
            raise DamagedError(f"segments cover {lengths.sum()} frames, not {frames}")
        rises = fields.take(count, -_WIDEST_RISE, _WIDEST_RISE, "the rise of a segment")
        values = np.cumsum(rises * np.where(kinds == RAMP, lengths, 1))
        return cls(np.cumsum(lengths) - 1, within(values, LOWEST, HIGHEST, "a point"), kinds)

    def points(self) -> Points:
        """Return the end of every segment, and the start of every plateau too."""
        starts = np.concatenate([[0], self.ends[:-1] + 1])
        doubled = ((self.kinds == PLATEAU) | (starts == 0)) & (starts < self.ends)
        where = np.flatnonzero(doubled)
        return Points(np.insert(self.ends, where, starts[where]), self.values.repeat(1 + doubled))
