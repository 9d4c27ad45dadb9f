"""Alemayehu (2008), chapter 6: the beat autoencoder, and the classic methods beside it."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ecgcodec
from benchmarks.reproduction_parts.trials import (
    FS,
    GAIN,
    Lead,
    Table,
    Trial,
    cells,
    lead,
    mean,
    prd,
)
from ecgcodec.quality.scoring import match_beats
from ecgcodec.registry import CodecPlugin, find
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
    ("peak-picking", {"decompressor": "spline"}, 10.0, 14.0),
    ("peak-picking", {}, None, None),
    ("peak-picking", {"zero_crossings": "true", "inflections": "true"}, None, None),
    ("dpcm", {"predictor": "previous"}, 4.0, None),
    ("dpcm", {"predictor": "slope"}, 2.8, None),
    ("dpcm", {"predictor": "fitted", "coder": "fixed-width"}, 2.5, None),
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
# The PRD of the P onsets and of the T ends, in the table that the paper's text calls 6.2.
BOUNDARIES = {
    100: (7.69, 12.62), 102: (13.49, 14.15), 105: (21.36, 20.54), 112: (4.34, 7.35),
    116: (7.52, 9.53), 121: (6.51, 12.02), 122: (4.94, 7.27), 124: (8.78, 14.9),
    213: (10.76, 16.62), 223: (5.74, 8.97),
}  # fmt: skip
BEAT_CODECS = ("beat-autoencoder", "cycle-to-cycle", "pca", "nlpca")
FRANK_RECORD, DUAL_RATIO = "wfdb-formats/s0010_re.hea", 12.0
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


def whole_records(folder: Path) -> Table:
    """Give each beat codec, at its defaults, on the first lead of every record."""
    table = [["Codec", "Median ratio", "Least", "Most", "Mean PRD, %", "Aberrant beats, %"]]
    table[0].append("Networks")
    leads = [lead(folder, int(path.stem), None, "") for path in sorted(folder.glob("*.hea"))]
    for codec in BEAT_CODECS:
        figures = []
        for trial in (Trial.of(samples, codec) for samples in leads):
            counts = find(CodecPlugin, codec).worker.describe(trial.sections, trial.shape)
            aberrant = 100 * counts["aberrant_beats"] / counts["beats"]
            figures.append((trial.ratio, trial.prd, aberrant, counts["networks"]))
        ratios, prds, *others = np.transpose(figures)
        sizes = cells(np.median(ratios), ratios.min(), ratios.max(), prds.mean())
        table.append([f"`{codec}`", *sizes, *cells(*np.mean(others, axis=1), places=0)])
    return table


def wave_boundaries(folder: Path) -> Table:
    """Give the PRD of the samples at each boundary, and how far a delineator finds it moved."""
    table = [["Record", "P onset: paper's PRD, %", "Ours", "Moved, ms"]]
    table[0] += ["T end: paper's PRD, %", "Ours", "Moved, ms"]
    for record, printed in BOUNDARIES.items():
        trial = Trial.of(lead(folder, record, 60), "beat-autoencoder")
        before, after = (
            ecgcodec.measure_beats(samples / GAIN, fs=FS)
            for samples in (trial.original, trial.decoded)
        )
        first, second = match_beats(before["sample"], after["sample"], FS)
        row = [str(record)]
        for boundary, theirs in zip(("p_onset", "t_offset"), printed, strict=True):
            pairs = np.array([before[boundary][first], after[boundary][second]])
            frames, moved = pairs[:, (pairs >= 0).all(axis=0)]
            error = prd(trial.original[frames], trial.decoded[frames]) if len(frames) else None
            shift = 1000 / FS * np.abs(moved - frames).mean() if len(frames) else None
            row += [*cells(theirs, error), *cells(shift, places=1)]
        table.append(row)
    return table


def across_leads(folder: Path) -> Table:
    """Give whole-file ratios with and without the transform across leads, at one PRDN."""
    pairs = [ecgcodec.read(folder / f"{record}.hea", stop=300) for record in FIVE_MINUTES]
    ptb = folder.parent / FRANK_RECORD
    sources = {
        "Frank's X, Y and Z of a PTB record": [ecgcodec.read(ptb, leads=["vx", "vy", "vz"])],
        "All its 15 leads": [ecgcodec.read(ptb)],
        "Both leads of the five-minute records": pairs,
    }
    table = [["Leads", "Basis in time", "Quoted ratio", "`dual-klt`", "`transform`"]]
    for name, recordings in sources.items():
        for basis in ("karhunen-loeve", "cosine"):
            ratios = [
                float(np.mean([_ratio(recording, codec, basis) for recording in recordings]))
                for codec in ("dual-klt", "transform")
            ]
            quoted = DUAL_RATIO if len(table) == 1 else None
            table.append([name, basis, *cells(quoted, *ratios, places=1)])
    return table


def _ratio(recording: ecgcodec.Recording, codec: str, basis: str) -> float:
    samples, first = recording.digital, recording.signals[0]
    options = {"basis": basis}
    file = ecgcodec.compress(samples, first.fs, codec=codec, options=options, prdn=TARGET_PRD)
    return samples.size * first.bits / 8 / len(file)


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
        words = [key if value == "true" else value for key, value in options.items()]
        name = f"`{codec}` {', '.join(words)}".strip()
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
