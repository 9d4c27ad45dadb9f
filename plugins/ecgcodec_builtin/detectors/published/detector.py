"""What the threshold detectors share: all but the rule that marks a QRS complex."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ecgcodec.registry import Detector
from ecgcodec_builtin.detectors.published import ThresholdOptions
from ecgcodec_builtin.resampling import resample

Wave = NDArray[np.float64]
Marks = NDArray[np.bool_]

RATE = 250.0
"""The rate, in hertz, for which the papers' slopes and sample counts are given."""

_BASELINE_SAMPLES = (51, 151)  # Medians of 200 and 600 ms pass under the QRS, then under P and T.
_LARGEST_MV = 20.0  # No ECG in millivolts has beats this tall, so a taller one is in counts.
_USUAL_MV = 1.5
_PIECE_S = 2.0  # Holds a beat at any heart rate above 30 a minute.
_SEARCH_S = (-0.04, 0.1)  # A rule fires on the way to the R peak, or just after it.


class ThresholdDetector(Detector):
    """Applies a rule to the first lead at 250 Hz, in millivolts, without its baseline."""

    @abstractmethod
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        """Say at which samples the rule sees a QRS complex."""

    def detect(self, samples: Wave, fs: float, options: ThresholdOptions) -> NDArray[np.int64]:
        if samples.size == 0 or np.ptp(samples[0]) == 0:
            return np.empty(0, np.int64)
        lead = np.array(samples[0], np.float64)
        slow = resample(lead, fs, RATE).astype(np.float64)
        baseline = slow
        for size in _BASELINE_SAMPLES:
            baseline = ndimage.median_filter(baseline, size, mode="reflect")
        x = slow - baseline
        x *= to_millivolts(float(np.median(largest(np.abs(x), options))))
        marks = np.flatnonzero(self.mark(x, options))
        onsets = _spaced(marks, options.refractory_ms * RATE / 1000)
        peaks = _extremes(lead, fs, onsets / RATE, lead[0] + baseline[onsets])
        return _spaced(np.unique(peaks), options.refractory_ms * fs / 1000)


def to_millivolts(beat_height: float) -> float:
    """Return 1 for a lead in millivolts, and for one in counts what gives it a usual height."""
    return _USUAL_MV / beat_height if beat_height > _LARGEST_MV else 1.0


def largest(values: Wave, options: ThresholdOptions) -> Wave:
    """Return at each sample what the papers call the maximum, over equal windows that abut.

    The plain maximum lets one tall beat hide all others in its window. The typical one is the
    median of the maxima of the 2-second pieces in it.
    """
    count = max(round(len(values) / (options.window_s * RATE)), 1)
    pieces = 1
    if options.peak == "typical":
        pieces = max(round(len(values) / (count * _PIECE_S * RATE)), 1)
    edges = np.arange(count * pieces + 1) * len(values) // (count * pieces)
    maxima = np.maximum.reduceat(values, edges[:-1]).reshape(count, pieces)
    return np.repeat(np.median(maxima, axis=1), np.diff(edges[::pieces]))


def _spaced(marks: NDArray[np.int64], refractory: float) -> NDArray[np.int64]:
    """Keep each sorted mark that comes at least `refractory` after the last one kept."""
    kept, at, step = [], 0, max(round(refractory), 1)
    while at < len(marks):
        kept.append(at)
        at = int(marks.searchsorted(marks[at] + step))
    return marks[kept]


def _extremes(lead: Wave, fs: float, onsets_s: Wave, levels: Wave) -> NDArray[np.int64]:
    """Return the frame near each onset that lies farthest from the baseline."""
    around = np.arange(round(_SEARCH_S[0] * fs), round(_SEARCH_S[1] * fs) + 1)
    frames = (np.rint(onsets_s * fs).astype(np.int64)[:, None] + around).clip(0, len(lead) - 1)
    farthest = np.abs(lead[frames] - levels[:, None]).argmax(axis=1)
    return np.asarray(frames[np.arange(len(frames)), farthest])
