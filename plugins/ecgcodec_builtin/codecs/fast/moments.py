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
                total += abs(9 * int(rows[uint64(at - 10 + lag)])) - (total >> 2)
            activity[lead, index] = total


@kernel(_nrt=False, error_model="numpy", fastmath=True)
def fit_regime(
    rows: Int32,
    places: Int64,
    lags: Int64,
    floor: float,
    table: Floats,
    moments: Floats,
    weights: Floats,
) -> float:
    """Fit `weights` that predict the value at the last lag from those at the others.

    A place counts less as its recent steps grow, so that QRS complexes do not rule the fit.
    Returns the energy of the predicting values over that of the error.
    """
    taps, energy = len(lags) - 1, 0.0
    for index in range(len(places)):
        at, size = int(places[index]), 0.0
        for lag in range(5):
            size += abs(float(rows[uint64(at - lag)]))
        share = 1.0 / (floor + size)
        for tap in range(taps + 1):
            table[tap, index] = share * rows[uint64(at + int(lags[tap]))]
    for tap in range(taps + 1):
        for other in range(tap, taps + 1):
            total = 0.0
            for index in range(len(places)):
                total += table[tap, index] * table[other, index]
            moments[tap, other] = total
        energy += moments[tap, tap]
    # Gaussian elimination on the upper triangle. The ridge keeps equal leads from cancelling.
    for tap in range(taps):
        moments[tap, tap] = abs(moments[tap, tap]) + 1e-9 * energy + 1e-4
        for other in range(tap + 1, taps + 1):
            factor = moments[tap, other] / moments[tap, tap]
            for column in range(other, taps + 1):
                moments[other, column] -= factor * moments[tap, column]
    for tap in range(taps - 1, -1, -1):
        total = moments[tap, taps]
        for other in range(tap + 1, taps):
            total -= moments[tap, other] * weights[other]
        weights[tap] = min(max(total / moments[tap, tap], -1000.0), 1000.0)
    return float(energy / (abs(moments[taps, taps]) + 1e-9))
