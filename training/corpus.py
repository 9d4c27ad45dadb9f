"""The annotated recordings that the analysis weights are trained on, and noise to add to them."""

import os
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy import signal

Samples = NDArray[np.float64]

# de Chazal, O'Dwyer and Reilly (2004): two halves of mitdb, without its four paced records.
DS1 = [
    "101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122",
    "124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230",
]  # fmt: skip
DS2 = [
    "100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210",
    "212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234",
]  # fmt: skip
DETECTOR_RECORDS = [*DS1, "102", "107"]  # two of the paced records too


def folder(name: str) -> Path:
    """The folder of one database, under ECGCODEC_DATA."""
    return Path(os.environ["ECGCODEC_DATA"]).resolve() / name


def ludb_records(*, held_out: bool) -> list[Path]:
    """The records of ludb. Those whose number is a multiple of five are never trained on."""
    records = sorted(path.with_suffix("") for path in folder("ludb").glob("*.hea"))
    return [record for record in records if (int(record.name) % 5 == 0) == held_out]


def read_leads(record: Path) -> tuple[Samples, float, list[str]]:
    """Return (leads, frames) in mV, the rate and the leads' names."""
    content = wfdb.rdrecord(str(record))
    return np.ascontiguousarray(content.p_signal.T), float(content.fs), content.sig_name


def read_marks(record: Path, annotator: str) -> tuple[NDArray[np.int64], NDArray[np.str_]]:
    """Return the frames and symbols of one annotation file."""
    marks = wfdb.rdann(str(record), annotator)
    return marks.sample, np.array(marks.symbol)


def wave_marks(frames: NDArray[np.int64], symbols: NDArray[np.str_]) -> list[NDArray[np.int64]]:
    """Sort annotations in the style of the QT Database into the nine marks of a delineator."""
    before, after = np.append("", symbols[:-1]), np.append(symbols[1:], "")
    marks = []
    for peak in "pNt":
        marks.append(frames[(symbols == "(") & (after == peak)])
        marks.append(frames[symbols == peak])
        marks.append(frames[(symbols == ")") & (before == peak)])
    return marks


def band_noise(
    frames: int, fs: float, low: float, high: float, rng: np.random.Generator
) -> Samples:
    """Gaussian noise of unit power between two frequencies."""
    sections = signal.butter(2, [low, min(high, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    noise = signal.sosfilt(sections, rng.standard_normal(frames))
    return np.asarray(noise / noise.std())


def artefacts(frames: int, fs: float, rng: np.random.Generator) -> Samples:
    """Bursts of muscle noise and electrode motion, steps and spikes, for beats of height 1."""
    total = np.zeros(frames)
    for low, high, size in (
        (rng.uniform(5, 25), 120, 0.13),
        (1, rng.uniform(4, 14), 0.13),
        (0.1, 1, 0.3),
    ):
        knots = np.exp(rng.normal(-1.3, 1.1, int(frames / fs / rng.uniform(0.5, 5)) + 2))
        swell = np.interp(np.linspace(0, len(knots) - 1, frames), np.arange(len(knots)), knots)
        total += (
            size
            * rng.uniform(0, 1.5)
            * np.minimum(swell, 3)
            * band_noise(frames, fs, low, high, rng)
        )
    for decay_s in (0.004, 0.03, 0.4):
        kicks = rng.normal(0, 0.5, frames) * (rng.random(frames) < rng.uniform(0, 0.1) / fs)
        total += signal.lfilter([1], [1, -np.exp(-1 / (decay_s * fs))], kicks)
    return total
