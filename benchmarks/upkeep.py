"""Keeping an archive of 100,000 records, or of as many as are named. Needs 20 GB of scratch."""

import hashlib
import random
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ecgcodec
from benchmarks.archive import KILLS, PAGE, Run, converted, grow_tree, size_of, zipped
from benchmarks.core import PROGRAM
from benchmarks.harness import best_times, each, machine, publish, run_measured, table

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


def opening_over_reading(folder: Path) -> str:
    with ecgcodec.Archive(folder) as archive:
        positions = random.Random(0).sample(range(len(archive)), 30)
        works = {
            "open": lambda: each(lambda _: ecgcodec.Archive(folder).close(), positions),
            "read": lambda: each(lambda at: archive[at].physical, positions),
        }
        seconds = best_times(works)
    return f"{seconds['open'] / seconds['read']:.2f}"


def needs(records: int, source_bytes: int, archive: Path, run: Run) -> str:
    """Scale an archive of `records` up, given its conversion on two cores."""
    one, head = 2 * run.seconds / records, run.head_seconds / records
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


def main() -> None:
    count = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 100_000)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        tree, archive = scratch / "tree", scratch / "a.ecga"
        grow_tree(tree, 0, count)
        convert = converted(tree, archive, 2)
        size, scaled = size_of(archive), needs(count, size_of(tree), archive, convert)
        opening = opening_over_reading(archive)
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
        with ThreadPoolExecutor() as pool:  # Nothing is timed from here on.
            zipping = pool.submit(zipped, tree, scratch)
            rows = {
                "Opening, over reading one record": opening,
                "`list` with a filter, over `verify --quick`": f"{listing[0] / quick[0]:.2f}",
                "Erasing one record, over converting all": f"{erase[0] / convert.seconds:.3f}",
                "Seconds of that `list`, and of that `erase`": f"{listing[0]:.1f}, {erase[0]:.1f}",
                "Peak memory of a process, in any of these and `copy`": f"{memory:.0f} MB",
                "Ten zeroed sectors, repaired to the same shards and parity": sector_trials(
                    archive
                ),
            }
            for name in ("few", "rest"):
                grow_tree(scratch / name, 0, FEW_RECORDS)
            converted(scratch / "few", scratch / "few.ecga", 1)
            shutil.rmtree(scratch / "rest/p1000/s40000007")
            for job in ("erase", "repair", "copy"):
                rows[f"`{job}` of {FEW_RECORDS} records killed, then finished"] = kills(
                    scratch, job
                )
            rows["Size with parity, over zip"] = f"{size / zipping.result()[1]:.3f}"
    measured = table((f"What, at {count:,} records", "Measured"), rows.items())
    publish(PAGE, "upkeep", f"{measured}\n\nMachine: {machine()}.")
    publish(PAGE, "needs", scaled)


if __name__ == "__main__":
    main()
