"""Alemayehu (2008), chapter 6: the beat autoencoder, and the classic methods beside it."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ecgcodec
from benchmarks.reproduction_parts.trials import FS, Lead, Table, Trial, cells, lead, mean, prd
from ecgcodec.quality.scoring import match_beats
from ecgcodec_builtin.codecs.published.beats import stream

# The overall ratio and the overall PRD of each record in table 6.1.
PRINTED = {
    100: (4.25, 6.95), 101: (2.16, 7.90), 102: (2.36, 8.43), 103: (2.82, 7.01), 104: (1.58, 5.05),
    105: (4.10, 6.65), 107: (2.00, 8.64), 111: (1.90, 8.16), 112: (11.7, 4.14), 114: (1.85, 7.55),
    115: (1.67, 5.16), 116: (7.58, 7.21), 117: (5.87, 6.52), 119: (2.00, 7.05), 121: (6.93, 5.73),
    122: (10.0, 5.33), 123: (1.85, 9.16), 124: (5.08, 8.73), 201: (1.80, 4.46), 202: (1.69, 5.64),
    205: (10.0, 5.54), 209: (2.88, 9.44), 212: (1.50, 6.33), 213: (7.90, 8.67), 214: (3.47, 8.00),
    217: (2.84, 8.17), 219: (2.19, 4.21), 220: (4.67, 6.30), 222: (1.24, 1.67), 223: (5.84, 6.43),
    230: (1.84, 7.18), 231: (1.95, 5.25), 234: (4.98, 8.22),
}  # fmt: skip
PRINTED_MEANS = (10.27, 3.95, None, 6.69, 8.30, 3.41, None, 5.31, 2.17, None, 38.39)
TARGET_RATIO, TARGET_PRD = 3.95, 6.69
# The network and overall ratios of five minutes.
FIVE_MINUTES = {
    100: (21.28, 7.97), 101: (21.23, 7.84), 103: (15.90, 5.31), 105: (20.38, 4.78),
    112: (39.07, 13.9), 114: (4.36, 2.05), 115: (7.28, 3.17), 117: (30.77, 7.57),
    121: (32.6, 7.48), 205: (25.35, 10.0),
}  # fmt: skip
# The network ratio and network PRD by hidden units, on records 100, 112 and 217.
SWEEP = {
    2: ((10.06, 8.56), (21.53, 4.06), (5.79, 10.50)),
    4: ((6.11, 8.03), (13.23, 3.33), (9.67, 9.44)),
    8: ((3.64, 7.32), (7.45, 2.97), (3.18, 8.28)),
    12: ((2.56, 6.58), (5.19, 3.40), (2.15, 8.12)),
    18: ((1.66, 7.34), (3.60, 3.74), (1.48, 8.21)),
    24: ((1.31, 6.78), (2.73, 2.48), (1.12, 8.21)),
    36: ((0.87, 7.36), (1.84, 3.02), (0.71, 8.01)),
    72: ((0.43, 6.21), (0.94, 2.83), (0.35, 7.32)),
}
# Our codec and options, then the ratio and PRD that table 6.7 quotes.
CLASSICS: tuple[tuple[str, dict[str, str], float | None, float | None], ...] = (
    ("aztec", {}, 10.0, 28.0),
    ("turning-point", {}, 2.0, 5.3),
    ("cortes", {}, 4.8, 7.0),
    ("fan", {}, 3.0, 4.0),
    ("peak-picking", {}, 10.0, 14.0),
    ("dpcm", {"predictor": "previous"}, 4.0, None),
    ("dpcm", {"predictor": "slope"}, 2.8, None),
    ("dpcm", {"predictor": "fitted"}, 7.8, 3.5),
    ("transform", {"basis": "karhunen-loeve"}, 3.0, None),
    ("transform", {"basis": "cosine"}, 3.0, None),
    ("transform", {"basis": "haar"}, 3.0, None),
    ("transform", {"basis": "fourier"}, 7.4, 7.0),
    ("transform", {"basis": "walsh"}, None, None),
    ("zop", {}, None, None),
    ("fop", {}, None, None),
    ("zoi", {}, None, None),
)
FILTERS = ["notch", "lowpass", "smooth", "highpass"]


class Figures(NamedTuple):
    """The first two ratios count stored numbers. The first three PRDs are beat by beat."""

    network_ratio: float
    overall_ratio: float
    file_ratio: float
    overall_prd: float
    network_prd: float
    least_prd: float
    record_prd: float
    rr_error: float
    lost: float
    aberrant: float
    seconds: float


HEADINGS = (
    "Network ratio, in numbers",
    "Overall ratio, in numbers",
    "Whole-file ratio",
    "Overall PRD, beat by beat, %",
    "Network PRD, beat by beat, %",
    "Least PRD of a beat, %",
    "PRD of the whole excerpt, %",
    "RR error, %",
    "Samples lost, %",
    "Aberrant beats, %",
    "Seconds to encode",
)


def measure(samples: Lead, **options: Any) -> Figures:
    start = time.process_time()
    trial = Trial.of(samples, "beat-autoencoder", **options)
    seconds = time.process_time() - start
    (stored,) = stream.read(trial.sections, trial.shape, resampled=False, exact_peaks=True)
    coded, edges = stored.labels > 0, np.cumsum(stored.beats.lengths)[:-1]
    prds = np.array(list(map(prd, np.split(samples, edges), np.split(trial.decoded, edges))))
    rebuilt = stored.beats.lengths[coded].sum()
    # Beside its hidden values, each coded beat has a position, a level and an R peak value.
    numbers = 3 * coded.sum() + sum(
        group.hidden_values.size + group.decoder.layers[0].weights.size for group in stored.groups
    )
    return Figures(
        rebuilt / numbers if coded.any() else np.nan,
        len(samples) / (numbers + len(samples) - rebuilt),
        trial.ratio,
        prds.mean(),
        prds[coded].mean() if coded.any() else np.nan,
        prds[coded].min() if coded.any() else np.nan,
        trial.prd,
        _rr_error(samples, trial.decoded),
        100 * (1 - len(trial.decoded) / len(samples)),
        100 * (1 - coded.mean()),
        seconds,
    )


def _rr_error(original: Lead, decoded: Lead) -> float:
    before, after = (ecgcodec.detect_beats(samples, FS) for samples in (original, decoded))
    first, second = match_beats(before, after, FS)
    return float(100 * np.mean(np.abs(np.diff(after[second]) / np.diff(before[first]) - 1)))


def table_6_1(folder: Path) -> tuple[Table, Table, Figures]:
    """Return the means, the figures of each record, and the means with default options."""
    leads = [lead(folder, record, 60) for record in PRINTED]
    measure(leads[0])  # Loads the kernels, outside the timing.
    plain = [measure(samples) for samples in leads]
    strict = [measure(samples, aberrant_prdn=8) for samples in leads]
    filtered = [measure(ecgcodec.apply_filters(samples, FILTERS, fs=FS)) for samples in leads]
    means = [Figures(*np.nanmean(run, axis=0)) for run in (plain, strict, filtered)]
    summary = [["Mean of 33 records", "Paper", "Ours", "`aberrant_prdn=8`", "Filtered first"]]
    summary += [
        [heading, *cells(*row)]
        for heading, *row in zip(HEADINGS, PRINTED_MEANS, *means, strict=True)
    ]
    records = [["Record", "Paper's overall ratio", "Paper's overall PRD, %", *HEADINGS[:-1]]]
    records += [
        [str(record), *cells(*printed, *figures[:-1])]
        for (record, printed), figures in zip(PRINTED.items(), plain, strict=True)
    ]
    return summary, records, means[0]


def five_minutes(folder: Path) -> Table:
    table = [
        ["Record", "Network ratio: paper", "Ours", "Overall ratio: paper", "Ours"]
        + [HEADINGS[index] for index in (2, 6)]
    ]
    for record, (network, overall) in FIVE_MINUTES.items():
        ours = measure(lead(folder, record, 300))
        ratios = network, ours.network_ratio, overall, ours.overall_ratio, ours.file_ratio
        table.append([str(record), *cells(*ratios, ours.record_prd)])
    return table


def hidden_sizes(folder: Path) -> Table:
    table = [["Record", "Hidden units", "Network ratio: paper", "Ours", "Network PRD, %: paper"]]
    table[0] += ["Ours", "Whole-file ratio"]
    for index, record in enumerate((100, 112, 217)):
        for hidden, printed in SWEEP.items():
            ratio, error = printed[index]
            ours = measure(lead(folder, record, 60), hidden=hidden)
            figures = ratio, ours.network_ratio, error, ours.network_prd, ours.file_ratio
            table.append([str(record), str(hidden), *cells(*figures)])
    return table


def classics(folder: Path) -> Table:
    leads = [lead(folder, record, 60) for record in PRINTED]
    table = [["Method", "Quoted ratio", "Quoted PRD, %", "Ours near that PRD", "Ours near 6.69 %"]]
    for codec, options, ratio, error in CLASSICS:
        name = " ".join([f"`{codec}`", *options.values()])
        near_quoted = _near(leads, error, codec, options) if error else ""
        near_target = _near(leads, TARGET_PRD, codec, options)
        table.append([name, *cells(ratio, error, places=1), near_quoted, near_target])
    for codec in ("cycle-to-cycle", "beat-autoencoder"):
        table.append([f"`{codec}`", "", "", "", _outcome([Trial.of(x, codec) for x in leads])])
    return table


def _near(leads: list[Lead], target: float, codec: str, options: dict[str, str]) -> str:
    """Bisect for the largest whole tolerance, one for all records, within a mean PRD."""
    if codec == "turning-point":
        return _outcome([Trial.of(samples, codec) for samples in leads])
    low, high, outcome = 0, 128, "out of reach"
    while high - low > 1:
        middle = (low + high) // 2
        trials = [Trial.of(samples, codec, tolerance=middle, **options) for samples in leads]
        if mean(trials, "prd") <= target:
            low, outcome = middle, _outcome(trials)
        else:
            high = middle
    return outcome


def _outcome(trials: list[Trial]) -> str:
    return f"{mean(trials, 'ratio'):.1f} at {mean(trials, 'prd'):.1f} %"
