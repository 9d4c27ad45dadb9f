"""Travieso, Alonso and Ferrer, table 1: Fan's points, joined by lines and by polynomials."""

from pathlib import Path

import numpy as np

from benchmarks.reproduction_parts.trials import (
    BITS,
    GAIN,
    Lead,
    Table,
    Trial,
    cells,
    lead,
    mean,
    prd,
)
from ecgcodec.registry import CodecPlugin, DecompressorPlugin, choose, find

RECORDS = [record for record in range(100, 125) if record not in (110, 120)]
SECONDS = 120
DEGREES = (2, 3, 4, 5)
DRAWINGS: dict[str, dict[str, object]] = {
    "Linear": {},
    "Spline": {"decompressor": "spline"},
    **{f"Degree {d}, points alone": {"decompressor": f"polynomial:degree={d}"} for d in (2, 3)},
    **{f"Degree {d}, fitted": {"fit": d} for d in (2, 3, 5)},
}
# The PRD by tolerance: linear, then each degree.
PRINTED = {
    0.02: (8.89, 3.27, 5.16, 6.35, 22.52),
    0.01: (6.47, 2.42, 3.74, 3.78, 6.86),
    0.009: (4.78, 1.78, 2.58, 2.78, 3.71),
    0.007: (4.27, 1.54, 2.68, 2.95, 3.36),
    0.005: (4.20, 1.52, 2.66, 2.94, 3.24),
    0.003: (2.34, 0.81, 1.39, 2.76, 1.53),
    0.002: (1.42, 0.46, 1.01, 2.53, 0.90),
}


def _leads(folder: Path) -> list[Lead]:
    return [lead(folder, record, SECONDS) for record in RECORDS]


def _fan(leads: list[Lead], tolerance: float, fit: int | None = None) -> list[Trial]:
    return [Trial.of(samples, "fan", tolerance=tolerance, fit=fit) for samples in leads]


def _redrawn(trials: list[Trial], decompressor: str) -> float:
    plugin, options = choose(DecompressorPlugin, decompressor)
    prds = []
    for trial in trials:
        points = find(CodecPlugin, "fan").worker.points(trial.sections, trial.shape)
        assert points is not None
        prds.append(prd(trial.original, plugin.worker.expand(points[0], options)))
    return float(np.mean(prds))


def table_1(folder: Path) -> Table:
    """Give the table with the paper's tolerances read in millivolts."""
    table = [["Tolerance", "Counts", "Source", "Linear", *(f"Degree {d}" for d in DEGREES)]]
    table[0].append("Spline")
    for tolerance, printed in PRINTED.items():
        counts = round(tolerance * GAIN, 6)
        plain = _fan(_leads(folder), counts)
        linear = mean(plain, "prd")
        alone = [_redrawn(plain, f"polynomial:degree={degree}") for degree in DEGREES]
        fitted = [mean(_fan(_leads(folder), counts, degree), "prd") for degree in DEGREES]
        table += [
            [f"{tolerance:g}", f"{counts:.3g}", "paper", *cells(*printed, None)],
            ["", "", "points alone", *cells(linear, *alone, _redrawn(plain, "spline"))],
            ["", "", "fitted", *cells(None, *fitted, None)],
        ]
    return table


def equal_error(folder: Path) -> Table:
    """Give the bits a sample of each drawing within a PRDN, with the PRDN that it reaches."""
    return _compare(folder, "prdn", (3, 5, 10, 20), "{bits:.2f} ({prdn:.1f})")


def equal_size(folder: Path) -> Table:
    """Give the PRDN of each drawing at a whole-file ratio, with the ratio that it reaches."""
    return _compare(folder, "ratio", (4, 6, 10, 16), "{prdn:.2f} ({ratio:.1f})")


def _compare(folder: Path, bound: str, values: tuple[int, ...], cell: str) -> Table:
    table = [["Drawing", *(f"`{bound}={value}`" for value in values)]]
    for name, options in DRAWINGS.items():
        table.append([name])
        for value in values:
            keywords = {"codec": "fan", "options": options, bound: value}
            trials = [Trial.bounded(samples, **keywords) for samples in _leads(folder)]
            bits, prdn, ratio = (mean(trials, key) for key in ("bits_per_sample", "prdn", "ratio"))
            table[-1].append(cell.format(bits=bits, prdn=prdn, ratio=ratio))
    return table


def other_unit(folder: Path) -> Table:
    """Read the tolerance as a share of half the converter's range, 1024 counts."""
    table = [["Tolerance", "Counts", "Linear: paper", "Ours", "Degree 2: paper", "Ours, fitted"]]
    for tolerance, printed in PRINTED.items():
        counts = tolerance * 2 ** (BITS - 1)
        linear, fitted = (mean(_fan(_leads(folder), counts, fit), "prd") for fit in (None, 2))
        figures = printed[0], linear, printed[1], fitted
        table.append([f"{tolerance:g}", f"{counts:.3g}", *cells(*figures)])
    return table
