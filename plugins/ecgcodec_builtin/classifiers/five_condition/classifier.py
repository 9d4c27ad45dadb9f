"""The five-condition classifier as a plugin."""

import functools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.registry import Classifier, LabelledBeats
from ecgcodec_builtin.classifiers.five_condition import LABELS, FiveConditionOptions
from ecgcodec_builtin.classifiers.five_condition.features import FEATURES, Floats, beat_features
from ecgcodec_builtin.classifiers.five_condition.model import Labels, Weights, draw, predict, train

WEIGHTS = Path(__file__).with_name("weights.npz")
"""The arrays of all twelve variants, under names such as "25-5-5.parameters"."""


class FiveCondition(Classifier):
    """Labels beats by the first lead. Weights that are passed in bring their own variant."""

    def classify(
        self,
        samples: Floats,
        fs: float,
        r_peaks: NDArray[np.int64],
        options: FiveConditionOptions,
        weights: Weights | None = None,
    ) -> Labels:
        chosen = shipped_weights(options.variant) if weights is None else weights
        return predict(beat_features(samples, fs, r_peaks), chosen)

    def fit(self, records: Iterable[LabelledBeats], options: FiveConditionOptions) -> Weights:
        features, labels = examples(records)
        chosen = draw(labels, options.beats, options.seed)
        if not len(chosen):
            raise InputError(
                f"no beat is labelled {', '.join(LABELS)}; train on records that have such labels"
            )
        return train(features[chosen], labels[chosen], options)


def examples(records: Iterable[LabelledBeats]) -> tuple[Floats, Labels]:
    """Return the features and labels of the beats that are of one of the five classes."""
    features, labels = [np.empty((0, FEATURES))], [np.empty(0, np.str_)]
    for record in records:
        wanted = np.isin(record.labels, LABELS)
        features.append(beat_features(record.samples, record.fs, record.r_peaks)[wanted])
        labels.append(record.labels[wanted])
    return np.concatenate(features), np.concatenate(labels)


@functools.cache
def shipped_weights(variant: str) -> Weights:
    with np.load(WEIGHTS) as arrays:
        names = {name: name.partition(".") for name in arrays}
        return {key: arrays[name] for name, (owner, _, key) in names.items() if owner == variant}
