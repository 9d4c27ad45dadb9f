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
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

import ecgcodec
from benchmarks.core import PROGRAM
from benchmarks.harness import (
    best_times,
    data_dir,
    each,
    headers,
    machine,
    publish,
    run_measured,
    table,
)

PAGE = "docs/results/archives.md"
KILLS = 50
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


def converted(
    tree: Path, archive: Path, jobs: int, level: str = "default", parity: float = 0
) -> Run:
    shutil.rmtree(archive, ignore_errors=True)
    os.sync()
    head = archive.with_suffix(".seconds")
    words = "archive", "convert", tree, archive, "-j", jobs, "--level", level, "--parity", parity
    return Run(*run_measured(sys.executable, "-c", _TIMED, *words, head), float(head.read_text()))


def random_reads(tree: Path, folder: Path) -> tuple[str, str]:
    """Return the speed of reading over wfdb's, and the time to open over that to read a record."""
    opening = best_times({"open": lambda: ecgcodec.Archive(folder).close()})["open"]
    with ecgcodec.Archive(folder) as archive:
        names = [name.removesuffix(".hea") for name in random.Random(0).sample(archive.names, 300)]
        readers: dict[str, Callable[[str], object]] = {
            "ours": lambda name: archive[name].physical,
            "wfdb": lambda name: wfdb.rdrecord(str(tree / name)),
        }
        works = {tool: partial(each, read, names) for tool, read in readers.items()}
        seconds = best_times(works, rounds=5)
    rate = len(names) / seconds["ours"]
    return (
        f"{seconds['wfdb'] / seconds['ours']:.2f} ({rate:,.0f} a second)",
        f"{opening * rate:.2f}",
    )


def needs(records: int, source_bytes: int, archive: Path, one: float, head: float) -> str:
    """Scale an archive of `records` up, given the seconds a record of a core and of the head."""
    catalog = (archive / "manifest.sqlite").stat().st_size
    rows = []
    for label, count in (("A million records", 1e6), ("A petabyte", 1e15 * records / source_bytes)):
        sizes = (count / records * size / 1e9 for size in (source_bytes, size_of(archive), catalog))
        hours = (count * seconds / 3600 for seconds in (one, head))
        rows.append([label, *(f"{float(f'{n:.2g}'):,.10g}" for n in (*sizes, *hours))])
    headings = "Source, GB", "Archive, GB", "Catalog, GB", "Core hours", "Hours of the head"
    return (
        f"{table(('Collection', *headings), rows)}\n\nThe head takes as long as "
        f"{one / head:.0f} worker cores do, which together read "
        f"{source_bytes / records / head / 1e6:.0f} MB a second."
    )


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
    small = 1000 if "--small" in sys.argv else 10_000
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        tree, archive, real = scratch / "tree", scratch / "a.ecga", data_dir() / "twelve-lead"
        converted(real, archive, 1)
        share_of_zip = size_of(archive) / zipped(real, scratch)[1]
        grow_tree(tree, 0, 200)
        survived = kills(tree, archive)
        grow_tree(tree, 200, small)
        converted(tree, archive, 2, "fast")
        fast_reads, _ = random_reads(tree, archive)
        zip_seconds, _ = zipped(tree, scratch)
        one, two = converted(tree, archive, 1), converted(tree, archive, 2)
        rate = f"{small / one.seconds:.0f} records, {size_of(tree) / one.seconds / 1e6:.1f} MB"
        grow_tree(tree, small, 10 * small)
        large, source_bytes = converted(tree, archive, 2), size_of(tree)
        reads, opening = random_reads(tree, archive)
        rows = {
            "Size of `twelve-lead`, over its zip": f"{share_of_zip:.3f}",
            f"`convert` of {small:,} records on one core: speed over `zip -6`": (
                f"{zip_seconds / one.seconds:.2f} ({rate} a second)"
            ),
            "Two cores: speed over one": f"{one.seconds / two.seconds:.2f}",
            f"{10 * small:,} records on two cores: time over {small:,}": (
                f"{large.seconds / two.seconds:.1f}"
            ),
            "Peak memory of a process, at each size": (
                f"{two.megabytes:.0f} MB, {large.megabytes:.0f} MB"
            ),
            "The larger archive: size over its source": f"{size_of(archive) / source_bytes:.3f}",
            "Its shards": len(list((archive / "shards").iterdir())),
            "A random record's `physical`: speed over `wfdb.rdrecord` on the source": reads,
            "The same from the smaller archive at `--level fast`": fast_reads,
            "Opening the larger archive, over reading one record": opening,
            "Runs killed at a random moment that resume and verify against the source": survived,
        }
        seconds = one.seconds / small, large.head_seconds / (10 * small)
        scaled = needs(10 * small, source_bytes, archive, *seconds)
    measured = table(("What", "Measured"), rows.items())
    publish(PAGE, "archives", f"{measured}\n\nMachine: {machine()}.")
    publish(PAGE, "needs", scaled)


if __name__ == "__main__":
    main()
