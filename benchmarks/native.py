"""Short records, windows and start-up. Name any of the parts to measure only those."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import wfdb

import ecgcodec
from benchmarks import harness
from ecgcodec import native

PAGE = "docs/results/native.md"
COMMAND = sys.executable, "-m", "ecgcodec"
Works = dict[str, Callable[[], object]]


def without_c(work: Callable[[], object]) -> None:
    with native.using(None):
        work()


def publish_records(folder: Path) -> None:
    headers = harness.headers("twelve-lead")
    for copy in range(10):
        shutil.copytree(headers[0].parent, folder / f"source/{copy}")
    names = [str(header.with_suffix("")) for header in headers] * 10
    peer = f"`wfdb.rdrecord` {wfdb.__version__}"
    works: Works = {peer: partial(harness.each, wfdb.rdrecord, names)}
    for level in ("default", "fast"):
        paths = [folder / f"{header.stem}-{level}.ecgz" for header in headers]
        for header, path in zip(headers, paths, strict=True):
            ecgcodec.write(path, ecgcodec.read(header), level=level)
        convert = "archive", "convert", folder / "source", folder / level, "--level", level
        subprocess.run([*COMMAND, *map(str, convert)], check=True, capture_output=True)
        archive = ecgcodec.Archive(folder / level)
        keys = np.random.default_rng(0).permutation(len(archive)).tolist()
        batch = partial(archive.read_batch, keys, threads=1)
        read = partial(harness.each, lambda path: ecgcodec.read(path).physical, paths * 10)
        works |= {
            f"`read`, `{level}`": read,
            f"`Archive.read`, `{level}`": partial(harness.each, archive.read, keys),
            f"`read_batch`, `{level}`": batch,
            f"`read_batch`, `{level}`, two threads": partial(batch, threads=2),
            f"`read`, `{level}`, without C": partial(without_c, read),
        }
    seconds = harness.best_times(works, rounds=4, in_a_row=2)
    rows = [
        [tool, f"{1e3 * time / len(names):.2f}", f"{seconds[peer] / time:.2f}"]
        for tool, time in seconds.items()
    ]
    headings = "Read by", "ms a record", "Speed over wfdb's"
    harness.publish(PAGE, "records", f"{harness.table(headings, rows)}\n\n{harness.machine()}.")


def _icu() -> ecgcodec.Recording:
    recordings = map(ecgcodec.read, harness.headers("icu"))
    return max(recordings, key=lambda recording: recording.duration).replace(comments=()).load()


def publish_windows(folder: Path) -> None:
    recording, paths = _icu(), sorted((harness.data_dir() / "icu").glob("*.dat"))
    streams = [soundfile.SoundFile(path) for path in paths]
    starts = np.random.default_rng(0).uniform(0, recording.duration - 5, 500).tolist()

    def flac_window(start: float) -> None:
        for stream in streams:
            rate = stream.frames / recording.duration
            stream.seek(int(start * rate))
            stream.read(int(5 * rate), "int16")

    def window(reader: ecgcodec.Reader, start: float) -> list[Any]:
        return [signal.digital for signal in reader.read(start, start + 5).signals]

    works: Works = {"FLAC": partial(harness.each, flac_window, starts)}
    sizes = {"FLAC": sum(path.stat().st_size for path in paths)}
    for level, block in (("fast", 20), ("default", 30), ("default", None)):
        name = f"`{level}`, {f'{block} s' if block else 'the usual'} blocks"
        ecgcodec.write(path := folder / f"{level}{block}.ecgz", recording, level=level, block=block)
        works[name] = partial(harness.each, partial(window, ecgcodec.open(path, threads=1)), starts)
        sizes[name] = path.stat().st_size
    seconds = harness.best_times(works, rounds=5)
    rows = [
        [
            name,
            f"{1e3 * time / len(starts):.2f}",
            f"{time / seconds['FLAC']:.2f}",
            f"{sizes[name] / sizes['FLAC']:.3f}",
        ]
        for name, time in seconds.items()
    ]
    harness.publish(
        PAGE, "windows", harness.table(["File", "ms", "Time over FLAC's", "Size"], rows)
    )


def publish_lossy(folder: Path) -> None:
    samples = np.concatenate([harness.load(header)[0] for header in harness.headers("mitdb")[:8]])
    starts = np.random.default_rng(0).uniform(0, len(samples) / 360 - 10, 30).tolist()
    settings: dict[str, dict[str, Any]] = {
        "Lossless": {},
        "PRDN 5 %": {"prdn": 5},
        "PRDN 5 %, 5 min blocks": {"prdn": 5, "block": "5m"},
    }

    def window(path: Path, start: float) -> object:
        return ecgcodec.read(path, start=start, stop=start + 10, threads=1).digital

    paths = {name: folder / f"{number}.ecgz" for number, name in enumerate(settings)}
    for name, path in paths.items():
        ecgcodec.write(path, samples, fs=360, **settings[name])
    seconds = harness.best_times(
        {name: partial(harness.each, partial(window, path), starts) for name, path in paths.items()}
    )
    rows = [
        [
            name,
            f"{1e3 * time / len(starts):.1f}",
            f"{time / seconds['Lossless']:.1f}",
            f"{paths[name].stat().st_size:,}",
        ]
        for name, time in seconds.items()
    ]
    harness.publish(PAGE, "lossy", harness.table(["File", "ms", "Over lossless", "Bytes"], rows))


def publish_blocks(_: Path) -> None:
    blocks, rows = (None, 120, 30, 10), []
    mitdb = [
        ecgcodec.read(header).replace(comments=(), annotations=())
        for header in harness.headers("mitdb")
    ]
    for name, recordings in {"`mitdb`": mitdb, "`icu`": [_icu()]}.items():
        sizes = [
            sum(len(ecgcodec.compress(r, block=block, verify=False)) for r in recordings)
            for block in blocks
        ]
        rows.append([name, *(f"{size / sizes[0]:.3f}" for size in sizes[1:])])
    harness.publish(PAGE, "blocks", harness.table(["Set", *(f"{b} s" for b in blocks[1:])], rows))


def publish_start(folder: Path) -> None:
    header = harness.headers("twelve-lead")[0]

    def cold(*command: object, cache: str = "") -> None:
        with tempfile.TemporaryDirectory() as empty:
            variables = os.environ | {"NUMBA_CACHE_DIR": cache or empty}
            subprocess.run(list(map(str, command)), env=variables, check=True, capture_output=True)

    works: Works = {
        '`python -c "import numpy"`': partial(cold, sys.executable, "-c", "import numpy")
    }
    for flags in ("--level fast", "--level default", "--level max", "--max-error 2", "--prdn 5"):
        path = folder / f"{len(works)}.ecgz"
        subprocess.run(
            [*COMMAND, "encode", header, "-o", path, *flags.split()],
            check=True,
            capture_output=True,
        )
        works[f"`decode` of `{flags}`"] = partial(
            cold, *COMMAND, "decode", path, "-o", path.with_suffix("")
        )
    encode = partial(cold, *COMMAND, "encode", header, "-fo", folder / "x.ecgz")
    works |= {"`encode`": encode, "`encode`, with a full cache": partial(encode, cache=str(folder))}
    seconds = harness.best_times(works, rounds=5)
    rows = [
        [name, f"{time:.2f}", f"{time / min(seconds.values()):.1f}"]
        for name, time in seconds.items()
    ]
    harness.publish(
        PAGE, "start", harness.table(["Command", "Seconds", "Over numpy's import"], rows)
    )


def main() -> None:
    parts = publish_records, publish_windows, publish_lossy, publish_blocks, publish_start
    for part in harness.chosen(parts):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
