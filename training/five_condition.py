"""Train the twelve variants of `five-condition`: `python -m training.five_condition`."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

import ecgcodec
from ecgcodec.analysis.training import BEAT_SYMBOLS
from ecgcodec.quality.scoring import match_beats
from ecgcodec.registry import DetectorPlugin, LabelledBeats, choose
from ecgcodec_builtin.classifiers.five_condition import FiveConditionOptions
from ecgcodec_builtin.classifiers.five_condition.classifier import WEIGHTS, examples
from ecgcodec_builtin.classifiers.five_condition.model import draw, train
from training import corpus

PAPER_RECORDS = ("100", "104", "106", "114", "118", "217", "232", "233")
VARIANTS = [
    FiveConditionOptions(**dict[str, Any](inputs=inputs, outputs=outputs, hidden=hidden))
    for inputs, outputs, hidden in product((12, 25), (3, 5), (5, 8, 12))
]
SHIPPED_BEATS = 500


def detected_beats(names: Iterable[str], *, as_in_paper: bool = False) -> Iterator[LabelledBeats]:
    """Yield the detected beats of mitdb records with their annotators' labels; "" where false.

    The paper detects with FD1 after the Yule-Walker filter. Otherwise the default detector does.
    """
    detector, options = choose(DetectorPlugin, "fd1" if as_in_paper else "default")
    for name in names:
        samples, fs, leads = corpus.read_leads(corpus.folder("mitdb") / name)
        samples = samples[np.argsort([lead != "MLII" for lead in leads], kind="stable")]
        marks, symbols = corpus.read_marks(corpus.folder("mitdb") / name, "atr")
        beats = np.isin(symbols, list(BEAT_SYMBOLS))
        seen = ecgcodec.apply_filters(samples.T, "yulewalk", fs=fs).T if as_in_paper else samples
        r_peaks = detector.worker.detect(seen, fs, options)
        annotated, found = match_beats(marks[beats], r_peaks, fs)
        labels = np.full(len(r_peaks), "")
        labels[found] = symbols[beats][annotated]
        yield LabelledBeats(samples, fs, r_peaks, labels)


def main() -> None:
    """Fit every variant to the same beats of the paper's eight records, and store them."""
    features, labels = examples(detected_beats(PAPER_RECORDS))
    chosen = draw(labels, SHIPPED_BEATS, seed=0)
    arrays = {
        f"{options.variant}.{key}": array
        for options in VARIANTS
        for key, array in train(features[chosen], labels[chosen], options).items()
    }
    np.savez(WEIGHTS, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()
