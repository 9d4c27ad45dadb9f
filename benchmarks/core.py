"""Memory on long records, windows and start-up. Name any of the parts to measure only those."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ecgcodec
from benchmarks.harness import (
    best_times,
    chosen,
    headers,
    load,
    machine,
    publish,
    run_measured,
    table,
)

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


def publish_memory(folder: Path) -> None:
    rows = []
    for hours in (24, 168):
        header = write_holter(folder, 2 * hours)
        packed = header.with_suffix(".ecgz")
        commands = (
            ("encode", header),
            ("decode", packed, "-o", folder / "out"),
            ("beats", packed, "--lead", "II"),
        )
        rows.append([hours, *(f"{run_measured(PROGRAM, *words)[1]:.0f}" for words in commands)])
    publish(PAGE, "memory", table(("Hours", "`encode`", "`decode`", "`beats` of one lead"), rows))


def publish_times(folder: Path) -> None:
    def run(*command: object) -> None:
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        subprocess.run(list(map(str, command)), check=True, capture_output=True, env=environment)

    short, day, packed = (folder / f"{name}.ecgz" for name in ("holter1", "holter48", "100"))
    for half_hours in (1, 48):
        run(PROGRAM, "encode", write_holter(folder, half_hours))
    run(PROGRAM, "encode", headers("mitdb")[0], "-o", packed)
    times = best_times(
        {
            "numpy": lambda: run(sys.executable, "-c", "import numpy"),
            "--help": lambda: run(PROGRAM, "--help"),
            "info": lambda: run(PROGRAM, "info", packed),
            "short": lambda: ecgcodec.read(short, start=700, stop=710),
            "day": lambda: ecgcodec.read(day, start=43_900, stop=43_910),
        },
        rounds=15,
    )
    ratios = {
        "`ecgcodec --help`, over `import numpy`": times["--help"] / times["numpy"],
        "`ecgcodec info`, over `import numpy`": times["info"] / times["numpy"],
        "A 10-second window from 24 hours, over one from 30 minutes": times["day"] / times["short"],
    }
    rows = [(what, f"{ratio:.2f}") for what, ratio in ratios.items()]
    publish(PAGE, "times", f"{table(('What', 'Measured'), rows)}\n\nMachine: {machine()}.")


def main() -> None:
    for part in chosen((publish_memory, publish_times)):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))


if __name__ == "__main__":
    main()
