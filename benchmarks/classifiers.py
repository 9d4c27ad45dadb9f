"""The `aami` classifier on de Chazal's DS2, with the default detector's beats."""

import numpy as np
from numpy.typing import NDArray

import ecgcodec
from benchmarks import harness
from benchmarks.detectors import PAGE, Annotated
from ecgcodec.quality.scoring import match_beats
from ecgcodec_builtin.classifiers.aami import LABELS
from ecgcodec_builtin.classifiers.aami.classifier import CLASS_OF
from training import corpus

NONE = len(LABELS)
"""The row of false beats, and the column of missed ones."""


def confusion(record: Annotated, leads: int | None, span: slice) -> NDArray[np.int64]:
    """Count beats by their true class (rows) and the class given (columns)."""
    beats = ecgcodec.measure_beats(record.samples[span, :leads], fs=record.fs)
    kept = np.isin(record.symbols, list(CLASS_OF))
    kept &= (record.marks >= span.start) & (record.marks < span.stop)
    truth = np.array([CLASS_OF[symbol] for symbol in record.symbols[kept]], np.int64)
    given = np.array([LABELS.index(label) for label in beats["label"]], np.int64)
    theirs, ours = match_beats(record.marks[kept] - span.start, beats["sample"], record.fs)
    counts = np.zeros((NONE + 1, NONE + 1), np.int64)
    np.add.at(counts, (truth[theirs], given[ours]), 1)
    np.add.at(counts[:, NONE], np.delete(truth, theirs), 1)
    np.add.at(counts[NONE], np.delete(given, ours), 1)
    return counts


def f1(counts: NDArray[np.int64]) -> list[str]:
    scores = 2 * counts.diagonal() / np.maximum(counts.sum(0) + counts.sum(1), 1)
    return [f"{score:.3f}" for score in scores[:NONE]]


def main() -> None:
    records = [Annotated.read(harness.data_dir() / "mitdb" / f"{n}.hea") for n in corpus.DS2]
    whole = slice(0, len(records[0].samples))
    strips = [slice(start, start + 3600) for start in range(0, whole.stop - 3600, 21_600)]
    both = {record.name: confusion(record, None, whole) for record in records}
    counts = np.sum(list(both.values()), axis=0)
    rows = [[name, *row] for name, row in zip([*LABELS, "no beat"], counts, strict=True)]
    headings = ["True class", *(f"Given {label}" for label in LABELS), "Missed"]
    harness.publish(PAGE, "confusion", harness.table(headings, rows))
    settings = {
        "Both leads": counts,
        "Both leads, without record 232": counts - both["232"],
        "First lead": np.sum([confusion(record, 1, whole) for record in records], axis=0),
        "Both leads, the first 10 s of each minute alone": np.sum(
            [confusion(record, None, strip) for record in records for strip in strips], axis=0
        ),
    }
    rows = [[name, *f1(each)] for name, each in settings.items()]
    harness.publish(PAGE, "f1", harness.table(["F1", *LABELS], rows))


if __name__ == "__main__":
    main()
