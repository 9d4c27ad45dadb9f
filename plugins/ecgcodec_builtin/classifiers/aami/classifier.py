"""The `aami` classifier: a few small networks vote on each beat's features."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.registry import Classifier, DelineatorPlugin, LabelledBeats, choose
from ecgcodec_builtin.classifiers.aami import LABELS
from ecgcodec_builtin.classifiers.aami.features import WIDTH, beat_features
from ecgcodec_builtin.rectifier import Floats, Rectifier, fit_classes, softmax

WEIGHTS = Path(__file__).with_name("weights.npz")
CLASS_OF = {
    symbol: number
    for number, symbols in enumerate(["NLRBej", "AaJSn", "VEr", "F", "/fQ?"])
    for symbol in symbols
}
"""The position in LABELS of each WFDB mnemonic, grouped as de Chazal et al. (2004) do."""

_ENSEMBLE_SIZE = 4
_STRIP_BEATS = 14
_DOUBT = 0.4  # the probability that a beat did not come from the atria
_WIDE = 1.25  # over 99 % of the bundle branch blocks of DS1 are narrower

Weights = Mapping[str, NDArray[Any]]


class AamiClassifier(Classifier):
    """Labels beats N, S, V or F, and Q where it is unsure."""

    def classify(
        self,
        samples: NDArray[np.float64],
        fs: float,
        r_peaks: NDArray[np.int64],
        options: object,
        weights: Weights | None = None,
    ) -> NDArray[np.str_]:
        if not len(r_peaks) or not samples.size:
            return np.full(len(r_peaks), "Q")
        features = beat_features(samples, fs, r_peaks)
        arrays = _shipped() if weights is None else weights
        try:
            ensemble = [Rectifier.from_arrays(arrays, f"voter{i}") for i in range(_ENSEMBLE_SIZE)]
            votes = np.mean([softmax(network(features)) for network in ensemble], axis=0)
            labels = np.array(LABELS)[votes.argmax(1)]
        except (KeyError, ValueError, IndexError, TypeError):
            raise InputError(
                "these are not weights of the classifier 'aami'; make them with `ecgcodec train`"
            ) from None
        conducted = np.isin(labels, ("N", "S"))
        unsure = conducted & (votes[:, LABELS.index("V") :].sum(1) > _DOUBT)
        # The networks compare a beat with those around it, so a run of wide beats looks normal.
        wide = conducted & (features[:, WIDTH] > _WIDE)
        if weights is None and wide.any():
            delineator, settings = choose(DelineatorPlugin, "default")
            unsure |= wide & (delineator.worker.delineate(samples, fs, r_peaks, settings)[:, 1] < 0)
        return np.where(unsure, "Q", labels)

    def fit(self, records: Iterable[LabelledBeats], options: object) -> Weights:
        views = [view for record in records for view in _examples(record)]
        if not views:
            raise InputError(f"no beat to learn from has one of the labels {' '.join(CLASS_OF)}")
        features, classes, sample_weights = (
            np.concatenate(column) for column in zip(*views, strict=True)
        )
        arrays: dict[str, NDArray[Any]] = {}
        for i in range(_ENSEMBLE_SIZE):
            # Few steps, input noise and strong weight decay: it must hold for other patients.
            network = fit_classes(
                features,
                classes,
                [16, len(LABELS)],
                steps=1200,
                decay=0.3,
                sample_weights=sample_weights,
                jitter=0.3,
                seed=i,
            )
            arrays |= network.to_arrays(f"voter{i}")
        return arrays


def _examples(
    record: LabelledBeats,
) -> Iterator[tuple[Floats, NDArray[np.int64], NDArray[np.float64]]]:
    """Yield features, classes and sample weights, for each view of a record."""
    classes = np.array([CLASS_OF.get(label, -1) for label in record.labels], np.int64)
    counts = np.bincount(classes[classes >= 0])
    for samples, r_peaks, rows in _views(record, classes) if len(counts) else ():
        known = classes[rows] >= 0
        chosen = classes[rows][known]
        features = beat_features(samples, record.fs, r_peaks)[known]
        # A patient's thousandth beat of a class counts for less than the first.
        yield features, chosen, 1 / np.sqrt(counts[chosen] + 30)


def _views(
    record: LabelledBeats, classes: NDArray[np.int64]
) -> Iterator[tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]]:
    """Yield samples, their beats and those beats' rows, as other recordings might show them."""
    samples, r_peaks = record.samples, record.r_peaks
    every = np.arange(len(r_peaks))
    yield samples, r_peaks, every
    yield samples[:1], r_peaks, every
    rng = np.random.default_rng(0)
    for first in range(0, len(r_peaks) - _STRIP_BEATS, 2 * _STRIP_BEATS):
        rows = every[first : first + _STRIP_BEATS]
        early, late = (rng.uniform(0.02, 0.5, 2) * record.fs).astype(np.int64) + 1
        start, stop = max(r_peaks[first] - early, 0), r_peaks[rows[-1]] + late
        yield samples[: rng.choice([1, len(samples)]), start:stop], r_peaks[rows] - start, rows
    # In some patients most beats are ectopic: cut out the runs of normal ones, peak to peak.
    kept = np.flatnonzero((classes[:-1] == 1) | (classes[1:] == 1))
    if len(kept) > _STRIP_BEATS:
        pieces = [np.diff(samples[:, r_peaks[row] : r_peaks[row + 1] + 1]) for row in kept]
        ends = np.cumsum([piece.shape[1] for piece in pieces]) - 1
        yield np.cumsum(np.hstack(pieces), axis=1), ends, kept + 1


@functools.cache
def _shipped() -> Weights:
    with np.load(WEIGHTS) as arrays:
        return dict(arrays)
