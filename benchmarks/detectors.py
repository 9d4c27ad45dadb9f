"""Every installed detector, scored beat by beat as ANSI/AAMI EC57 does."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import ecgcodec
from benchmarks import harness
from ecgcodec.quality.scoring import BeatScore, score_beats
from ecgcodec.registry import DetectorPlugin, installed
from training import corpus

PAGE = "docs/results/analysis.md"


@dataclass(frozen=True)
class Annotated:
    """A record in mV, (frames, leads), with its reference annotations."""

    name: str
    samples: NDArray[np.float64]
    fs: float
    marks: NDArray[np.int64]
    symbols: NDArray[np.str_]

    @staticmethod
    def read(header: Path, annotator: str = "atr") -> "Annotated":
        recording = ecgcodec.read(header)
        marks = corpus.read_marks(header.with_suffix(""), annotator)
        return Annotated(header.stem, recording.physical, recording.fs, *marks)

    def score(self, detector: str, leads: int | None) -> BeatScore:
        found = ecgcodec.detect_beats(self.samples[:, :leads], self.fs, detector=detector)
        return score_beats(self.marks, self.symbols, found, self.fs)


def annotated(database: str) -> list[Annotated]:
    headers = harness.headers(database)
    return [Annotated.read(header) for header in headers if header.with_suffix(".atr").exists()]


def rates(records: Iterable[Annotated], detector: str, leads: int | None) -> list[str]:
    total = sum((record.score(detector, leads) for record in records), BeatScore())
    return [f"{total.sensitivity:.2f}", f"{total.predictivity:.2f}"]


def nanoseconds(detector: str, record: Annotated) -> str:
    lead = record.samples[:, 0].copy()
    work = partial(ecgcodec.detect_beats, lead, record.fs, detector=detector)
    return f"{1e9 * harness.best_times({detector: work})[detector] / len(lead):.0f}"


def main() -> None:
    mitdb, nstdb = annotated("mitdb"), annotated("nstdb")
    rows = [
        [f"`{name}`", *rates(mitdb, name, 1), *rates(nstdb, name, 1), nanoseconds(name, mitdb[0])]
        for name in (plugin.name for plugin in installed(DetectorPlugin))
    ]
    headings = ["Detector", "`mitdb` Se", "`mitdb` +P", "`nstdb` Se", "`nstdb` +P", "ns a sample"]
    harness.publish(PAGE, "detectors", f"{harness.table(headings, rows)}\n\n{harness.machine()}.")
    unseen = [record for record in mitdb if record.name not in corpus.DETECTOR_RECORDS]
    sets = {
        "`mitdb`, all": mitdb,
        "`mitdb`, not trained on": unseen,
        "`mitdb`, not trained on, leads swapped": [
            replace(r, samples=r.samples[:, ::-1]) for r in unseen
        ],
        "`cpsc2021`": annotated("cpsc2021"),
        "`qtdb`": annotated("qtdb"),
        "`nstdb`": nstdb,
    }
    rows = [
        [name, str(len(records)), *rates(records, "default", 1), *rates(records, "default", None)]
        for name, records in sets.items()
    ]
    headings = ["Set", "Records", "First lead Se", "First lead +P", "All leads Se", "All leads +P"]
    harness.publish(PAGE, "default-detector", harness.table(headings, rows))


if __name__ == "__main__":
    main()
