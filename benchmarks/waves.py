"""Wave boundaries against those of cardiologists, and the time that a whole reading takes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from wfdb import processing

import ecgcodec
from benchmarks import harness
from benchmarks.detectors import PAGE
from ecgcodec.analysis.measurement import MARKS
from ecgcodec.quality.scoring import match_beats
from training import corpus

TITLES = [f"{wave} {at}" for wave in ("P", "QRS", "T") for at in ("onset", "peak", "end")]


def column(records: Iterable[Path], lead: str | int, annotator: str, delineator: str) -> list[str]:
    """For each mark: the share found and the mean absolute error. Then the P waves made up."""
    errors: list[list[float]] = [[] for _ in MARKS]
    labelled = np.zeros(len(MARKS))
    without_p = made_up = 0
    for record in records:
        recording = ecgcodec.read(record.with_suffix(".hea"))
        beats, fs = ecgcodec.measure_beats(recording, lead, delineator=delineator), recording.fs
        truth = corpus.wave_marks(*corpus.read_marks(record, annotator))
        for mark, name in enumerate(MARKS):
            found = np.sort(beats[name][beats[name] >= 0])
            ours, theirs = match_beats(found, truth[mark], fs)
            errors[mark].extend(abs(found[ours] - truth[mark][theirs]) * 1000 / fs)
            labelled[mark] += len(truth[mark])
        # The labelled stretch may begin after the first beat's P wave.
        bare = [r for r in truth[4][1:] if not ((truth[1] < r) & (truth[1] > r - 0.45 * fs)).any()]
        without_p += len(bare)
        made_up += (beats["p_peak"][match_beats(beats["sample"], bare, fs)[0]] >= 0).sum()
    cells = [
        f"{100 * len(each) / count:.1f} %, {np.mean(each):.1f} ms"
        for each, count in zip(errors, labelled, strict=True)
    ]
    return [*cells, f"{made_up} of {without_p}"]


def speed() -> str:
    recording = ecgcodec.read(harness.data_dir() / "mitdb" / "100.hea")
    lead = recording.physical[:, 0].copy()
    seconds = harness.best_times(
        {
            "ours": lambda: ecgcodec.measure_beats(recording),
            "xqrs": lambda: processing.xqrs_detect(lead, recording.fs, verbose=False),
        }
    )
    return (
        f"`measure_beats` takes {seconds['ours']:.2f} s on both leads of `mitdb` record 100, which "
        f"is {seconds['ours'] / seconds['xqrs']:.2f} of the time that wfdb's XQRS takes to detect "
        f"the beats of one ({harness.machine()})."
    )


def main() -> None:
    unseen, seen = (corpus.ludb_records(held_out=held) for held in (True, False))
    qtdb = [path.with_suffix("") for path in harness.headers("qtdb")]
    for delineator, table in (("default", "waves"), ("gao", "waves-gao")):
        columns = {
            f"`ludb`, all {len(seen + unseen)}": column(seen + unseen, "ii", "ii", delineator),
            f"`ludb`, the {len(unseen)} not trained on": column(unseen, "ii", "ii", delineator),
            "`qtdb`": column(qtdb, 0, "q1c", delineator),
        }
        rows = zip([*TITLES, "P waves where none is labelled"], *columns.values(), strict=True)
        harness.publish(PAGE, table, harness.table(["Mark", *columns], rows))
    harness.publish(PAGE, "speed", speed())


if __name__ == "__main__":
    main()
