"""What each filter gains in SNR, and what it does to a recording without added noise."""

from collections.abc import Iterator

import numpy as np
import wfdb
from numpy.typing import NDArray

import ecgcodec
from benchmarks import harness
from ecgcodec.registry import FilterPlugin, installed

Floats = NDArray[np.float64]

RECORDS = (100, 101, 103, 112, 115, 117, 119, 122, 123, 205, 212, 230)
FS, FRAMES = 360, 43_200
# Gao's table 4.1 does not say what its percentages are of, so these are its SNRs without a filter.
BROADBAND_DB = {"5 %": 31.53, "10 %": 25.49, "20 %": 18.35, "30 %": 14.60}
COLUMNS = ["Hum", "Wander", *BROADBAND_DB]


def reference(record: int) -> Floats:
    """The lead without its own wander, whose removal would otherwise count against a filter."""
    lead = wfdb.rdrecord(str(harness.data_dir() / "mitdb" / str(record)), sampto=FRAMES).p_signal
    return ecgcodec.apply_filters(lead[:, 0], "butterworth:cutoff_hz=none,highpass_hz=0.5", fs=FS)


def noises(clean: Floats, random: np.random.Generator) -> Iterator[Floats]:
    """Hum and wander as large as in Gao's section 2.1.1, then white noise."""
    turns = 2 * np.pi * np.arange(len(clean)) / FS
    for hertz, share in ((60, 0.5), (0.25, 0.15)):
        yield share * np.ptp(clean) / 2 * np.sin(hertz * turns + random.uniform(0, 2 * np.pi))
    for snr_db in BROADBAND_DB.values():
        yield random.normal(0, clean.std() * 10 ** (-snr_db / 20), len(clean))


def decibels(over: Floats, under: Floats) -> float:
    return float(10 * np.log10(np.sum(over**2) / np.sum(under**2)))


def measure(choice: str, record: int, clean: Floats) -> list[float]:
    """Return the SNR with no noise added, then its gain under each noise."""
    figures = [decibels(clean, ecgcodec.apply_filters(clean, choice, fs=FS) - clean)]
    for noise in noises(clean, np.random.default_rng(record)):
        figures.append(
            decibels(noise, ecgcodec.apply_filters(clean + noise, choice, fs=FS) - clean)
        )
    return figures


def main() -> None:
    leads = {record: reference(record) for record in RECORDS}
    rows = []
    for plugin in installed(FilterPlugin):
        choice = "bandpass:mains_hz=60" if plugin.name == "bandpass" else plugin.name
        own, *gains = np.mean([measure(choice, *pair) for pair in leads.items()], axis=0)
        rows.append([f"`{choice}`", f"{own:.1f}", *(f"{gain:+z.1f}" for gain in gains)])
    harness.publish(
        "docs/results/filters.md",
        "snr",
        harness.table(["Filter", "SNR, no noise added", *COLUMNS], rows),
    )


if __name__ == "__main__":
    main()
