"""Each paper's figures beside ours: `python -m benchmarks.reproduction [--write] [PART...]`.

The parts are alemayehu, records, kannan, travieso, lascu, speed and curves; by default, all.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import ecgcodec
from benchmarks import harness
from benchmarks.reproduction_parts import alemayehu, curves, kannan, lascu, travieso
from benchmarks.reproduction_parts.trials import Table
from ecgcodec.registry import CodecPlugin, installed

PAGE = "docs/results/reproduction.md"
PLOT = "docs/results/rate-distortion.png"
PUBLISHED_IDS = range(20, 60)
ENCODE_LIMIT, DECODE_LIMIT = 300, 50
TIMED_RECORD = 203  # Noisy, with beats of many shapes: the most training.


def publish(name: str, table: Table) -> None:
    harness.publish(PAGE, name, harness.table(table[0], table[1:]))


def run_alemayehu(folder: Path) -> None:
    summary, records, means = alemayehu.table_6_1(folder)
    met = means.file_ratio >= alemayehu.TARGET_RATIO and means.record_prd <= alemayehu.TARGET_PRD
    harness.publish(
        PAGE,
        "alemayehu-target",
        f"By whole files, `beat-autoencoder` gives a ratio of {means.file_ratio:.2f} at a PRD of "
        f"{means.record_prd:.2f} %.\nThat {'reaches' if met else 'misses'} the paper's "
        f"{alemayehu.TARGET_RATIO} at {alemayehu.TARGET_PRD} %.",
    )
    publish("alemayehu-means", summary)
    publish("alemayehu-records", records)
    publish("alemayehu-five-minutes", alemayehu.five_minutes(folder))
    publish("alemayehu-hidden", alemayehu.hidden_sizes(folder))
    publish("alemayehu-classics", alemayehu.classics(folder))
    publish("alemayehu-boundaries", alemayehu.wave_boundaries(folder))
    publish("alemayehu-leads", alemayehu.across_leads(folder))


def run_records(folder: Path) -> None:
    publish("alemayehu-whole", alemayehu.whole_records(folder))


def run_kannan(folder: Path) -> None:
    publish("kannan-schemes", kannan.schemes(folder))
    publish("kannan-variants", kannan.variants(folder))
    publish("kannan-baselines", kannan.baselines(folder))


def run_travieso(folder: Path) -> None:
    publish("travieso-table", travieso.table_1(folder))
    publish("travieso-units", travieso.other_unit(folder))
    publish("travieso-error", travieso.equal_error(folder))
    publish("travieso-size", travieso.equal_size(folder))


def run_lascu(folder: Path) -> None:
    publish("lascu-table", lascu.table_1(folder))
    publish("lascu-variance", lascu.variance_term(folder))


def run_speed(folder: Path) -> None:
    samples, fs = harness.load(folder / f"{TIMED_RECORD}.hea")
    streams = harness.flac_encode(samples)
    flac = harness.best_times(
        {
            "encode": lambda: harness.flac_encode(samples),
            "decode": lambda: harness.flac_decode(streams),
        },
        rounds=9,
    )
    table = [["Codec", f"Encode (limit {ENCODE_LIMIT})", f"Decode (limit {DECODE_LIMIT})"]]
    for plugin in installed(CodecPlugin):
        if plugin.id in PUBLISHED_IDS:
            encode = partial(ecgcodec.compress, samples, fs, codec=plugin.name, threads=1)
            decode = partial(ecgcodec.decompress, encode(), threads=1)
            times = harness.best_times({"encode": encode}, 1) | harness.best_times(
                {"decode": decode}
            )
            table.append([f"`{plugin.name}`", *(f"{times[key] / flac[key]:.1f}" for key in flac)])
    text = f"{harness.table(table[0], table[1:])}\n\nMeasured on {harness.machine()}."
    harness.publish(PAGE, "speed", text)


def run_curves(folder: Path) -> None:
    kept = "--write" in sys.argv
    path = harness.ROOT / PLOT if kept else Path(tempfile.mkdtemp()) / Path(PLOT).name
    curves.plot(folder, path)
    print(f"wrote {path}")


PARTS = {
    "alemayehu": run_alemayehu,
    "records": run_records,
    "kannan": run_kannan,
    "travieso": run_travieso,
    "lascu": run_lascu,
    "speed": run_speed,
    "curves": run_curves,
}

if __name__ == "__main__":
    asked = [word for word in sys.argv[1:] if word != "--write"]
    if not PARTS.keys() >= set(asked):
        sys.exit(__doc__)
    for part in asked or PARTS:
        PARTS[part](harness.data_dir() / "mitdb")
