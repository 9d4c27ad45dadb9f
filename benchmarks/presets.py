"""What each preset keeps of a reading, and the ratio that it gives. Takes some minutes."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import ecgcodec
from benchmarks import harness
from benchmarks.detectors import PAGE
from ecgcodec.encode.presets import PRESETS
from ecgcodec.quality.fidelity import Change, Fidelity, diagnostic_fidelity

SETS = ("mitdb", "twelve-lead", "ptb-xl", "cpsc2021")
LIMITS = {"pr": 4.0, "qrs": 4.0, "qt": 8.0, "st_level": 10.0}
"""By how many ms or µV a record's median may move, or by one sample where that is more."""


def trial(preset: str, header: Path) -> tuple[float, Fidelity, list[bool]]:
    """Return a record's ratio, its fidelity, and which of its medians stay within LIMITS."""
    original = ecgcodec.read(header)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.ecgz"
        ecgcodec.write(path, original, preset=preset, threads=1)
        ratio = sum(s.bits * s.stored for s in original.signals) / 8 / path.stat().st_size
        fidelity = diagnostic_fidelity(original, ecgcodec.read(path))
    assert fidelity is not None
    changes = {change.name: change for change in fidelity.changes}
    return ratio, fidelity, [steady(changes[name], original.fs) for name in LIMITS]


def steady(change: Change, fs: float) -> bool:
    if change.median_shift is None:  # no median is fine only where both readings lack it
        return not change.one_sided
    limit = max(LIMITS[change.name], 1000 / fs if change.unit == "ms" else 0)
    return abs(change.median_shift) <= limit + 1e-9


def row(preset: str, database: str) -> list[object]:
    with ThreadPoolExecutor(2) as pool:
        trials = list(pool.map(partial(trial, preset), harness.headers(database)))
    ratios, readings, kept = zip(*trials, strict=True)
    beats, lost, gained, moved, relabelled = (
        sum(getattr(reading, field) for reading in readings)
        for field in ("beats", "lost", "gained", "moved", "labels_changed")
    )
    return [
        f"`{preset}`",
        f"`{database}`",
        f"{np.mean(ratios):.1f} ({min(ratios):.1f})",
        beats,
        f"{lost}, {gained}, {moved}",
        f"{100 - 100 * (lost + gained + moved) / (beats + gained):.2f}",
        f"{100 - 100 * relabelled / (beats - lost):.2f}",
        ", ".join(map(str, np.sum(kept, axis=0))),
        f"{np.all(kept, axis=1).sum()} of {len(kept)}",
    ]


def main() -> None:
    headings = ["Preset", "Set", "Mean ratio (lowest)", "Beats", "Lost, gained, moved"]
    headings += ["Beats unchanged %", "Labels unchanged %", "Steady PR, QRS, QT, ST", "All steady"]
    rows = [row(preset, database) for preset in PRESETS for database in SETS]
    harness.publish(PAGE, "presets", harness.table(headings, rows))


if __name__ == "__main__":
    main()
