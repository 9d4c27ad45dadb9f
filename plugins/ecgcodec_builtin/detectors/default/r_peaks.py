"""Step 5: move each beat from its envelope's peak to the R peak, at the recording's own rate."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.detectors.default.candidates import Steps
from ecgcodec_builtin.detectors.default.envelopes import (
    CELL,
    PAD,
    RATE,
    Envelopes,
)
from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import running_quantile, windows

_AROUND = np.arange(-30, 31, 2)
_SEARCH_S = 0.1
_NUDGE_S = 0.04
_FLANK_S = 0.08
_SMOOTHING_S = 0.012
_EARLY_S = 0.03  # earlier peaks count for more, which favours R over S in either polarity
_THRESHOLDS = np.linspace(-0.8, 0.8, 33)
_PROXIMITY = np.exp(-abs(_THRESHOLDS[:, None] - np.linspace(-2, 2, 81)) / 0.12)


def place_on_r_peaks(
    leads: list[NDArray[np.float64]], fs: float, signals: Envelopes, peaks: Steps, added: Steps
) -> Steps:
    """Return the frame of each beat's main deflection in the first lead that is clear there.

    `peaks` are those of the envelope. The `added` beats lie in noise, where a spike may stand out
    more than the beat, so they move only a little.
    """
    order = np.argsort(np.append(peaks, added))
    beats, buried = np.append(peaks, added)[order], order >= len(peaks)
    if not len(beats):
        return beats
    weights = signals.weights[:, (beats - PAD) // CELL]
    chosen = np.zeros(len(beats), np.int64)
    if len(leads) > 1:
        medians = np.array([running_quantile(lead_weights, 30, 0.5) for lead_weights in weights])
        clear = (medians >= 0.03 * medians.max(0)) & (weights >= 0.002 * weights.max(0))
        sizes = [(windows(slopes, beats, -8, 9) ** 2).sum(1) for slopes in signals.slopes]
        clear &= [size > 0.03 * running_quantile(size, 30, 0.5) for size in sizes]
        chosen = np.where(clear.any(0), clear.argmax(0), weights.argmax(0))
    centres = np.where(buried, beats - PAD, _centroids(signals.bands[3], beats)) * (fs / RATE)
    frames = np.empty(len(beats), np.int64)
    for lead in np.unique(chosen):
        rows = chosen == lead
        places, scores = np.empty((2, rows.sum()), np.int64), np.zeros((2, rows.sum()))
        _main_peaks(leads[lead], centres[rows], fs, places, scores)
        upward = np.subtract(*np.log(scores + 1e-300))
        frames[rows] = np.where(upward > _widest_gap(upward), *places)
    frames = np.where(buried & (abs(frames - centres) > _NUDGE_S * fs), centres, frames)
    return np.unique(frames.astype(np.int64).clip(0, len(leads[0]) - 1))


def _centroids(energy: Floats, beats: Steps) -> NDArray[np.float64]:
    """A wide beat's envelope peaks at either flank. From both, this leads to the same place."""
    around = np.sqrt(energy.take(beats[:, None] + _AROUND))
    shifts = np.zeros(len(beats), np.float32)
    for _ in range(3):
        weights = around * np.maximum(1 - ((_AROUND - shifts[:, None]) / (0.16 * RATE)) ** 2, 0)
        shifts = weights @ _AROUND.astype(np.float32) / (weights.sum(1) + np.float32(1e-20))
    return np.asarray(beats - PAD + shifts, np.float64)


def _widest_gap(margins: NDArray[np.float64]) -> float:
    """Return a threshold near 0 that few margins lie close to.

    Where R and S are about equal, like beats so get the same one, and a little noise moves none.
    """
    counts = np.bincount(np.rint(20 * margins.clip(-2, 2)).astype(np.int64) + 40, minlength=81)
    return float(_THRESHOLDS[np.argmin(_PROXIMITY @ counts + 0.2 * _THRESHOLDS**2)])


@kernel
def _main_peaks(
    lead: NDArray[np.float64],
    centres: NDArray[np.float64],
    fs: float,
    places: Steps,
    scores: NDArray[np.float64],
) -> None:
    """Find the top (row 0) and bottom near each centre that stand out most from their flanks."""
    radius, flank, smoothing = int(_SEARCH_S * fs), int(_FLANK_S * fs) + 1, int(_SMOOTHING_S * fs)
    half = radius + flank
    raw, smooth = np.empty(2 * (half + smoothing) + 1), np.empty(2 * half + 1)
    for beat in range(len(centres)):
        first = int(centres[beat]) - half
        for i in range(len(raw)):
            raw[i] = lead[np.uint64(min(max(first - smoothing + i, 0), len(lead) - 1))]
        for i in range(len(smooth)):
            smooth[i] = 0
        for k in range(2 * smoothing + 1):
            shifted, weight = raw[k:], smoothing + 1 - abs(k - smoothing)
            for i in range(len(smooth)):
                smooth[i] += weight * shifted[i]
        places[0, beat] = places[1, beat] = first + half
        for i in range(max(flank, -first), min(len(smooth) - flank, len(lead) - first)):
            left, right = smooth[i] - smooth[i - flank], smooth[i] - smooth[i + flank]
            # An end of the recording may hide most of a flank, which is then like the other.
            if first + i + flank >= len(lead) and abs(right) < abs(left):
                right = left
            elif first + i < flank and abs(left) < abs(right):
                left = right
            rise, fall = smooth[i] - smooth[i - 1], smooth[i] - smooth[i + 1]
            if left * right > 0 and left * rise > 0 and left * fall >= 0:
                height = left * right / (left + right)  # small for a shoulder, which has one flank
                away = ((first + i - centres[beat]) / fs + _EARLY_S) / _SEARCH_S
                score, side = abs(height) / (1 + away * away), int(height < 0)
                if score > scores[side, beat]:
                    scores[side, beat], places[side, beat] = score, first + i
