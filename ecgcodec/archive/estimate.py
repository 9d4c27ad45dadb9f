"""Estimate a conversion's size and time from a sample, writing nothing into the destination."""

import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.archive.convert import check_request
from ecgcodec.archive.entries import Facts, Kind
from ecgcodec.archive.layout import Layout
from ecgcodec.archive.manifest import Draft, trusted
from ecgcodec.archive.packing import Task, pack_shard
from ecgcodec.archive.plan import Planner, Stage, Work
from ecgcodec.archive.tree import list_tree
from ecgcodec.pipeline.outputs import StrPath
from ecgcodec.pipeline.settings import Settings
from ecgcodec.pipeline.sources import ReadOptions

_SAMPLES = 32
_MOST_SECONDS = 30
_MANIFEST_BYTES_A_FILE = 170  # Measured on paths of 45 bytes.


@dataclass(frozen=True)
class Estimate:
    """What is not stored yet, and what storing it would take on this many workers."""

    files: int
    source_bytes: int
    sampled: int
    estimated_bytes: int
    estimated_seconds: float
    workers: int
    errors: list[str]


def estimate(
    source: StrPath, destination: StrPath, settings: Settings, reading: ReadOptions, workers: int
) -> Estimate:
    """Encode the recordings at evenly spaced bytes of the tree, so that large files weigh more."""
    root, layout = check_request(source, destination, settings)
    errors: list[str] = []
    with trusted(layout, [], editable=True) as manifest, tempfile.TemporaryDirectory() as scratch:
        access = list_tree(manifest.connection, root, errors)
        planner = Planner(manifest, layout)
        files, total = planner.find_pending()
        trial = Layout(Path(scratch))
        trial.shards.mkdir()
        measured: dict[bytes, tuple[float, float]] = {}
        rates, deadline = [], time.monotonic() + _MOST_SECONDS
        for folder, name, facts in _sample(manifest, planner, total):
            if facts.path not in measured and (not measured or time.monotonic() < deadline):
                work = Work(Stage.REST, [facts], {folder: planner.listing(folder, name, name)})
                task = Task(work, root, trial, 1, settings, reading, access)
                # The first trial is repeated, since it also loads the codec.
                measured[facts.path] = [_trial(task) for _ in range(1 + (not measured))][-1]
            rates += [measured[facts.path]] if facts.path in measured else []
    size, seconds = (sum(rate[i] for rate in rates) * total / max(len(rates), 1) for i in (0, 1))
    size += files * _MANIFEST_BYTES_A_FILE
    return Estimate(files, total, len(measured), round(size), seconds / workers, workers, errors)


def _sample(manifest: Draft, planner: Planner, total: int) -> list[tuple[bytes, bytes, Facts]]:
    """Return the file at each place, or else the header that has its name, in a mixed order."""
    places = [(number + 0.5) * total / _SAMPLES for number in range(_SAMPLES)] if total else []
    columns = "folder, name, path, kind, mode, mtime, ctime, size"
    chosen, passed = [], 0
    for row in manifest.rows(
        f"SELECT {columns} FROM pending WHERE kind = {Kind.FILE} ORDER BY path"
    ):
        passed += row[-1]
        while places and places[0] < passed:
            places.pop(0)
            stem = os.path.splitext(row[1])[0]
            near = f"SELECT {columns} FROM source WHERE folder = ? AND name BETWEEN ? AND ?"
            siblings = list(manifest.rows(near, row[0], stem + b".", stem + b"/"))
            best = next((other for other in siblings if planner.is_header(other[1])), row)
            chosen.append((best[0], best[1], Facts(*best[2:])))
    # Bit-reversed, so that a sample that is cut short still spans the tree.
    return [chosen[i] for i in sorted(range(len(chosen)), key=lambda i: f"{i:08b}"[::-1])]


def _trial(task: Task) -> tuple[float, float]:
    """Return the stored bytes and the seconds for each byte of the source."""
    began = time.process_time()
    outcome = pack_shard(task)
    seconds, shard = time.process_time() - began, Path(task.layout.shard(task.number))
    if not outcome.written:
        return 1.0, 0.0
    size = shard.stat().st_size
    shard.unlink()
    return size / max(outcome.source_bytes, 1), seconds / max(outcome.source_bytes, 1)
