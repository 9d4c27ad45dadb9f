"""Lascu and Lascu, table 1: the bit rates of nonlinear and linear principal components."""

from pathlib import Path

import numpy as np

from benchmarks.reproduction_parts.trials import FS, Table, Trial, cells, lead, mean, prd
from ecgcodec.registry import Section
from ecgcodec_builtin.codecs.published.beats import stream
from ecgcodec_builtin.codecs.published.beats.windows import WINDOW_BITS

RECORDS = (100, 106, 113, 119, 200, 208, 215, 223)
RUNS = {"nlpca": ("28 to 90", (2, 4, 8)), "pca": ("125", (2, 4, 8, 16))}
VARIANCE_WEIGHTS = (0, 0.1, 1, 10)


def _figures(trial: Trial) -> tuple[float, ...]:
    (stored,) = stream.read(trial.sections, trial.shape, resampled=True, exact_peaks=False)
    (group,) = stored.groups
    means = group.means[:, None]
    inputs = group.decoder.window.cut(trial.original.astype(np.float64), stored.beats) - means
    outputs = group.decoder(group.hidden_values) / 2**WINDOW_BITS
    seconds = len(trial.original) / FS
    return (
        8 * len(trial.sections[Section.HIDDEN_VALUES]) / seconds,
        8 * len(trial.file) / seconds,
        prd(inputs + means, outputs + means, trial.original.mean()),
        trial.prdn,
        outputs.var(axis=0).sum() / inputs.var(axis=0).sum(),
    )


def table_1(folder: Path) -> Table:
    table = [
        ["Codec", "Values a beat", "Paper, bit/s", "Hidden values, bit/s", "Whole file, bit/s"]
    ]
    table[0] += ["Network error, %", "Overall error, %", "Variance ratio"]
    for codec, (printed, sizes) in RUNS.items():
        for hidden in sizes:
            trials = (Trial.of(lead(folder, r, None), codec, hidden=hidden) for r in RECORDS)
            *figures, variance_ratio = np.mean([_figures(trial) for trial in trials], axis=0)
            row = [printed, *cells(*figures, places=1), *cells(variance_ratio)]
            table.append([f"`{codec}`", str(hidden), *row])
    return table


def variance_term(folder: Path) -> Table:
    """Give the overall error of `nlpca` by the weight of the variance ratio in its cost."""
    table = [["Epochs", *(f"`variance_weight={weight}`" for weight in VARIANCE_WEIGHTS)]]
    leads = [lead(folder, record, 300) for record in RECORDS]
    for epochs in (10, 25, 250):
        runs = [
            [Trial.of(samples, "nlpca", epochs=epochs, variance_weight=weight) for samples in leads]
            for weight in VARIANCE_WEIGHTS
        ]
        table.append([str(epochs), *cells(*(mean(run, "prdn") for run in runs))])
    return table
