"""What the filters that work beat by beat share."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry import DetectorPlugin, choose
from ecgcodec_builtin.filters.linear import Floats, apply_gain

Frames = NDArray[np.int64]

FRACTION_BEFORE_R = 0.35
"""The part of an RR interval that belongs to the beat at its end: the P wave and what precedes."""

_WANDER_HZ = (0.4, 0.8)


def find_beats(samples: Floats, fs: float, detector: str) -> Frames:
    """Return the R peaks by the named detector."""
    plugin, options = choose(DetectorPlugin, detector)
    return plugin.worker.detect(samples, fs, options)


def without_wander(samples: Floats, fs: float) -> Floats:
    """Remove what is slower than the heart, so that beats can be compared."""
    return apply_gain(samples, fs, lambda hz: np.asarray(np.interp(hz, _WANDER_HZ, [0, 1])))
