"""Synchronized averaging, which Lascu and Lascu compare the Wiener filter with."""

import numpy as np

from ecgcodec.registry import Filter
from ecgcodec_builtin.filters.beats import FRACTION_BEFORE_R, Frames, find_beats, without_wander
from ecgcodec_builtin.filters.linear import Floats, apply_gain
from ecgcodec_builtin.filters.options import AverageOptions

_EXTENT_S = (0.35, 0.65)  # Farther from R nothing is averaged, so a missed beat there survives.
_QRS_S = 0.1
_QRS_EDGE_HZ = (40.0, 80.0)


class SynchronizedAverage(Filter):
    """Averages each sample with those at the same distance from the R peaks of like beats."""

    def apply(self, samples: Floats, fs: float, options: AverageOptions) -> Floats:
        result = samples.copy()
        r_peaks = find_beats(samples, fs, options.detector)
        if len(r_peaks) > 1:
            for lead in result:
                lead += _correction(without_wander(lead, fs), fs, r_peaks, options)
        return result


def _spans(r_peaks: Frames, fs: float, frames: int) -> tuple[Frames, Frames]:
    """Return each beat's first frame and its end, counted from its R peak. No two overlap."""
    borders = r_peaks[1:] - (FRACTION_BEFORE_R * np.diff(r_peaks)).astype(np.int64)
    first = np.maximum(np.append(0, borders) - r_peaks, -round(_EXTENT_S[0] * fs))
    return first, np.minimum(np.append(borders, frames) - r_peaks, round(_EXTENT_S[1] * fs) + 1)


def _correction(lead: Floats, fs: float, r_peaks: Frames, options: AverageOptions) -> Floats:
    first, end = _spans(r_peaks, fs, len(lead))
    lags = np.arange(first.min(), end.max())
    frames = (r_peaks[:, None] + lags).clip(0, len(lead) - 1)
    inside = (lags >= first[:, None]) & (lags < end[:, None])
    beats = lead[frames] * inside
    slopes = np.gradient(apply_gain(lead, fs, _qrs_band))[frames] * inside
    qrs = np.abs(lags) <= _QRS_S * fs
    shapes = lead[frames[:, qrs]]
    shapes -= shapes.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(shapes, axis=1)
    totals, counts = beats.copy(), inside.astype(np.int64)
    for distance in range(1, options.neighbours + 1):
        products = (shapes[distance:] * shapes[:-distance]).sum(axis=1)
        early = np.flatnonzero(
            products > options.correlation * sizes[distance:] * sizes[:-distance]
        )
        for target, source in ((early, early + distance), (early + distance, early)):
            # R peaks are whole frames. The slope moves the source by the fraction that is left.
            slope = slopes[source][:, qrs]
            offset = ((shapes[target] - shapes[source]) * slope).sum(axis=1)
            shift = (offset / ((slope**2).sum(axis=1) + 1e-300)).clip(-1, 1)
            totals[target] += beats[source] + shift[:, None] * slopes[source]
            counts[target] += inside[source]
    correction = np.zeros(len(lead))
    correction[frames[inside]] = totals[inside] / counts[inside] - beats[inside]
    return correction


def _qrs_band(hz: Floats) -> Floats:
    return np.asarray(np.interp(hz, _QRS_EDGE_HZ, [1, 0]))
