"""Archives of 10,000 and 100,000 records beside zip and wfdb, and 50 kills. Needs 20 GB of scratch.

`--small` takes a tenth of the records.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import wfdb

import ecgcodec
from benchmarks.core import PROGRAM
from benchmarks.harness import best_times, data_dir, headers, machine, publish, run_measured, table

PAGE = "docs/results/archives.md"
KILLS = 50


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


def converted(tree: Path, archive: Path, jobs: int) -> tuple[float, float]:
    shutil.rmtree(archive, ignore_errors=True)
    os.sync()
    return run_measured(PROGRAM, "archive", "convert", tree, archive, "-j", jobs)


def random_reads(tree: Path, folder: Path) -> list[tuple[str, str]]:
    opening = best_times({"open": lambda: ecgcodec.Archive(folder).close()})["open"]
    with ecgcodec.Archive(folder) as archive:
        names = [name.removesuffix(".hea") for name in random.Random(0).sample(archive.names, 300)]
        times = best_times(
            {
                "ours": lambda: [archive[name].physical for name in names],
                "wfdb": lambda: [wfdb.rdrecord(str(tree / name)) for name in names],
            }
        )
    speed = f"{times['wfdb'] / times['ours']:.2f} ({len(names) / times['ours']:,.0f} a second)"
    return [
        ("A random record's `physical`: speed over `wfdb.rdrecord` on the source", speed),
        (
            "Opening the larger archive, over reading one record",
            f"{opening * len(names) / times['ours']:.2f}",
        ),
    ]


def kills(tree: Path, archive: Path) -> str:
    """Kill a run at a random moment, resume it and prove the archive, again and again."""
    command = [PROGRAM, "archive", "convert", str(tree), str(archive)]
    check = [PROGRAM, "archive", "verify", str(archive), "--against", str(tree)]
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, check=True)
    whole, _ = converted(tree, archive, 0)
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
    small = 1000 if "--small" in sys.argv else 10_000
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        tree, archive, real = scratch / "tree", scratch / "a.ecga", data_dir() / "twelve-lead"
        converted(real, archive, 1)
        rows = [
            (
                "Size of `twelve-lead`, over its zip",
                f"{size_of(archive) / zipped(real, scratch)[1]:.3f}",
            )
        ]
        grow_tree(tree, 0, 200)
        survived = kills(tree, archive)
        grow_tree(tree, 200, small)
        zip_seconds, _ = zipped(tree, scratch)
        (one, _), (two, memory) = converted(tree, archive, 1), converted(tree, archive, 2)
        rate = f"{small / one:.0f} records, {size_of(tree) / one / 1e6:.1f} MB a second"
        grow_tree(tree, small, 10 * small)
        large, large_memory = converted(tree, archive, 2)
        rows += [
            (
                f"`convert` of {small:,} records on one core: speed over `zip -6`",
                f"{zip_seconds / one:.2f} ({rate})",
            ),
            ("Two cores: speed over one", f"{one / two:.2f}"),
            (f"{10 * small:,} records on two cores: time over {small:,}", f"{large / two:.1f}"),
            ("Peak memory of a process, at each size", f"{memory:.0f} MB, {large_memory:.0f} MB"),
            ("The larger archive: size over its source", f"{size_of(archive) / size_of(tree):.3f}"),
            ("Its shards", str(len(list((archive / "shards").iterdir())))),
            *random_reads(tree, archive),
            ("Runs killed at a random moment that resume and verify against the source", survived),
        ]
    publish(PAGE, "archives", f"{table(('What', 'Measured'), rows)}\n\nMachine: {machine()}.")


if __name__ == "__main__":
    main()
