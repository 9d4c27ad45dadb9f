"""Describe each beat by how it differs from the same patient's template beat and rhythm.

No feature depends on which leads there are, or on their gain or polarity. That is what lets
weights learnt on some patients serve for others.
"""

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import bandpass, correlation, detrend, running_quantile, windows

WIDTH = -3
"""The column of a beat's own width."""

_RATE = 250
_BEFORE, _AFTER = 72, 96  # samples around the R peak; every second one is kept
_P, _QRS, _T = slice(2, 27), slice(25, 52), slice(52, 84)
_FLAT_FRACTION = 0.45  # just under the half at which a median turns
_SHIFTS = 12  # samples by which a beat may move to meet the template


def beat_features(samples: NDArray[np.float64], fs: float, r_peaks: NDArray[np.int64]) -> Floats:
    """Return a row for each of at least one beat."""
    rhythm = _rhythm(r_peaks / fs)
    live = [lead for lead in samples if not _is_flat(lead, fs, r_peaks)] or list(samples)
    waves = np.array([bandpass(lead, fs, _RATE) for lead in live])
    centres = np.rint(r_peaks * (_RATE / fs)).astype(np.int64)
    # Beats that come early are seldom the patient's normal ones.
    on_time = np.exp(6 * np.clip(rhythm[0], -0.6, 0.05))
    beats, reliability = _aligned_beats(waves, centres, on_time)
    return np.stack(rhythm + _morphology(beats, reliability), axis=1).astype(np.float32)


def _is_flat(lead: NDArray[np.float64], fs: float, r_peaks: NDArray[np.int64]) -> bool:
    """Tell whether a lead is a straight line at so many beats that its template may be one.

    Leads are scaled by their template, which would raise rounding errors to the size of a QRS.
    """
    radius = max(round(0.05 * fs), 1)
    around = windows(lead, r_peaks, -radius, radius + 1)
    straight = np.abs(np.diff(around, 2)).max(1) <= 1e-12 * np.abs(around).max(1)
    return bool(straight.mean() > _FLAT_FRACTION)


def _rhythm(times: NDArray[np.float64]) -> list[Floats]:
    """Logarithms of the RR intervals on either side, against those near and far."""
    intervals = np.log(np.diff(times).clip(0.2, 3)).astype(np.float32)
    median = [np.median(intervals) if len(intervals) else 0]
    padded = np.concatenate([median, median, intervals, median]).astype(np.float32)
    earlier, before, after = padded[:-2], padded[1:-1], padded[2:]
    near = _running_mean(before, 8)
    successive_differences = abs(before - earlier)
    variability = [
        np.log(running_quantile(successive_differences, 16, quantile) + 0.01)
        for quantile in (0.25, 0.5)
    ]
    ratios = [
        before - near,
        after - near,
        before - earlier,
        after - before,
        before - running_quantile(before, 8, 0.85),
        before - running_quantile(before, 150, 0.5),
        before - running_quantile(before, 150, 0.85),
    ]
    known = np.full(len(before), np.log(min(len(before), 100)), np.float32)
    return [*(ratio.clip(-0.6, 0.6) for ratio in ratios), *variability, known]


def _running_mean(values: Floats, radius: int) -> Floats:
    """The mean of the rows within `radius` of each."""
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0, dtype=np.float64)
    rows = np.arange(len(values))
    first, last = np.maximum(rows - radius, 0), np.minimum(rows + radius + 1, len(values))
    return np.asarray(((sums[last] - sums[first]).T / (last - first)).T, np.float32)


def _cut(waves: Floats, centres: NDArray[np.int64]) -> Floats:
    """Return (beats, leads, time)."""
    return np.stack([windows(wave, centres, -_BEFORE, _AFTER)[:, ::2] for wave in waves], axis=1)


def _aligned_beats(
    waves: Floats, centres: NDArray[np.int64], reliability: Floats
) -> tuple[Floats, Floats]:
    """Return the beats aligned with the template, and the weight of each in it."""
    beats = _cut(waves, centres)
    template = _centred(np.median(beats[reliability >= np.median(reliability)], axis=0)[:, _QRS])
    scatter = np.median(_power(_centred(beats[..., _QRS]) - template, ()), axis=0)
    # Clean leads count alike, whatever their gain, and noisy ones less.
    gains: Floats = np.asarray(_power(template, ()) + 10 * scatter + 1e-30)[:, None] ** -0.5
    waves, template = waves * gains, template * gains
    start = 2 * _QRS.start - _BEFORE
    fits = np.zeros((len(centres), 2 * _SHIFTS + 1), np.float32)
    for wave, shape in zip(waves, template, strict=True):
        span = 2 * len(shape)
        shifted = np.zeros((span + 2 * _SHIFTS, fits.shape[1]), np.float32)
        for shift in range(fits.shape[1]):
            shifted[shift : shift + span : 2, shift] = shape
        fits += windows(wave, centres, start - _SHIFTS, start + span + _SHIFTS) @ shifted
    centres = centres + fits.argmax(1) - _SHIFTS
    beats = _cut(waves, centres)
    # What lies beyond the recording's ends is taken from the median beat.
    median = np.median(beats, axis=0)
    for row in np.flatnonzero((centres < _BEFORE) | (centres + _AFTER > waves.shape[1])):
        places = (centres[row] + np.arange(-_BEFORE, _AFTER, 2)).clip(0, waves.shape[1] - 1)
        nearest = ((places - centres[row] + _BEFORE) // 2).clip(0, median.shape[1] - 1)
        beats[row] += median - median[:, nearest]
    shapes = _centred(beats[..., _QRS])
    for _ in range(3):
        weights = reliability * np.exp(12 * (_similarity(shapes, template) - 1))
        template = np.average(shapes, axis=0, weights=weights)
    return beats, weights


def _morphology(beats: Floats, reliability: Floats) -> list[Floats]:
    """Compare each beat's P wave, QRS complex and T wave with the template's."""
    features = []
    height = _power(_centred(np.average(beats[..., _QRS], axis=0, weights=reliability))) + 1e-12
    reliability = (reliability + 1e-3 * reliability.mean())[:, None, None]
    nearby = _running_mean(beats * reliability, 40) / _running_mean(reliability, 40)
    for part in (_P, _QRS, _T):
        own, template = _centred(beats[..., part]), _centred(nearby[..., part])
        if part is _P:  # the T wave before lends it a slope
            own, template = detrend(own), detrend(template)
        dissimilarity = np.log(1.01 - _similarity(own, template))
        distance = np.log(_power(own - template) / height + 1e-3 * (1 if part is _QRS else 0.1))
        size = np.log((_power(own) + 1e-3 * height) / (_power(template) + 1e-3 * height))
        common = running_quantile(dissimilarity, 20, 0.3)
        features += [dissimilarity, size, distance - running_quantile(distance, 20, 0.3), common]
    own, template = _centred(beats[..., _QRS]), _centred(nearby[..., _QRS])
    width = _width(own)
    dissimilarity = np.log(
        1.01 - _similarity(own, _centred(np.average(beats[..., _QRS], 0, reliability[:, 0, 0])))
    )
    return [*features, width, width - _width(template), dissimilarity]


def _centred(waves: Floats) -> Floats:
    return np.asarray(waves - waves.mean(-1, keepdims=True))


def _power(waves: Floats, leads: tuple[int, ...] = (-2,)) -> Floats:
    """The sum of squares over time and, unless `leads` is empty, over leads."""
    return np.asarray((waves * waves).sum((*leads, -1)))


def _similarity(beats: Floats, template: Floats) -> Floats:
    return correlation(beats, template, (-2, -1))


def _width(shapes: Floats) -> Floats:
    """The logarithm of size over steepness, which grows with a complex's duration."""
    ratio = (_power(shapes) + 1e-12) / (_power(np.diff(shapes)) + 1e-12)
    return np.asarray(np.log(ratio) / 2, np.float32)
