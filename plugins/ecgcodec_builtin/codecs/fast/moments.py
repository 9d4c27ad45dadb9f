"""The encoder's loops over a sample of frames. `starts` are where leads begin in flat `rows`."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.fast.kernels import Int32, Int64

Floats = NDArray[np.float64]


@kernel(_nrt=False)
def measure_activity(rows: Int32, starts: Int64, frames: Int64, activity: Int64) -> None:
    """Estimate the coder's activity at each frame from the eight steps that weigh most in it."""
    for lead in range(len(starts)):
        for index in range(len(frames)):
            at, total = int(starts[lead] + frames[index]), 0
            for lag in range(8):
                total += 9 * abs(int(rows[uint64(at - 9 + lag)])) - (total >> 2)
            activity[lead, index] = total


@kernel(_nrt=False, error_model="numpy", fastmath=True)
def fill_moments(
    rows: Int32, frames: Int64, lags: Int64, floor: float, table: Floats, moments: Floats
) -> None:
    """Fill `moments` with weighted products of the values at these lags from these places.

    A frame's weight falls with its recent steps, so that QRS complexes do not rule the fit.
    """
    for index in range(len(frames)):
        at, size = int(frames[index]), 0
        for lag in range(5):
            size += abs(int(rows[uint64(at - lag)]))
        weight = 1.0 / (floor + size)
        for tap in range(len(lags)):
            table[tap, index] = weight * rows[uint64(at + int(lags[tap]))]
    for tap in range(len(lags)):
        for other in range(tap + 1):
            total = 0.0
            for index in range(len(frames)):
                total += table[tap, index] * table[other, index]
            moments[tap, other] = moments[other, tap] = total
