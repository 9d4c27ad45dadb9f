"""Step 4: where one lead leaves the beats in doubt, a network reads that stretch as a whole.

Muscle noise buries a small QRS complex long before it buries the T wave. So the network is shown
how well the patient's own beat, and each part of it, fits the lead at every moment.
"""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.detectors.default.candidates import REFRACTORY, Steps, strongest
from ecgcodec_builtin.detectors.default.envelopes import CELL, PAD, RATE, Envelopes
from ecgcodec_builtin.rectifier import Floats, Rectifier, sigmoid
from ecgcodec_builtin.resampling import correlation, running_quantile, windows

WEIGHTS = Path(__file__).with_name("review.npz")
CHANNELS = 20
STRIDE = 2
"""Steps in one row of the network's inputs."""
TILE, MARGIN = 6 * RATE, 2 * RATE
"""The steps that are decided at a time, and those that are shown on either side."""

_DOUBT = 3.0  # log odds on either side of 0
_LONG_PAUSE = 1.7  # times the intervals around: over a compensatory pause, under two intervals
_ALONE = 0.95  # the weight from which a lead has no help from the others
_MEMBERS, _FEWEST_MEMBERS = 24, 3  # beats in a template
_BEFORE, _AFTER = 30, 60  # steps of a template around its beat
# A part of the template: its first and last lag, and the steps over which its slope is taken.
_PARTS = ((-10, 11, 1), (-12, 15, 3), (12, _AFTER - 6, 6), (6 - _BEFORE, _AFTER - 6, 4))
_LEAST_MASS = 0.4  # under a half, since the first lead of mitdb has more missed beats than false
_REACH = 5  # rows over which a beat's probability is summed, on either side: 83 ms


class Candidates(NamedTuple):
    """The shortlisted peaks, their log odds of being beats, and which of them are taken as such."""

    peaks: Steps
    odds: Floats
    taken: NDArray[np.bool_]

    @classmethod
    def of(cls, peaks: Steps, odds: Floats) -> "Candidates":
        return cls(peaks, odds, strongest(peaks, odds))


class Tile(NamedTuple):
    """The steps `start` to `stop` of one lead."""

    lead: int
    start: int
    stop: int


def review(signals: Envelopes, found: Candidates) -> tuple[Steps, Steps]:
    """Return the beats that stand, and those that the network adds."""
    beats = found.peaks[found.taken]
    stands, added = np.ones(len(beats), np.bool_), [np.empty(0, np.int64)]
    for tile in doubtful_tiles(signals, found):
        density = sigmoid(_network()(network_inputs(signals, found, tile)[None])[0, :, 0])
        seen = tile.start - MARGIN + _beats_in(density)
        first, last = np.searchsorted(beats, [tile.start, tile.stop])
        stands[first:last] = _distances(beats[first:last], seen) <= RATE // 12
        added.append(seen[(tile.start <= seen) & (seen < tile.stop)])
    new = np.concatenate(added)
    new = new[np.diff(new, prepend=-REFRACTORY) >= REFRACTORY]
    return beats[stands], new[_distances(new, beats[stands]) >= REFRACTORY]


def doubtful_tiles(signals: Envelopes, found: Candidates) -> Iterator[Tile]:
    """Yield the tiles of a lone lead that have a peak in doubt, or a pause that may hide a beat."""
    beats = found.peaks[found.taken]
    if len(beats) < _FEWEST_MEMBERS:
        return
    intervals = np.diff(beats)
    pauses = intervals > _LONG_PAUSE * running_quantile(intervals.astype(np.float32), 4, 0.7)
    hidden = beats[:-1][pauses] + np.arange(1, 4)[:, None] * intervals[pauses] // 4
    free = found.taken | (_distances(found.peaks, beats) >= REFRACTORY)
    doubts = np.append(found.peaks[free & (abs(found.odds) < _DOUBT)], hidden)
    for start in (PAD + np.unique((doubts - PAD) // TILE) * TILE).tolist():
        weights = signals.weights[:, (start - PAD) // CELL :][:, : TILE // CELL].mean(1)
        if weights.max() >= _ALONE:
            yield Tile(int(weights.argmax()), start, min(start + TILE, signals.stop))


def network_inputs(signals: Envelopes, found: Candidates, tile: Tile) -> Floats:
    """Return (rows, CHANNELS) for a tile and its margins."""
    steps = np.arange(tile.start - MARGIN, tile.start + TILE + MARGIN)
    template, agreement, interval, spread = _usual_beat(signals, found, tile)
    wave = signals.waves[tile.lead].take(
        np.arange(steps[0] - _BEFORE, steps[-1] + _AFTER), mode="clip"
    )
    # The template's QRS complex points upward and has a height of 1.
    qrs = template[_BEFORE - 10 : _BEFORE + 11]
    scale = np.copysign(1 / (np.ptp(qrs) + 1e-12), qrs.max() + qrs.min() - qrs[0] - qrs[-1])
    wave, template = scale * (wave - np.median(wave)), scale * template
    level = (wave - np.convolve(wave, np.full(61, 1 / 61), "same"))[_BEFORE : 1 - _AFTER]
    fits = [fit for part in _PARTS for fit in _fit(wave, template, *part)]
    bands = np.log(signals.bands[:3].take(steps, axis=1, mode="clip") + 0.01) / 2
    first, last = np.searchsorted(found.peaks, [steps[0], steps[-1]])
    spikes = np.zeros(len(steps), np.float32)
    spikes[found.peaks[first:last] - steps[0]] = sigmoid(np.float32(0.5) * found.odds[first:last])
    marks = np.convolve(spikes, 2 * np.bartlett(9), "same")
    # Where the beats before and after would put one, if the rhythm were steady.
    shifted = (np.interp(steps + lag, steps, marks, 0, 0) for lag in (-interval, interval))
    inputs = np.empty((len(steps) // STRIDE, CHANNELS), np.float32)
    inputs[:, :2] = np.arcsinh(2 * level).reshape(-1, STRIDE)
    inside = (steps >= PAD) & (steps < signals.stop)
    for channel, values in enumerate([*fits, *bands, marks, *shifted, inside], 2):
        inputs[:, channel] = np.maximum(values[::2], values[1::2])
    inputs[:, -3:] = agreement, np.log(interval / RATE), np.log(spread + 0.02) / 2 + 1
    return inputs


def _usual_beat(
    signals: Envelopes, found: Candidates, tile: Tile
) -> tuple[Floats, float, float, float]:
    """Return the nearby beats' median, their similarity to it, their interval and its spread."""
    near = slice(*np.searchsorted(found.peaks, [tile.start - 30 * RATE, tile.stop + 30 * RATE]))
    near = near if found.taken[near].sum() >= _FEWEST_MEMBERS else slice(None)
    beats, odds = found.peaks[near][found.taken[near]], found.odds[near][found.taken[near]]
    away = abs(beats - (tile.start + tile.stop) / 2) / RATE
    members = beats[np.argsort(away - 4 * np.minimum(odds, 5), kind="stable")[:_MEMBERS]]
    wave = signals.waves[tile.lead]
    shapes = windows(wave, members, -_BEFORE, _AFTER)
    # An envelope may peak on either flank of a complex, so the members are aligned once.
    slope = np.median(np.diff(shapes[:, _BEFORE - 10 : _BEFORE + 11]), axis=0)
    around = np.diff(windows(wave, members, -14, 15))
    lags = (np.lib.stride_tricks.sliding_window_view(around, len(slope), 1) @ slope).argmax(1) - 4
    shapes = windows(wave, members + lags, -_BEFORE, _AFTER)
    shapes -= shapes.mean(1, keepdims=True)
    template = np.median(shapes, axis=0)
    intervals = np.diff(beats[np.sort(np.argsort(away, kind="stable")[:_MEMBERS])])
    interval = float(np.median(intervals.clip(max=3 * RATE)))
    spread = min(float(np.median(abs(intervals - interval))) / interval, 1)
    return template, float(correlation(shapes, template, -1).mean()), interval, spread


def _fit(wave: Floats, template: Floats, first: int, last: int, span: int) -> tuple[Floats, Floats]:
    """Return, for a beat at each step, the size and the similarity of a part of the template."""
    slope = np.repeat(np.array([1, -1], np.float32), span)
    part = np.convolve(template, slope, "same")[_BEFORE + first : _BEFORE + last]
    part -= part.mean()
    slopes = np.convolve(wave, slope, "same")[_BEFORE + first : len(wave) + last - _AFTER]
    products, own = np.correlate(slopes, part), float(part @ part) + 1e-4
    powers = np.convolve(slopes * slopes, np.ones(len(part), np.float32), "valid")
    return np.arcsinh(2 * products / own), np.asarray(2 * products / np.sqrt(own * powers + 1e-8))


def _beats_in(density: Floats) -> Steps:
    """Return the steps around which the probability of a beat adds up to enough."""
    mass = np.convolve(density, np.ones(2 * _REACH + 1), "same")
    smooth = np.convolve(density, np.hanning(2 * _REACH + 3)[1:-1], "same")
    highest = windows(smooth, np.arange(len(smooth)), -_REACH, _REACH + 1).argmax(1) == _REACH
    steps = STRIDE * np.flatnonzero(highest)
    return steps[strongest(steps, (mass[highest] - _LEAST_MASS).astype(np.float32))]


def _distances(steps: Steps, others: Steps) -> Steps:
    """Return how far each step is from the nearest of the sorted `others`."""
    padded = np.concatenate([[-(1 << 40)], others, [1 << 40]]).astype(np.int64)
    after = np.searchsorted(padded, steps)
    return np.asarray(np.minimum(padded[after] - steps, steps - padded[after - 1]))


@functools.cache
def _network() -> Rectifier:
    with np.load(WEIGHTS) as arrays:
        return Rectifier.from_arrays(arrays, "review")
