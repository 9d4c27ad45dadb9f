"""What all benchmarks share: the data, the peers, timing, and writing a table into the docs."""

import io
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import soundfile
from numpy.typing import NDArray

import ecgcodec

ROOT = Path(__file__).resolve().parent.parent
Part = TypeVar("Part", bound=Callable[..., None])
Works = Mapping[str, Callable[[], object]]
_FLAC_CHANNELS = 8
_FLAC_RATE = 96000  # As WFDB writes it. It does not change the coding.


def data_dir() -> Path:
    folder = os.environ.get("ECGCODEC_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("set ECGCODEC_DATA to the folder of real recordings (see docs/benchmarks.md)")
    return Path(folder).resolve()


def headers(database: str) -> list[Path]:
    return sorted((data_dir() / database).glob("*.hea"))


def load(header: Path) -> tuple[NDArray[Any], float]:
    """Return a record's (frames, leads) samples, as int16 where they fit, and its rate."""
    recording = ecgcodec.read(header)
    narrow = recording.digital.astype(np.int16)
    return narrow if np.array_equal(narrow, recording.digital) else recording.digital, recording.fs


def flac_encode(samples: NDArray[np.int16], level: int = 8) -> list[bytes]:
    """Return libFLAC's streams of (frames, leads) samples, at most 8 leads each."""
    streams = []
    for first in range(0, samples.shape[1], _FLAC_CHANNELS):
        stream = io.BytesIO()
        part = samples[:, first : first + _FLAC_CHANNELS]
        soundfile.write(
            stream, part, _FLAC_RATE, "PCM_16", format="FLAC", compression_level=level / 8
        )
        streams.append(stream.getvalue())
    return streams


def flac_decode(streams: Iterable[bytes]) -> list[NDArray[np.int16]]:
    return [soundfile.read(io.BytesIO(stream), dtype="int16")[0] for stream in streams]


def each(work: Callable[[Any], object], items: Iterable[Any]) -> None:
    """Work on every item, and keep no result."""
    for item in items:
        work(item)


def chosen(parts: Sequence[Part]) -> Sequence[Part]:
    """Return the functions `publish_NAME` that the command line names, or else all."""
    return [part for part in parts if part.__name__.removeprefix("publish_") in sys.argv] or parts


def all_times(works: Works, rounds: int, in_a_row: int = 1) -> dict[str, list[float]]:
    """Return each work's wall times in seconds. They take turns, so that noise hits all alike.

    A virtual machine gives idle memory back, and the next large array pays for that. Where that
    matters, run each work twice `in_a_row`.

    With ECGCODEC_CLOCK=cpu it is processor time, for one-thread work on a busy machine.
    """
    clock = time.process_time if os.environ.get("ECGCODEC_CLOCK") == "cpu" else time.perf_counter
    times: dict[str, list[float]] = {name: [] for name in works}
    for _, name, _ in product(range(rounds), works, range(in_a_row)):
        began = clock()
        works[name]()
        times[name].append(clock() - began)
    return times


def best_times(works: Works, rounds: int = 3, in_a_row: int = 1) -> dict[str, float]:
    """Return the best of each work's `all_times`."""
    return {name: min(times) for name, times in all_times(works, rounds, in_a_row).items()}


def run_measured(*command: object, env: Mapping[str, str] | None = None) -> tuple[float, float]:
    """Run a command, and return its seconds and the peak megabytes of its largest process."""
    # A child inherits its parent's peak, so a small process stands in between.
    probe = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", probe, *map(str, command)],
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    seconds, kibibytes = done.stdout.split()
    return float(seconds), int(kibibytes) * 1024 / 1e6


def machine() -> str:
    """Return the processor and the Python that a run had."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page: str, name: str, text: str) -> None:
    """Print a result. With --write, put it in a page, from `<!-- NAME -->` to `<!-- /NAME -->`."""
    print(f"{text}\n")
    if "--write" in sys.argv:
        path = ROOT / page
        before, start, rest = path.read_text("utf-8").partition(f"<!-- {name} -->")
        _, end, after = rest.partition(f"<!-- /{name} -->")
        if not end:
            sys.exit(f"{page} has no place for {name!r}")
        path.write_text(f"{before}{start}\n{text}\n{end}{after}", "utf-8")
