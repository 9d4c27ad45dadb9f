"""The two-stage, self-tuning LMS filter in Gao's section 2.1.2.

Mains is the part of the upper band that can be predicted from more than a QRS complex away, so the
canceller needs no reference and no mains frequency. One weight serves the two samples at equal
distances before and after, which keeps it free of delay however the weights move.
"""

import numpy as np

from ecgcodec.registry import Filter
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.filters.linear import Floats, apply_gain
from ecgcodec_builtin.filters.options import LmsOptions

_NEAREST_S, _FARTHEST_S = 0.1, 0.35
_UPPER_BAND_HZ = (25.0, 40.0)  # The gain rises between these, clear of P, T and most of the QRS.


class Lms(Filter):
    def apply(self, samples: Floats, fs: float, options: LmsOptions) -> Floats:
        result = np.array(samples, np.float64)
        for lead in result:
            lead -= _mains(lead, fs, options.adapt_s)
        if (corner := options.highpass_hz) is None:
            return result
        # One LMS weight on a constant reference is a first-order high-pass. This is its gain,
        # forwards and then backwards.
        return apply_gain(result, fs, lambda hz: hz**2 / (hz**2 + corner**2))


def _mains(lead: Floats, fs: float, adapt_s: float) -> Floats:
    nearest, farthest = round(_NEAREST_S * fs), round(_FARTHEST_S * fs)
    mains = np.zeros(len(lead))
    if len(lead) <= 2 * farthest or fs <= 2 * _UPPER_BAND_HZ[0]:
        return mains
    upper = apply_gain(lead, fs, lambda hz: np.asarray(np.interp(hz, _UPPER_BAND_HZ, [0, 1])))
    weights = np.zeros(farthest - nearest)
    step = 4 / (adapt_s * fs)
    # Warm up on the start, so that the output begins with weights that have settled.
    warm_up = upper[: round(3 * adapt_s * fs) + 2 * farthest]
    for _ in range(min(round(3 * adapt_s * fs / len(warm_up)) + 1, 10)):
        _predict(warm_up, nearest, step, weights, mains)
    _predict(upper, nearest, step, weights, mains)
    return mains


@kernel(fastmath={"reassoc"})
def _predict(x: Floats, nearest: int, step: float, weights: Floats, mains: Floats) -> None:
    """mains[n] = sum of weights[k] * (x[n - d] + x[n + d]), d = nearest + k: normalised LMS."""
    taps = len(weights)
    pairs = np.empty(taps)
    for n in range(len(x)):
        early, late = n < nearest + taps, n + nearest + taps > len(x)
        estimate, power = 0.0, 1e-30
        for k in range(taps):
            # Near an end, one side stands in for both: a steady tone looks alike from either.
            before, after = n - nearest - k, n + nearest + k
            pair = (
                x[np.uint64(after if early else before)] + x[np.uint64(before if late else after)]
            )
            pairs[k] = pair
            estimate += weights[k] * pair
            power += pair * pair
        mains[n] = estimate
        error = x[n] - estimate
        # A QRS complex makes a large error that says nothing about mains: it shortens the step.
        rate = step * error / (power + taps * error * error)
        for k in range(taps):
            weights[k] += rate * pairs[k]
