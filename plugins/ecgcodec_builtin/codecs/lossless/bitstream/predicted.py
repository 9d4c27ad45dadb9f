"""All that is known of a block's predicted leads, as Python and C hand it to each other."""

import ctypes
from ctypes import c_int32, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Indices, Records
from .predictors import GROUPS, Design


class PredictedLeads(NamedTuple):
    """`values` are the block's indices without their raw bits, and `chunks` is `Beats.chunks`."""

    design: Design
    predictors: Records
    chunks: NDArray[np.int32]
    values: Indices
    with_network: bool

    @property
    def stream_count(self) -> int:
        return 1 if self.with_network else len(self.predictors) * self.design.strips

    def in_c(self) -> object:
        """Return a pointer to a `predicted_leads`. It is valid while these arrays live."""
        design = (c_int32 * (GROUPS + 3))(*self.design.taps, *self.design[1:])
        addresses = (array.ctypes.data for array in (self.predictors, self.chunks, self.values))
        counts = len(self.predictors), self.values.shape[1], self.stream_count
        return ctypes.byref(_PredictedLeads(design, *addresses, None, *counts))


class _PredictedLeads(ctypes.Structure):
    _fields_ = (
        ("design", ctypes.POINTER(c_int32)),
        ("leads", c_void_p),
        ("beats", c_void_p),
        ("values", c_void_p),
        ("streams", c_void_p),
        ("count", c_int32),
        ("frames", c_int32),
        ("stream_count", c_int32),
    )
