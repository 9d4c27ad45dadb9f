"""An archive of 10,000 records beside zip, and 50 kills of `convert`."""

import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ecgcodec
from benchmarks.core import PROGRAM
from benchmarks.harness import (
    data_dir,
    headers,
    machine,
    publish,
    run_measured,
    table,
)
from ecgcodec.archive.parity.recovery import USUAL_PERCENT

PAGE = "docs/results/archives.md"
RECORDS, KILLS = 10_000, 50
# The command, which at its end writes its own processor seconds, without its workers', to a file.
_TIMED = (
    "import atexit, pathlib, sys, time; from ecgcodec.cli import main; "
    "out = pathlib.Path(sys.argv.pop()); "
    "atexit.register(lambda: out.write_text(str(time.process_time()))); main()"
)


class Run(NamedTuple):
    seconds: float
    megabytes: float
    head_seconds: float


def grow_tree(root: Path, start: int, stop: int) -> None:
    """Add records as MIMIC-IV-ECG lays them out: the 12-lead ones, rotated in time."""
    sources = [
        (path.stem, path.read_text(), ecgcodec.read(path)) for path in headers("twelve-lead")
    ]
    for number in range(start, stop):
        stem, text, recording = sources[number % len(sources)]
        samples = np.roll(recording.digital, number // len(sources), axis=0).astype("<i2")
        name = str(40_000_000 + number)
        folder = root / f"p{1000 + number // 1000}" / f"s{name}"
        folder.mkdir(parents=True)
        lines = [line.split(" ") for line in text.replace(stem, name).splitlines()]
        for fields, first in zip(lines[1:], samples[0], strict=False):
            fields[:2], fields[5] = (f"{name}.dat", "16"), str(first)
        (folder / f"{name}.hea").write_text("".join(" ".join(line) + "\n" for line in lines))
        samples.tofile(folder / f"{name}.dat")


def size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def zipped(tree: Path, scratch: Path) -> tuple[float, int]:
    """Return the seconds and bytes of `zip -6`."""
    began = time.perf_counter()
    subprocess.run(["zip", "-6qr", scratch / "tree.zip", tree.name], cwd=tree.parent, check=True)
    result = time.perf_counter() - began, (scratch / "tree.zip").stat().st_size
    (scratch / "tree.zip").unlink()
    return result


def converted(tree: Path, archive: Path, jobs: int, parity: float = USUAL_PERCENT) -> Run:
    shutil.rmtree(archive, ignore_errors=True)
    os.sync()
    head = archive.with_suffix(".seconds")
    words = "archive", "convert", tree, archive, "-j", jobs, "--parity", parity
    return Run(*run_measured(sys.executable, "-c", _TIMED, *words, head), float(head.read_text()))


def kills(tree: Path, archive: Path) -> str:
    """Kill a run at a random moment, resume it and prove the archive, again and again."""
    command = [PROGRAM, "archive", "convert", str(tree), str(archive)]
    check = [PROGRAM, "archive", "verify", str(archive), "--against", str(tree)]
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, check=True)
    whole = converted(tree, archive, 0).seconds
    moments, killed, proved = random.Random(0), 0, 0
    shutil.rmtree(archive)
    while killed < KILLS:
        try:
            run(command, timeout=moments.uniform(0.05, 1) * whole)
        except subprocess.TimeoutExpired:
            killed += 1
            run(command)
            run(check)
            proved += 1
        shutil.rmtree(archive)
    return f"{proved} of {killed}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        tree, archive, real = scratch / "tree", scratch / "a.ecga", data_dir() / "twelve-lead"
        converted(real, archive, 1, parity=0)
        share_of_zip = size_of(archive) / zipped(real, scratch)[1]
        grow_tree(tree, 0, 200)
        survived = kills(tree, archive)
        grow_tree(tree, 200, RECORDS)
        zip_seconds, _ = zipped(tree, scratch)
        one, two = converted(tree, archive, 1), converted(tree, archive, 2)
        rate = f"{RECORDS / one.seconds:.0f} records, {size_of(tree) / one.seconds / 1e6:.1f} MB"
        rows = {
            "Size of `twelve-lead` without parity, over its zip": f"{share_of_zip:.3f}",
            f"`convert` of {RECORDS:,} records on one core: time over `zip -6`": (
                f"{one.seconds / zip_seconds:.2f} ({rate} a second)"
            ),
            "Two cores: speed over one": f"{one.seconds / two.seconds:.2f}",
            "Runs killed at a random moment that resume and verify against the source": survived,
        }
    measured = table(("What", "Measured"), rows.items())
    publish(PAGE, "archives", f"{measured}\n\nMachine: {machine()}.")


if __name__ == "__main__":
    main()
