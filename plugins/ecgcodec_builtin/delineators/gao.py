"""Gao's rules for wave boundaries (2003, sections 3.3.2, 3.4.1 and 3.4.3).

docs/analysis.md lists what the paper leaves open, and how that is settled here.
"""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry import Delineator
from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import bandpass

Wave = tuple[int, int, int]
"""Onset, peak and end."""

_RATE = 360  # the paper's
_ABSENT = (-1, -1, -1)
_FAST_RR = 1.1 * _RATE
_STEEPEST_T = 0.5  # of the steepest slope from Q to R
# The slope that counts as level, as a part of the steepest in a QRS complex and in a P or T wave.
_LEVEL_QRS, _LEVEL_WAVE = 0.05, 0.3
_LEAST_HEIGHT = 0.03  # of the QRS complex


def _steps(milliseconds: float) -> int:
    return round(milliseconds * _RATE / 1000)


class GaoDelineator(Delineator):
    """Marks the waves of the first lead by its slopes and extremes, a beat at a time."""

    def delineate(
        self, samples: NDArray[np.float64], fs: float, r_peaks: NDArray[np.int64], options: object
    ) -> NDArray[np.int64]:
        if not len(r_peaks) or not samples.size:
            return np.full((len(r_peaks), 9), -1, np.int64)
        margin = _RATE
        lead = np.pad(bandpass(samples[0], fs, _RATE), margin, "edge")
        smooth = np.convolve(lead, np.hanning(_steps(50)) / np.hanning(_steps(50)).sum(), "same")
        beats = (np.rint(r_peaks * (_RATE / fs)).astype(np.int64) + margin).tolist()
        intervals = np.diff(beats).tolist() or [_RATE]
        around = zip(beats, [intervals[0], *intervals], [*intervals, intervals[-1]], strict=False)
        steps = np.array([_beat(lead, smooth, *beat) for beat in around]).reshape(-1, 3, 3)
        waves = np.rint((steps - margin) * (fs / _RATE)).astype(np.int64)
        waves[(waves[..., 0] < 0) | (waves[..., 2] >= samples.shape[1]) | (steps[..., 0] < 0)] = -1
        return np.asarray(waves.reshape(-1, 9))


def _beat(lead: Floats, smooth: Floats, near: int, before: int, after: int) -> list[Wave]:
    """`before` and `after` are the RR intervals. P and T are sought in the `smooth` lead."""
    first, reach = near - _steps(150), _steps(20)
    qrs = lead[first : near + _steps(150)]
    sign = 1 if lead[near] >= np.median(qrs) else -1
    r_peak = near - reach + int(np.argmax(sign * lead[near - reach : near + reach + 1]))
    sides = [sign * lead[r_peak::step][: _steps(150)] for step in (-1, 1)]
    steepest = [float(np.abs(np.diff(side[: _steps(60)])).max()) for side in sides]
    if not max(steepest):
        return [_ABSENT] * 3
    early, late = (_complex_edge(side, max(steepest)) for side in sides)
    onset, j_point = r_peak - early, r_peak + late
    isoelectric = float(lead[onset - _steps(20) : onset].mean())
    least = _LEAST_HEIGHT * float(np.ptp(qrs))

    p_start = r_peak - min(_steps(300), before * 2 // 5)
    p_wave = _wave(smooth, (p_start, onset - _steps(30)), isoelectric, (p_start - reach, onset))
    t_stop = r_peak + (after // 2 if after < _FAST_RR else _steps(400))
    t_limits = j_point, r_peak + min(after * 3 // 4, _steps(800))
    t_wave = _wave(smooth, (j_point + _steps(80), t_stop), isoelectric, t_limits)
    t_slope = np.abs(np.diff(smooth[t_wave[0] : t_wave[2]])).max(initial=0)
    if t_slope >= _STEEPEST_T * steepest[0]:  # It is the next QRS complex.
        t_wave = _ABSENT
    p_wave, t_wave = (
        wave if abs(smooth[wave[1]] - isoelectric) >= least else _ABSENT
        for wave in (p_wave, t_wave)
    )
    return [p_wave, (onset, r_peak, j_point), t_wave]


def _complex_edge(side: Floats, steepest: float) -> int:
    """Return the steps from the R peak, which is side[0], to the end of the Q or S wave.

    Q or S is where the slope changes. The edge is the first inflection beyond it, or the point
    itself where the lead is level from there.
    """
    slopes = np.diff(side) / steepest
    flank = int(slopes[: _steps(60)].argmin())
    turn = flank + _first(slopes[flank:] > -_LEVEL_QRS)
    back = slopes[turn : turn + _steps(30)]
    if back.max(initial=0) < 2 * _LEVEL_QRS:
        return max(turn, 1)
    flank = turn + int(back.argmax())
    return flank + _first(slopes[flank:] < _LEVEL_QRS)


def _wave(
    lead: Floats, search: tuple[int, int], isoelectric: float, limits: tuple[int, int]
) -> Wave:
    """Return the wave whose peak is the extreme in `search` farthest from the isoelectric line."""
    start, stop = search
    heights = np.abs(lead[start:stop] - isoelectric)
    tops = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    if not len(tops):
        return _ABSENT
    peak = start + int(tops[heights[tops].argmax()])
    if not limits[0] < peak < limits[1]:
        return _ABSENT
    sign = 1 if lead[peak] > isoelectric else -1
    edges = []
    for side in (lead[limits[0] : peak + 1][::-1], lead[peak : limits[1] + 1]):
        falls = -sign * np.diff(side)
        flank = int(falls[: _steps(100)].argmax())
        edges.append(flank + _first(falls[flank:] < _LEVEL_WAVE * falls[flank]))
    return peak - edges[0], peak, peak + edges[1]


def _first(holds: NDArray[np.bool_]) -> int:
    return int(holds.argmax()) if holds.any() else len(holds)
