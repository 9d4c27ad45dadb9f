"""The positions that belong to each beat. They steer the contexts and the step of the wavelet."""

from typing import NamedTuple

import numpy as np

from ecgcodec_builtin.integers import Integers

ZONE_KINDS = 3


class Zones(NamedTuple):
    """Zone i ends before position `ends[i]`; the last one runs to the end of the series."""

    anchors: Integers
    ends: Integers
    kinds: Integers

    @classmethod
    def around(cls, anchors: Integers, kinds: Integers) -> "Zones":
        """Split each interval at five eighths, which leaves the T wave with its own beat."""
        return cls(anchors, anchors[:-1] + (5 * np.diff(anchors) >> 3), kinds)


NO_ZONES = Zones.around(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))
