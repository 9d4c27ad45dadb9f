"""The 25 features of Gao's table 3.3, in millivolts and seconds."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry import DelineatorPlugin, FilterPlugin, choose
from ecgcodec_builtin.detectors.published.detector import to_millivolts

Floats = NDArray[np.float64]

FEATURES = 25

_RATE = 360.0  # The paper counts its windows in samples of this rate.
_LAGS = np.arange(-90, 145)  # A beat: from 250 ms before R to 400 ms after.
_TIMES = _LAGS / _RATE
_AROUND_QRS = (_LAGS >= -26) & (_LAGS < 26)
_HALF_QRS_S, _J80_S, _J120_S = 0.04, 0.08, 0.12
_CORRELATION_LAG, _BINS = 7, 10  # The paper gives neither. The lag is about 20 ms.
_LONGEST_RR_S = 3.0


def beat_features(samples: Floats, fs: float, r_peaks: NDArray[np.int64]) -> Floats:
    """Return (beats, 25) for the first lead, after the paper's Yule-Walker filter."""
    if not len(r_peaks) or not samples.size:
        return np.zeros((len(r_peaks), FEATURES))
    delineator, options = choose(DelineatorPlugin, "default")
    marks = delineator.worker.delineate(samples, fs, r_peaks, options)
    marks_s = np.where(marks < 0, np.nan, (marks - r_peaks[:, None]) / fs)
    p_onset, _, _, onset, _, j_point, t_onset, _, t_end = marks_s.T
    onset = np.where(np.isnan(onset), -_HALF_QRS_S, onset)
    j_point = np.where(np.isnan(j_point), _HALF_QRS_S, j_point)
    st_end = np.where(np.isnan(t_onset), j_point + _J120_S, t_onset)

    low_pass, options = choose(FilterPlugin, "yulewalk")
    lead = low_pass.worker.apply(samples[:1], fs, options)[0]
    near_r = r_peaks[:, None] + np.rint(_TIMES[_AROUND_QRS] * fs).astype(np.int64)
    lead *= to_millivolts(float(np.median(np.ptp(lead.take(near_r, mode="clip"), axis=1))))

    def at(seconds: Floats) -> Floats:
        return np.asarray(np.interp(r_peaks + seconds * fs, np.arange(len(lead)), lead))

    isoelectric = at(onset - np.array([[0.0], [0.01], [0.02]])).mean(axis=0)
    beats = (at(_TIMES[:, None]) - isoelectric).T
    qrs = _between(onset, j_point)
    amplitude = beats[:, -_LAGS[0]]
    # S is the deflection after R that goes farthest the other way.
    against = -beats * np.sign(amplitude)[:, None]
    s_wave = np.where(_between(np.zeros(len(beats)), j_point.clip(0)), against, -np.inf).argmax(1)
    return np.column_stack(
        [
            _TIMES[s_wave],
            np.nan_to_num(onset - p_onset),
            (beats * qrs).sum(axis=1) / _RATE,
            np.nan_to_num(t_end - onset),
            amplitude,
            _heart_rate(r_peaks, fs),
            (beats * _between(j_point, st_end)).sum(axis=1) / _RATE,
            (at(j_point + _J80_S) - at(j_point)) / _J80_S,
            (beats**2 * qrs).sum(axis=1) / _RATE,
            _autocorrelation(beats),
            beats.mean(axis=1),
            _histogram_peak(beats),
            turning_points(turning_points(beats[:, _AROUND_QRS])),
        ]
    )


def turning_points(rows: Floats) -> Floats:
    """Keep one of each two samples: the first where the signal turns there, else the second."""
    kept = [rows[:, 0]]
    for first, second in zip(rows.T[::2], rows.T[1::2], strict=True):
        kept.append(np.where((first - kept[-1]) * (second - first) < 0, first, second))
    return np.column_stack(kept[1:])


def _between(start_s: Floats, stop_s: Floats) -> NDArray[np.bool_]:
    return (start_s[:, None] <= _TIMES) & (stop_s[:, None] >= _TIMES)


def _heart_rate(r_peaks: NDArray[np.int64], fs: float) -> Floats:
    """Beats a minute, from the interval before each beat. The first takes the one after it."""
    intervals = np.diff(r_peaks) / fs if len(r_peaks) > 1 else np.ones(1)
    before = np.append(intervals[0], intervals)[: len(r_peaks)]
    return np.asarray(60 / before.clip(1 / fs, _LONGEST_RR_S))


def _autocorrelation(beats: Floats) -> Floats:
    centred = beats - beats.mean(axis=1, keepdims=True)
    products = centred[:, _CORRELATION_LAG:] * centred[:, :-_CORRELATION_LAG]
    return np.asarray(products.sum(axis=1) / ((centred**2).sum(axis=1) + 1e-12))


def _histogram_peak(beats: Floats) -> Floats:
    """The share of a beat's samples in the tallest bar of their histogram."""
    above = beats - beats.min(axis=1, keepdims=True)
    bins = np.minimum(above * _BINS // (above.max(axis=1, keepdims=True) + 1e-12), _BINS - 1)
    return np.asarray(np.max([(bins == bar).mean(axis=1) for bar in range(_BINS)], axis=0))
