"""Source formats: size against xz, the speed of text against numpy, and memory on a large EDF.

    python -m benchmarks.formats [sizes] [flac] [text] [memory] [--write]

The last needs 5 GB of scratch space and some minutes, so it runs only when it is named.
"""

import filecmp
import lzma
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ecgcodec
from benchmarks import harness
from ecgcodec.errors import UsageError
from ecgcodec.registry import FormatPlugin, find
from ecgcodec.testing import synthetic_ecg

PAGE = "docs/results/formats.md"
FOLDERS = "dicom", "xml", "text", "edf", "philips", "cardiosoft", "schiller", "scp", "alivecor"
LARGE_BYTES = 2 * 10**9


def reading(path: Path) -> dict[str, Any]:
    """Return the keywords that read a file. A bare table is taken to be at 500 Hz."""
    try:
        ecgcodec.open(path)
    except UsageError:
        return {"fs": 500}
    return {}


def sizes() -> None:
    totals, rows = [], []
    for folder in FOLDERS:
        pairs = []
        for path in sorted((harness.data_dir() / folder).iterdir()):
            ours = len(ecgcodec.compress(ecgcodec.read(path, **reading(path))))
            xz = len(lzma.compress(path.read_bytes(), preset=9))
            pairs.append((ours, xz))
            figures = (f"{size:,}" for size in (path.stat().st_size, xz, ours))
            rows.append([f"`{folder}/{path.name}`", *figures, f"{ours / xz:.2f}"])
        ratio = sum(ours for ours, _ in pairs) / sum(xz for _, xz in pairs)
        excess = max(ours - xz for ours, xz in pairs)
        totals.append([f"`{folder}`", len(pairs), f"{ratio:.3f}", f"{excess:+,}"])
    headings = ["Folder", "Files", "Total ÷ xz", "Worst file less xz, bytes"]
    harness.publish(PAGE, "totals", harness.table(headings, totals))
    headings = ["File", "Bytes", "xz -9", "ecgcodec", "÷ xz"]
    harness.publish(PAGE, "files", harness.table(headings, rows))


def flac() -> None:
    rows = []
    for header in harness.headers("icu"):
        recording = ecgcodec.read(header)
        assert recording.envelope is not None
        files = [file.content.read() for file in recording.envelope.files if file.content]
        streams = [data for data in files if data.startswith(b"fLaC")]
        source, packed = sum(map(len, files)), ecgcodec.compress(recording)
        works: dict[str, Any] = {
            "libFLAC": partial(harness.flac_decode, streams),
            "restore": partial(restore, packed),
        }
        peer, ours = harness.best_times(works, rounds=5).values()
        figures = (f"{source:,}", f"{len(packed):,}", f"{len(packed) / source:.3f}")
        rows.append([f"`icu/{header.stem}`", *figures, f"{1000 * peer:.0f}", f"{ours / peer:.1f}"])
    headings = ["Record", "Bytes", "ecgcodec", "÷ source", "libFLAC, ms", "Restore ÷ libFLAC"]
    harness.publish(PAGE, "flac", f"{harness.table(headings, rows)}\n\n{harness.machine()}.")


def restore(packed: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ecgcodec.restore(packed, folder, threads=1)


def loadtxt_options(path: Path) -> dict[str, Any]:
    """Tell numpy what ecgcodec works out for itself."""
    lines = path.read_text("latin-1").splitlines()
    delimiter = "," if "," in lines[-1] else None
    cells = lines[-1].split(delimiter)
    return {
        "delimiter": delimiter,
        "skiprows": next(
            n for n, line in enumerate(lines) if line[:1] and line[0] in "-0123456789"
        ),
        "usecols": [number for number, cell in enumerate(cells) if cell],
    }


def rebuild(recording: ecgcodec.Recording) -> bytes:
    envelope = recording.envelope
    assert envelope is not None
    worker = find(FormatPlugin, "text").worker
    return b"".join(worker.rebuild(recording, envelope, envelope.files[0]))


def parse(path: Path, keywords: dict[str, Any]) -> None:
    """Read the samples and make the envelope, as encoding does."""
    envelope = ecgcodec.read(path, **keywords).envelope
    assert envelope is not None and envelope.parts[0].size


def speeds(paths: Iterable[Path], name: str) -> None:
    rows = []
    for path in paths:
        keywords = reading(path)
        recording = ecgcodec.read(path, **keywords)
        assert rebuild(recording) == path.read_bytes()
        works: dict[str, Any] = {
            "numpy": partial(np.loadtxt, path, **loadtxt_options(path)),
            "read": partial(ecgcodec.read, path, **keywords),
            "parse": partial(parse, path, keywords),
            "rebuild": partial(rebuild, recording),
        }
        peer, *ours = harness.best_times(works, rounds=15).values()
        rows.append([f"`{path.name}`", f"{1000 * peer:.2f}", *(f"{peer / t:.2f}" for t in ours)])
    headings = ["File", "`loadtxt`, ms", "Read", "Read with envelope", "Rebuild"]
    harness.publish(PAGE, name, f"{harness.table(headings, rows)}\n\n{harness.machine()}.")


def write_float_tables(folder: Path) -> Iterator[Path]:
    for database in ("mitdb", "ludb"):
        values = ecgcodec.read(harness.headers(database)[0], stop=120).physical
        full, short = folder / f"{database}_savetxt.csv", folder / f"{database}_float32.csv"
        np.savetxt(full, values, delimiter=",")
        np.savetxt(short, values.astype(np.float32).astype(str), "%s", ",")
        yield from (full, short)


def text() -> None:
    speeds(sorted((harness.data_dir() / "text").iterdir()), "text")
    with tempfile.TemporaryDirectory() as scratch:
        speeds(write_float_tables(Path(scratch)), "floats")


def write_large_edf(path: Path) -> None:
    """Write ten minutes of 32 leads again and again, under a header that counts them all."""
    ecg = synthetic_ecg(600, fs=500, leads=4).samples
    leads = np.hstack([np.roll(ecg, 977 * shift, axis=0) for shift in range(8)])
    source = ecgcodec.read(ecgcodec.compress(leads, 500, level="fast", gain=200, unit="mV"))
    (short,) = ecgcodec.export(source, path.parent, "edf", name="short")
    data = short.read_bytes()
    start = int(data[184:192])
    repeats = -(-LARGE_BYTES // (len(data) - start))
    with path.open("wb") as file:
        file.write(data[:236] + f"{int(data[236:244]) * repeats:<8}".encode() + data[244:start])
        for _ in range(repeats):
            file.write(data[start:])


def memory() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source, restored = Path(scratch, "large.edf"), Path(scratch, "restored")
        write_large_edf(source)
        program = (sys.executable, "-c", "from ecgcodec.cli import main; main()")
        # Compiling takes memory of its own, once.
        harness.run_measured(*program, "encode", source.with_stem("short"))
        commands: dict[str, list[object]] = {
            "encode": [source],
            "decode": [source.with_suffix(".ecgz"), "-o", restored],
        }
        rows = []
        for command, arguments in commands.items():
            _, megabytes = harness.run_measured(*program, command, *arguments)
            rows.append([f"`{command}`", f"{megabytes:.0f}"])
        assert filecmp.cmp(source, restored / source.name, shallow=False)
    table = harness.table(["Command", "Peak memory, MB"], rows)
    harness.publish(PAGE, "memory", f"{table}\n\n{harness.machine()}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecgcodec.EcgCodecWarning)
    named = [part for part in (sizes, flac, text, memory) if part.__name__ in sys.argv]
    for part in named or (sizes, flac, text):
        part()
