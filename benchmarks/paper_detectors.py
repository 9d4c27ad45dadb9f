"""af2 on the one-minute excerpts of Alemayehu's table 5.1."""

import numpy as np
import wfdb

import ecgcodec
from benchmarks import harness
from ecgcodec.quality.scoring import BeatScore, score_beats

RECORDS = (
    100, 101, 102, 103, 104, 105, 107, 111, 112, 114, 115, 117, 119, 121, 122, 123, 124,
    201, 202, 205, 209, 210, 212, 214, 215, 219, 220, 222, 223, 228, 230, 231, 234,
)  # fmt: skip
FS, FRAMES = 360, 21_600
PAPER = BeatScore(matched=2409 - 28, missed=28, false=3)
SETTINGS = ("af2", "af2:window_s=60", "af2:peak=largest", "af2:peak=largest,window_s=60")


def row(name: str, score: BeatScore, worst: str) -> list[object]:
    rates = f"{score.sensitivity:.2f}", f"{score.predictivity:.2f}"
    return [name, score.matched + score.missed, score.missed, score.false, *rates, worst]


def main() -> None:
    scores: dict[str, dict[int, BeatScore]] = {setting: {} for setting in SETTINGS}
    for record in RECORDS:
        path = str(harness.data_dir() / "mitdb" / str(record))
        lead = wfdb.rdrecord(path, sampto=FRAMES).p_signal[:, 0]
        marks = wfdb.rdann(path, "atr", sampto=FRAMES - 1)
        for setting in SETTINGS:
            found = ecgcodec.detect_beats(lead, fs=FS, detector=setting)
            scores[setting][record] = score_beats(marks.sample, np.array(marks.symbol), found, FS)
    rows = [row("Table 5.1", PAPER, "222 (11), 210 (6), 230 (5)")]
    for setting, by_record in scores.items():
        worst = sorted(by_record.items(), key=lambda item: -item[1].missed)[:3]
        misses = ", ".join(f"{record} ({score.missed})" for record, score in worst)
        rows.append(row(f"`{setting}`", sum(by_record.values(), BeatScore()), misses))
    header = [
        "Detector",
        "Beats",
        "Missed",
        "False",
        "Sensitivity %",
        "Predictivity %",
        "Most missed in",
    ]
    harness.publish("docs/results/filters.md", "af2", harness.table(header, rows))


if __name__ == "__main__":
    main()
