"""Memory on long records, window reads, start-up and the first run. It needs 5 GB of scratch."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ecgcodec
from benchmarks.harness import best_times, headers, load, machine, publish, run_measured, table

PAGE = "docs/results/core.md"
PROGRAM = shutil.which("ecgcodec", path=Path(sys.executable).parent) or "ecgcodec"


def write_holter(folder: Path, half_hours: int) -> Path:
    """Write three leads at 360 Hz, from the MIT-BIH records in turn."""
    records = [load(header)[0][:648_000] for header in headers("mitdb")[:half_hours]]
    name = f"holter{half_hours}"
    with (folder / f"{name}.dat").open("wb") as file:
        for number in range(half_hours):
            own, other = records[number % len(records)], records[(number + 1) % len(records)]
            file.write(np.column_stack([own, other[::-1, 0]]).astype("<i2").tobytes())
    lines = [f"{name} 3 360 {648_000 * half_hours}"]
    lines += [f"{name}.dat 16 200 11 1024 0 0 0 {lead}" for lead in ("II", "V1", "V5")]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    return folder / f"{name}.hea"


def long_records(folder: Path) -> list[tuple[str, str]]:
    rows, packed = [], {}
    for half_hours in (1, 48, 480):
        header = write_holter(folder, half_hours)
        packed[half_hours] = header.with_suffix(".ecgz")
        _, encoding = run_measured(PROGRAM, "encode", header)
        header.with_suffix(".dat").unlink()
        _, decoding = run_measured(PROGRAM, "decode", packed[half_hours], "-o", folder / "out")
        shutil.rmtree(folder / "out")
        if half_hours > 1:
            what = f"Peak memory of `encode`, `decode`: {half_hours // 2} hours of 3 leads"
            rows.append((what, f"{encoding:.0f} MB, {decoding:.0f} MB"))
    times = best_times(
        {
            "short": lambda: ecgcodec.read(packed[1], start=700, stop=710),
            "day": lambda: ecgcodec.read(packed[48], start=43_900, stop=43_910),
        },
        rounds=20,
    )
    ratio = times["day"] / times["short"]
    return [*rows, ("A 10-second window from 24 hours, over one from 30 minutes", f"{ratio:.2f}")]


def start_up(folder: Path) -> list[tuple[str, str]]:
    source, packed = headers("mitdb")[0], folder / "100.ecgz"
    encodes = []
    for number in range(3):
        cache = {"NUMBA_CACHE_DIR": str(folder / f"cache{number}")}
        command = PROGRAM, "encode", source, "-fo", packed
        encodes.append([run_measured(*command, env=cache)[0] for _ in ("first", "later")])
    first, later = np.min(encodes, axis=0)

    def run(*command: object) -> None:
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        subprocess.run(list(map(str, command)), check=True, capture_output=True, env=environment)

    times = best_times(
        {
            "numpy": lambda: run(sys.executable, "-c", "import numpy"),
            "--help": lambda: run(PROGRAM, "--help"),
            "info": lambda: run(PROGRAM, "info", packed),
        },
        rounds=15,
    )
    return [
        *(
            (f"`ecgcodec {name}`, over `import numpy`", f"{times[name] / times['numpy']:.2f}")
            for name in ("--help", "info")
        ),
        (
            "The first `encode`, which compiles, over a later one",
            f"{first / later:.1f} ({first:.1f} s)",
        ),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [*start_up(Path(scratch)), *long_records(Path(scratch))]
    publish(PAGE, "core", f"{table(('What', 'Measured'), rows)}\n\nMachine: {machine()}.")


if __name__ == "__main__":
    main()
