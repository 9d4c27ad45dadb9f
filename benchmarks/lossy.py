"""Sizes and speeds of the lossy codecs: `python -m benchmarks.lossy [--write]`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecgcodec
from benchmarks import harness

PAGE = "docs/results/lossy.md"
BEAT_LABELS = tuple("NLRBAaJSVrFejnE/fQ")
MEAN_BOUNDS: Sequence[Mapping[str, Any]] = ({"prd": 0.53}, {"prdn": 5})
LARGEST_ERRORS: Sequence[Mapping[str, Any]] = ({"max_error": 2}, {"max_error": 5})
WINDOWS_S = {"Beat, -250 to 400 ms": (-0.25, 0.4), "QRS, -100 to 100 ms": (-0.1, 0.1)}

Record = tuple[NDArray[Any], float]


@dataclass(frozen=True)
class Run:
    """One record at one setting. `seconds` has ours and libFLAC's, each way."""

    samples: int
    size: int
    errors: NDArray[np.int32]  # of the first lead
    seconds: Mapping[str, float]


def run(record: Record, setting: Mapping[str, Any]) -> Run:
    samples, fs = record
    blobs, streams = [], harness.flac_encode(samples)
    encode = {
        "encode": lambda: blobs.append(ecgcodec.compress(samples, fs=fs, threads=1, **setting))
    }
    seconds = harness.best_times(encode, rounds=1) | harness.best_times(
        {
            "flac encode": lambda: harness.flac_encode(samples),
            "decode": lambda: ecgcodec.decompress(blobs[0], threads=1),
            "flac decode": lambda: harness.flac_decode(streams),
        },
        rounds=1,
    )
    errors = ecgcodec.decompress(blobs[0])[:, 0].astype(np.int32) - samples[:, 0]
    return Run(samples.size, len(blobs[0]), errors, seconds)


def run_all(records: Sequence[Record], setting: Mapping[str, Any]) -> list[Run]:
    samples, fs = records[0]
    run((samples[: int(60 * fs)], fs), setting)  # loads the kernels
    return [run(record, setting) for record in records]


def row(setting: Mapping[str, Any], runs: Sequence[Run], bits: int | None) -> list[str]:
    """Return ratios at so many bits a sample or, without them, bits per sample; then speeds."""
    samples, sizes = np.array([(each.samples, 8 * each.size) for each in runs], float).T
    above, below = (bits * samples, sizes) if bits else (sizes, samples)
    figures = np.mean(above / below), np.median(above / below), above.sum() / below.sum()
    total = {name: sum(each.seconds[name] for each in runs) for name in runs[0].seconds}
    return [
        ", ".join(f"`{key}={value!r}`" for key, value in setting.items()),
        *(f"{figure:.1f}" if bits else f"{figure:.2f}" for figure in figures),
        *(f"{total[way] / total['flac ' + way]:.1f}" for way in ("encode", "decode")),
    ]


def publish_sizes(name: str, rows: Sequence[Sequence[str]], unit: str) -> None:
    headings = ["Setting", f"Mean {unit}", "Median", "Total", "Encode ÷ FLAC", "Decode ÷ FLAC"]
    harness.publish(PAGE, name, harness.table(headings, rows))


def worst_class(header: Path, errors: NDArray[np.int32], window_s: tuple[float, float]) -> float:
    """Return the largest RMS error of a label's beats, over that of the commonest label's."""
    recording = ecgcodec.read(header)
    beats = [note for note in recording.annotations if note.label in BEAT_LABELS]
    peaks = np.array([note.sample(recording.fs) for note in beats])
    offsets = np.arange(*np.rint(np.multiply(window_s, recording.fs)).astype(int))
    squares = np.square(errors[np.clip(peaks[:, None] + offsets, 0, len(errors) - 1)]).mean(axis=1)
    _, classes, counts = np.unique(
        [x.label for x in beats], return_inverse=True, return_counts=True
    )
    means = np.bincount(classes, squares) / counts
    return float(np.sqrt(means.max() / means[counts.argmax()]))


def main() -> None:
    headers = harness.headers("mitdb")
    holters = [harness.load(header) for header in headers]
    first_leads = [(samples[:, :1].copy(), fs) for samples, fs in holters]
    rows, rare = [], []
    for setting in MEAN_BOUNDS:
        runs = run_all(first_leads, setting)
        rows.append(row(setting, runs, 11))
        worst = [
            max(worst_class(path, x.errors, window) for path, x in zip(headers, runs, strict=True))
            for window in WINDOWS_S.values()
        ]
        rare.append([rows[-1][0], *(f"{value:.2f}" for value in worst)])
    for setting in ({**bound, "codec": "wavelet"} for bound in MEAN_BOUNDS):
        rows.append(row(setting, run_all(first_leads, setting), 11))
    publish_sizes("mitdb-ratios", rows, "ratio")
    harness.publish(PAGE, "rare-beats", harness.table(["Setting", *WINDOWS_S], rare))

    excerpts = [(samples[: int(600 * fs)], fs) for samples, fs in holters[::4]]
    rows = [row(setting, run_all(excerpts, setting), None) for setting in LARGEST_ERRORS]
    publish_sizes("mitdb-bits", rows, "bits per sample")

    resting = [harness.load(header) for header in harness.headers("twelve-lead")]
    settings = [*MEAN_BOUNDS, {"prdn": 5, "codec": "wavelet"}]
    publish_sizes("twelve-ratios", [row(x, run_all(resting, x), 16) for x in settings], "ratio")
    rows = [row(setting, run_all(resting, setting), None) for setting in LARGEST_ERRORS]
    publish_sizes("twelve-bits", rows, "bits per sample")
    harness.publish(PAGE, "machine", f"Measured on {harness.machine()}.")


if __name__ == "__main__":
    main()
