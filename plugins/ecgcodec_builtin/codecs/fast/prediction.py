"""From values to zigzagged residuals and back (spec/codecs/fast.md, "Decoding a sequence").

`series` has three rows: a lead's values, then those of its two references. Frame t is in column
ORDER + t, and one column follows the last frame. The values are samples for a derived lead, and
differences for any other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.fast.leads import DERIVED, ORDER, REFERENCE_TAPS

Series = NDArray[np.int32]
Residuals = NDArray[np.int64]


@kernel
def _wrap(value: int) -> int:
    return ((value & 0xFFFFFFFF) ^ 0x80000000) - 0x80000000


@kernel(inline="always")
def _predict(lead: Any, series: Series, at: int) -> int:
    """Return the prediction of a column in half counts, and update the lead's activity."""
    numbers, activity = lead["numbers"], int(lead["activity"])
    if lead["mode"] == DERIVED:
        total = int(numbers[0]) * int(series[1, at]) + int(numbers[1]) * int(series[2, at])
        total += int(numbers[2])
    else:
        regime = int(lead["regimes"] >= 2 and activity > int(numbers[1]))
        regime += int(lead["regimes"] == 3 and activity > int(numbers[2]))
        weights, total = lead["weights"], 0
        for tap in range(ORDER):
            total += int(weights[regime, tap]) * int(series[0, at - ORDER + tap])
        for tap in range(2 * REFERENCE_TAPS):
            value = series[1 + tap // REFERENCE_TAPS, at - 2 + tap % REFERENCE_TAPS]
            total += int(weights[regime, ORDER + tap]) * int(value)
        lead["activity"] = activity + abs(8 * int(series[0, at - 2])) - (activity >> 2)
    return _wrap(total) >> int(lead["shift"])


@kernel
def restore_values(lead: Any, series: Series, residuals: Residuals) -> None:
    """Fill in the lead's values. A residual ranks the integers by distance from the prediction."""
    for frame in range(len(residuals)):
        half_prediction, zigzag = _predict(lead, series, ORDER + frame), int(residuals[frame])
        distance = zigzag >> 1 ^ -(zigzag & 1)
        offset = distance + 1 if half_prediction & 1 else -distance
        series[0, ORDER + frame] = _wrap((half_prediction >> 1) + offset)


@kernel
def find_residuals(lead: Any, series: Series) -> Residuals:
    """Return the residuals from which `restore_values` gives the lead's values."""
    residuals = np.empty(series.shape[1] - ORDER - 1, np.int64)
    for frame in range(len(residuals)):
        half_prediction = _predict(lead, series, ORDER + frame)
        offset = int(series[0, ORDER + frame]) - (half_prediction >> 1)
        distance = _wrap(offset - 1 if half_prediction & 1 else -offset)
        residuals[frame] = distance << 1 ^ distance >> 63
    return residuals
