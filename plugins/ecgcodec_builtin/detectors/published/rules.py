"""The eight rules. Their constants are the papers', for millivolts at 250 Hz."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ecgcodec_builtin.detectors.published import ThresholdOptions
from ecgcodec_builtin.detectors.published.detector import Marks, ThresholdDetector, Wave, largest


def _fir(x: Wave, *weights: float) -> Wave:
    """Weigh the samples around each one, the earliest first."""
    return np.asarray(ndimage.correlate1d(x, weights, mode="nearest"))


def _slope(x: Wave) -> Wave:
    return _fir(x, -1, 0, 1)


def _second_derivative(x: Wave) -> Wave:
    return np.abs(_fir(x, 1, 0, -2, 0, 1))


def _count(marks: Marks, first: int, last: int) -> NDArray[np.int64]:
    """Count, for each sample i, the marks from i + first to i + last."""
    totals = np.cumsum(np.pad(marks, (1, last)), dtype=np.int64)
    return totals[last + 1 :] - totals[first : first + len(marks)]


class Af1(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        slope = _slope(x) / options.threshold
        rises = _count(slope > 0.5, 0, 2) == 3
        falls = _count(slope < -0.3, 0, 1) == 2
        tall = x >= 0.3 * options.threshold * largest(x, options)
        ends = np.zeros(len(x), np.bool_)
        for j in range(3, 25):
            ends |= (_count(falls, j, j) == 1) & (_count(tall, 0, j + 1) == j + 2)
        return np.asarray(rises & ends)


class Af2(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        fraction = 0.4 * options.threshold
        slope = _slope(np.maximum(np.abs(x), fraction * largest(x, options)))
        return np.asarray(slope > fraction * largest(slope, options))


class Af3(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        slope = _slope(x)
        steep = _count(slope >= 0.15 * options.threshold, 0, 3) == 4
        return np.asarray(steep & (_count(slope * x > 0, 1, 2) == 2))


class Fd1(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        slope = _fir(x, -2, -1, 0, 1, 2)
        return np.asarray(slope > 0.7 * options.threshold * largest(slope, options).clip(0))


class Fd2(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        steep = _slope(x) > 0.45 * options.threshold
        return steep & (_count(steep, 1, 3) > 0)


class Fs1(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        # Equation 3.14 has no threshold. Gao's section 4.2 starts from 1.
        above = 1.3 * np.abs(_slope(x)) + 1.1 * _second_derivative(x) >= options.threshold
        return above & (_count(above, 1, 8) >= 6)


class Fs2(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        total = _fir(np.abs(_slope(x)), 0.25, 0.5, 0.25) + _second_derivative(x)
        top = options.threshold * largest(total, options)
        return np.asarray((total > 0.8 * top) & (_count(total >= 0.1 * top, 1, 6) == 6))


class Median(ThresholdDetector):
    def mark(self, x: Wave, options: ThresholdOptions) -> Marks:
        # Gao gives no constants. A 100 ms median drops what is narrower than 50 ms: R, but not T.
        spikes = np.abs(x - ndimage.median_filter(x, 25, mode="reflect"))
        return np.asarray(spikes > 0.3 * options.threshold * largest(spikes, options))
