"""Steps 2 and 3: peaks of the envelope, described by their shape and then by their neighbours."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.detectors.default.envelopes import CELL, PAD, RATE, Envelopes
from ecgcodec_builtin.rectifier import Floats

Steps = NDArray[np.int64]

_LEAST_ENERGY = 0.003  # of a typical beat's energy: 5.5 % of its amplitude
REFRACTORY = RATE // 5
_LAGS = np.array(
    [-54, -44, -36, -29, -23, -18, -13, -9, -6, -3, 0, 3, 6, 9, 13, 18, 24, 31, 40, 50]
)
_NEIGHBOURS = 5  # on either side
_CONTEXT = 20


def find_peaks(signals: Envelopes) -> Steps:
    """Return the steps at which the envelope is highest for 50 ms around."""
    peaks = np.empty(signals.bands.shape[1] // 2, np.int64)
    return peaks[: _find_peaks(signals.bands[3], peaks)]


def shape_features(signals: Envelopes, peaks: Steps) -> Floats:
    """The three bands for half a second around each peak, its height, and the noise."""
    features = np.empty((len(peaks), 3 * len(_LAGS) + 2), np.float32)
    _gather(signals.bands, peaks, _LAGS, features)
    features[:, -2] = signals.bands[3, peaks]
    features[:, -1] = signals.noise[(peaks - PAD) // CELL] / features[:, -2]
    features += 1e-3
    return np.log(features, out=features)


def strongest(peaks: Steps, scores: Floats) -> NDArray[np.bool_]:
    """Mark the peaks of positive score that have no better one within 200 ms."""
    kept = scores > 0
    for distance in range(1, 4):  # peaks lie over 50 ms apart
        close = peaks[distance:] - peaks[:-distance] < REFRACTORY
        later_wins = scores[distance:] > scores[:-distance]
        kept[:-distance] &= ~(close & later_wins)
        kept[distance:] &= ~(close & ~later_wins)
    return kept


def context_features(signals: Envelopes, peaks: Steps, scores: Floats, shapes: Floats) -> Floats:
    """How each peak fits the rhythm and the morphology of the likely beats around it."""
    features = np.zeros((len(peaks), _CONTEXT), np.float32)
    likely = np.flatnonzero(strongest(peaks, scores))
    heights = np.ascontiguousarray(shapes[:, -2])
    _describe(signals.slopes, peaks, np.clip(scores, -6, 6), heights, likely, features)
    centre = len(_LAGS) // 2
    return np.hstack([features, shapes[:, centre : -2 : len(_LAGS)], shapes[:, -2:]])


@kernel
def _find_peaks(energy: Floats, peaks: Steps) -> int:
    count = 0
    for i in range(PAD, len(energy) - PAD):
        height = energy[np.uint64(i)]
        rises, falls = height > energy[np.uint64(i - 1)], height >= energy[np.uint64(i + 1)]
        if (height > _LEAST_ENERGY) & rises & falls:
            highest = True
            for lag in range(2, 7):
                highest &= (height > energy[i - lag]) & (height >= energy[i + lag])
            peaks[count] = i
            count += highest
    return count


@kernel
def _gather(bands: Floats, peaks: Steps, lags: Steps, features: Floats) -> None:
    for row in range(len(peaks)):
        scale = np.float32(1) / bands[3, peaks[row]]
        for band in range(3):
            for k in range(len(lags)):
                energy = bands[band, np.uint64(peaks[row] + lags[k])]
                features[row, np.uint64(band * len(lags) + k)] = scale * energy


@kernel
def _correlation(slopes: Floats, one: int, other: int) -> float:
    """The best correlation of the 200 ms around two peaks, shifted by at most one step."""
    early = aligned = late = first = second = np.float32(1e-12)
    for lead in range(len(slopes)):
        for k in range(-12, 12):
            a, b = slopes[lead, np.uint64(one + k)], slopes[lead, np.uint64(other + k)]
            early += a * slopes[lead, np.uint64(other + k - 1)]
            late += a * slopes[lead, np.uint64(other + k + 1)]
            aligned += a * b
            first += a * a
            second += b * b
    return min(float(max(early, aligned, late) / np.sqrt(first * second)), 1.0)


@kernel
def _describe(
    slopes: Floats, peaks: Steps, scores: Floats, heights: Floats, likely: Steps, features: Floats
) -> None:
    near = np.empty(2 * _NEIGHBOURS, np.int64)
    rr_intervals = np.empty(2 * _NEIGHBOURS, np.int64)
    correlations = np.zeros(len(likely), np.float32)
    for k in range(1, len(likely)):
        correlations[k] = _correlation(slopes, peaks[likely[k - 1]], peaks[likely[k]])
    before = 0
    for row in range(len(peaks)):
        here, out = peaks[row], features[row]
        # Likely beats before `before` and from `after` on could stand beside this peak.
        while before < len(likely) and peaks[likely[before]] <= here - REFRACTORY:
            before += 1
        after = before
        while after < len(likely) and peaks[likely[after]] < here + REFRACTORY:
            if likely[after] != row:
                out[0], out[1] = 1, scores[likely[after]] - scores[row]
            after += 1
        count = intervals = 0
        for k in range(max(before - _NEIGHBOURS, 0), min(after + _NEIGHBOURS, len(likely))):
            if before <= k < after:
                continue
            if count and k != after:
                rr_interval, slot = peaks[likely[k]] - peaks[likely[k - 1]], intervals
                while slot and rr_intervals[slot - 1] > rr_interval:
                    rr_intervals[slot] = rr_intervals[slot - 1]
                    slot -= 1
                rr_intervals[slot] = rr_interval
                intervals += 1
                out[2] += correlations[k]
            near[count] = likely[k]
            count += 1
        median_rr = rr_intervals[intervals // 2] if intervals else RATE
        if intervals:
            out[2] /= intervals
            out[3] = np.log(rr_intervals[3 * intervals // 4] / rr_intervals[intervals // 4])
        out[4], out[5] = scores[row], np.log(min(median_rr, 3 * RATE) / RATE)
        span = 0
        for side in range(2):
            k, at = (after, 11) if side else (before - 1, 6)
            # At either end of the recording, take it that the rhythm goes on.
            known = 0 <= k < len(likely)
            other = likely[k] if known else row
            edge = slopes.shape[1] - PAD - here if side else here - PAD
            rr_interval = min(abs(peaks[other] - here) if known else max(median_rr, edge), 4 * RATE)
            span += rr_interval
            out[at], out[at + 1] = (
                np.log(rr_interval / RATE),
                min(abs(np.log(rr_interval / median_rr)), 1.5),
            )
            out[at + 2], out[at + 3] = scores[other], heights[other] - heights[row]
            out[at + 4] = _correlation(slopes, here, peaks[other]) if known else 0.5
        out[16] = min(abs(np.log(span / median_rr)), 1.5)
        for k in range(count):
            out[17] += scores[near[k]] / count
            out[18] += (heights[near[k]] - heights[row]) / count
            if scores[row] < 5.5:  # a peak beyond doubt is spared the comparisons
                out[19] = max(out[19], _correlation(slopes, here, peaks[near[k]]))
        if scores[row] >= 5.5:
            out[19] = 1
