"""Gao's twelve networks under the paper's protocol, and on patients they were not trained on."""

from dataclasses import replace

import numpy as np

from benchmarks import harness
from ecgcodec_builtin.classifiers.five_condition import LABELS, FiveConditionOptions
from ecgcodec_builtin.classifiers.five_condition.classifier import examples, shipped_weights
from ecgcodec_builtin.classifiers.five_condition.features import Floats
from ecgcodec_builtin.classifiers.five_condition.model import Labels, draw, predict, train
from training import corpus
from training.five_condition import PAPER_RECORDS, VARIANTS, detected_beats

Examples = tuple[Floats, Labels]

DRAWS, BEATS = 10, 100
MOMENTUM_DRAWS = 3  # It needs thousands of epochs where Levenberg-Marquardt needs tens.
# Tables 4.6 and 4.7: the mean rates in the order of VARIANTS, and those of 25-5-5 by class.
PAPER_MEANS = (34, 36.4, 38, 33.4, 44, 38.2, 85, 82.2, 83, 91.8, 87.4, 75.6)
PAPER_RATES = (88, 99, 91, 100, 81)
# de Chazal's halves, each with two paced records. 202 is left out: it is the patient of 201.
HALVES = ([*corpus.DS1, "104", "107"], [*(r for r in corpus.DS2 if r != "202"), "102", "217"])


def rates(given: Labels, true: Labels) -> Floats:
    return np.array([100 * np.mean(given[true == label] == label) for label in LABELS])


def same_records(beats: Examples, options: FiveConditionOptions, draws: int = DRAWS) -> Floats:
    """Return (draws, classes): train on 100 beats a class, and test on 100 others."""
    features, labels = beats
    results = []
    for seed in range(draws):
        taught = draw(labels, BEATS, seed)
        rest = np.delete(np.arange(len(labels)), taught)
        asked = rest[draw(labels[rest], BEATS, seed)]
        weights = train(features[taught], labels[taught], replace(options, seed=seed))
        results.append(rates(predict(features[asked], weights), labels[asked]))
    return np.array(results)


def other_patients(halves: list[Examples], options: FiveConditionOptions) -> Floats:
    """Return (draws, classes): train on 100 beats a class of one half, test on all the other."""
    results = []
    for (features, labels), (asked, true) in (halves, halves[::-1]):
        for seed in range(DRAWS // 2):
            taught = draw(labels, BEATS, seed)
            weights = train(features[taught], labels[taught], replace(options, seed=seed))
            results.append(rates(predict(asked, weights), true))
    return np.array(results)


def by_class(name: str, results: Floats) -> list[str]:
    means = results.mean(axis=1)
    span = f"{means.min():.1f} to {means.max():.1f}" if len(means) > 1 else ""
    return [name, *(f"{rate:.1f}" for rate in results.mean(axis=0)), f"{means.mean():.1f}", span]


def joined(parts: list[Examples]) -> Examples:
    features, labels = zip(*parts, strict=True)
    return np.concatenate(features), np.concatenate(labels)


def main() -> None:
    paper = examples(detected_beats(PAPER_RECORDS, as_in_paper=True))
    records = {name: examples(detected_beats([name])) for half in HALVES for name in half}
    halves = [joined([records[name] for name in half]) for half in HALVES]
    unseen, true = joined([beats for name, beats in records.items() if name not in PAPER_RECORDS])

    usual = FiveConditionOptions()
    plain = replace(usual, decay=0)
    shipped = rates(predict(unseen, shipped_weights(usual.variant)), true)
    rows = [
        by_class("Gao's table 4.7", np.array([PAPER_RATES], np.float64)),
        by_class("Same records, as in the paper", same_records(paper, plain)),
        by_class("Same records, with weight decay", same_records(paper, usual)),
        by_class("Other patients, as in the paper", other_patients(halves, plain)),
        by_class("Other patients, with weight decay", other_patients(halves, usual)),
        by_class("Shipped weights on other patients", shipped[None]),
    ]
    harness.publish(
        "docs/results/filters.md",
        "classes",
        harness.table(["25-5-5", *(f"`{label}`" for label in LABELS), "Mean", "Range"], rows),
    )

    rows = []
    for options, printed in zip(VARIANTS, PAPER_MEANS, strict=True):
        results = (
            same_records(paper, replace(options, decay=0)),
            same_records(paper, replace(options, trainer="momentum"), MOMENTUM_DRAWS),
        )
        rows.append([options.variant, f"{printed:.1f}", *(f"{r.mean():.1f}" for r in results)])
    harness.publish(
        "docs/results/filters.md",
        "variants",
        harness.table(["Network", "Gao", "Levenberg-Marquardt", "Momentum"], rows),
    )


if __name__ == "__main__":
    main()
