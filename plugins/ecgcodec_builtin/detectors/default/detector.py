"""The default detector: small networks judge the peaks of a band-passed envelope."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry import Detector
from ecgcodec_builtin.detectors.default.candidates import (
    Steps,
    context_features,
    find_peaks,
    shape_features,
)
from ecgcodec_builtin.detectors.default.envelopes import Envelopes, envelopes
from ecgcodec_builtin.detectors.default.r_peaks import place_on_r_peaks
from ecgcodec_builtin.detectors.default.review import Candidates, review
from ecgcodec_builtin.rectifier import Floats, Rectifier

WEIGHTS = Path(__file__).with_name("weights.npz")
_LEAST_LOG_ODDS = -5.0  # log odds by shape, below which no context makes a peak a beat


class DefaultDetector(Detector):
    """Finds beats in one lead or several, whatever their gain and polarity."""

    def detect(self, samples: NDArray[np.float64], fs: float, options: object) -> Steps:
        """Return the frames of the R peaks in `samples`, which is (leads, frames)."""
        if samples.size == 0:
            return np.empty(0, np.int64)
        leads = [np.require(lead, np.float64, ["C", "W"]) for lead in samples]
        signals = envelopes(leads, fs)
        beats, added = review(signals, judge(signals))
        return place_on_r_peaks(leads, fs, signals, beats, added)


def judge(signals: Envelopes) -> Candidates:
    """Judge each peak by its shape and then by its neighbours."""
    by_shape, by_context = _networks()
    peaks, features = shortlist(signals, by_shape)
    return Candidates.of(peaks, _log_odds(by_context, features))


def shortlist(signals: Envelopes, by_shape: Rectifier) -> tuple[Steps, Floats]:
    """Return the peaks whose shape could be a beat's, and the second network's inputs."""
    peaks = find_peaks(signals)
    shapes = shape_features(signals, peaks)
    scores = _log_odds(by_shape, shapes)
    kept = scores > _LEAST_LOG_ODDS
    return peaks[kept], context_features(signals, peaks[kept], scores[kept], shapes[kept])


def _log_odds(network: Rectifier, features: Floats) -> Floats:
    logits = network(features)
    return logits[:, 1] - logits[:, 0]


@functools.cache
def _networks() -> tuple[Rectifier, Rectifier]:
    with np.load(WEIGHTS) as arrays:
        return Rectifier.from_arrays(arrays, "shape"), Rectifier.from_arrays(arrays, "context")
