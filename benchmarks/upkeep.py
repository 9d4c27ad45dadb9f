"""Listing, erasing and repairing an archive of 100,000 records, or of as many as are named."""

import hashlib
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.archive import KILLS, PAGE, converted, grow_tree, size_of, zipped
from benchmarks.core import PROGRAM
from benchmarks.harness import machine, publish, run_measured, table
from ecgcodec.archive.parity.recovery import USUAL_PERCENT

TRIALS, SECTORS, SECTOR_BYTES = 20, 10, 4096
FEW_RECORDS = 40


def command(*words: object) -> list[str]:
    return list(map(str, [PROGRAM, "archive", *words]))


def succeeds(*words: object) -> bool:
    return not subprocess.run(command(*words), capture_output=True).returncode


def digests(archive: Path) -> list[bytes]:
    return [hashlib.md5(path.read_bytes()).digest() for path in sorted(archive.glob("shards/*"))]


def zero_sectors(archive: Path, draw: random.Random) -> None:
    """Each file is as likely as any other, so the catalog and the parity are hit often."""
    files = [path for path in sorted(archive.rglob("*")) if path.is_file() and path.stat().st_size]
    for path in draw.choices(files, k=SECTORS):
        size = path.stat().st_size
        with path.open("r+b") as file:
            start = file.seek(draw.randrange(0, size, SECTOR_BYTES))
            file.write(bytes(min(SECTOR_BYTES, size - start)))


def sector_trials(archive: Path) -> str:
    whole, mended = digests(archive), 0
    for trial in range(TRIALS):
        zero_sectors(archive, random.Random(trial))
        mended += succeeds("repair", archive) and digests(archive) == whole
    return f"{mended} of {TRIALS}"


def kills(scratch: Path, job: str) -> str:
    """Count the killed runs that the same command then finishes, with the rest restored exactly."""
    tree, clean, work = scratch / "few", scratch / "few.ecga", scratch / "work"
    archive, gone = work / "a.ecga", "p1000/s40000007"
    words = {
        "erase": ("erase", archive, gone, "--yes"),
        "repair": ("repair", archive),
        "copy": ("copy", archive, work / "b.ecga", "--exclude", gone),
    }[job]
    result = work / ("b.ecga" if job == "copy" else "a.ecga")
    draw, finished, seconds = random.Random(0), 0, 0.0
    for trial in range(KILLS + 1):
        shutil.rmtree(work, ignore_errors=True)
        shutil.copytree(clean, archive)
        if job == "repair":
            zero_sectors(archive, random.Random(trial))
        began = time.perf_counter()
        with subprocess.Popen(
            command(*words, "-j1"), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as run:
            if not trial:
                run.communicate()
                seconds = time.perf_counter() - began
                continue
            time.sleep(draw.uniform(0.5, 1) * seconds)  # The first half goes on imports.
            run.kill()
        finished += succeeds(*words, "-j1") and succeeds(
            "verify", result, "--against", tree if job == "repair" else scratch / "rest", "-j1"
        )
    return f"{finished} of {KILLS}"


def main() -> None:
    count = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 100_000)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        tree, archive = scratch / "tree", scratch / "a.ecga"
        grow_tree(tree, 0, count)
        convert = converted(tree, archive, 2, parity=USUAL_PERCENT)
        size = size_of(archive) / zipped(tree, scratch)[1]
        listing, quick, copy, erase = (
            run_measured(*command(*words))
            for words in (
                ("list", archive, "--leads", 12, "--min-duration", 15),
                ("verify", archive, "--quick"),
                ("copy", archive, scratch / "b.ecga"),
                ("erase", archive, "p1000/s40000007", "--yes"),
            )
        )
        memory = max(run[1] for run in (convert, listing, quick, copy, erase))
        rows = {
            "Size with parity, over zip": f"{size:.3f}",
            "`list` with a filter, over `verify --quick`": f"{listing[0] / quick[0]:.2f}",
            "Erasing one record, over converting all": f"{erase[0] / convert.seconds:.3f}",
            "Seconds of that `list`, and of that `erase`": f"{listing[0]:.1f}, {erase[0]:.1f}",
            "Peak memory of a process, in any of these and `copy`": f"{memory:.0f} MB",
            "Ten zeroed sectors, repaired to the same shards and parity": sector_trials(archive),
        }
        if "--no-kills" not in sys.argv:
            for name in ("few", "rest"):
                grow_tree(scratch / name, 0, FEW_RECORDS)
            converted(scratch / "few", scratch / "few.ecga", 1, parity=USUAL_PERCENT)
            shutil.rmtree(scratch / "rest/p1000/s40000007")
            for job in ("erase", "repair", "copy"):
                rows[f"`{job}` of {FEW_RECORDS} records killed, then finished"] = kills(
                    scratch, job
                )
    measured = table((f"What, at {count:,} records", "Measured"), rows.items())
    publish(PAGE, "upkeep", f"{measured}\n\nMachine: {machine()}.")


if __name__ == "__main__":
    main()
