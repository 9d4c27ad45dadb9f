"""The default delineator: a network gives the probabilities of the nine marks at each step."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry import Delineator
from ecgcodec_builtin.delineators.atria import has_p_wave
from ecgcodec_builtin.delineators.inputs import RATE, network_inputs
from ecgcodec_builtin.rectifier import Floats, Rectifier, sigmoid
from ecgcodec_builtin.resampling import windows

WEIGHTS = Path(__file__).with_name("weights.npz")

# Where each mark is sought, in seconds from the R peak.
_SEARCH_S = [(-0.5, -0.05), (-0.45, -0.03), (-0.4, -0.01)]
_SEARCH_S += [(-0.2, 0.0), (-0.1, 0.1), (0.0, 0.22)]
_SEARCH_S += [(0.03, 0.5), (0.08, 0.65), (0.12, 0.75)]
_LEAST_T_PROBABILITY = 0.2
_CHUNK = 2048  # steps whose hidden values fit the processor's cache


class DefaultDelineator(Delineator):
    """Marks the waves of the first lead."""

    def delineate(
        self, samples: NDArray[np.float64], fs: float, r_peaks: NDArray[np.int64], options: object
    ) -> NDArray[np.int64]:
        if not len(r_peaks) or not samples.size:
            return np.full((len(r_peaks), 9), -1, np.int64)
        lead = samples[0]
        inputs = network_inputs(lead, fs, r_peaks)
        probabilities = _probabilities(inputs)
        steps, masses = _locate(probabilities, r_peaks.astype(np.float64) * (RATE / fs))
        marks = np.rint(steps * (fs / RATE)).astype(np.int64)
        # The R peak may be another lead's, and lie outside this lead's complex.
        inside = (marks[:, 3] < r_peaks) & (r_peaks < marks[:, 5])
        marks[:, 4] = np.where(inside, r_peaks, (marks[:, 3] + marks[:, 5]) // 2)
        marks[:, 2] = np.minimum(marks[:, 2], marks[:, 3])
        marks[:, 6] = np.maximum(marks[:, 6], marks[:, 5])
        waves = marks.reshape(-1, 3, 3)
        present = (waves[..., 0] < waves[..., 1]) & (waves[..., 1] < waves[..., 2])
        p_peaks, qrs_onsets = np.rint(steps[:, [1, 3]].T).astype(np.int64)
        level = np.sinh(inputs[:, 0])
        present[:, 0] &= has_p_wave(level, p_peaks, qrs_onsets, masses[:, :3].mean(1))
        present[:, 2] &= masses[:, 6:].mean(1) > _LEAST_T_PROBABILITY
        # A wave that the recording cuts short has no true onset or end.
        present &= (waves[..., 0] >= 2 * fs / RATE) & (waves[..., 2] < len(lead) - 2 * fs / RATE)
        radius = int(0.06 * fs) + 1
        present &= np.ptp(windows(lead, r_peaks, -radius, radius), axis=1)[:, None] > 0
        waves[~present] = -1
        return marks


def _probabilities(inputs: Floats) -> Floats:
    """Return (9, steps)."""
    network = _network()
    margin = sum(network.dilations)
    probabilities = np.empty((9, len(inputs)), np.float32)
    for start in range(0, len(inputs), _CHUNK):
        first = max(start - margin, 0)
        logits = network(inputs[None, first : start + _CHUNK + margin])[0]
        probabilities[:, start : start + _CHUNK] = sigmoid(logits[start - first :][:_CHUNK]).T
    return probabilities


def _locate(
    probabilities: Floats, beats: NDArray[np.float64]
) -> tuple[NDArray[np.float64], Floats]:
    """Return each mark's step and its total probability, both (beats, 9).

    The step is a mean over the middle of the mark's distribution. Unlike the likeliest step, it
    moves only a little when the signal changes a little.
    """
    centres = np.rint(beats).astype(np.int64)
    previous = np.append(-1, centres[:-1] + 0.3 * np.diff(centres))
    following = np.append(centres[1:] - 0.04 * RATE, probabilities.shape[1])
    steps, masses = np.empty((len(beats), 9)), np.empty((len(beats), 9), np.float32)
    for mark, (early, late) in enumerate(_SEARCH_S):
        lags = np.arange(round(early * RATE), round(late * RATE) + 1)
        places = centres[:, None] + lags
        mass = probabilities[mark].take(places, mode="clip")
        mass *= (places > previous[:, None]) & (places < following[:, None])
        masses[:, mark] = mass.sum(1)
        mass += 1e-9  # where all are zero, the middle of the search window
        below = np.cumsum(mass, axis=1) / mass.sum(1, keepdims=True)
        middle = np.diff(below.clip(0.15, 0.85), axis=1, prepend=0.15)
        steps[:, mark] = centres + middle @ lags / middle.sum(1)
    return steps, masses


@functools.cache
def _network() -> Rectifier:
    with np.load(WEIGHTS) as arrays:
        return Rectifier.from_arrays(arrays, "marks")
