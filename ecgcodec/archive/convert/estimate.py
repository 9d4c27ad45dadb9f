"""Estimate a conversion's size and time from a sample, writing nothing into the destination."""

import math
import posixpath
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.pending import Stage
from ecgcodec.archive.convert.packing import Task, pack_shard
from ecgcodec.archive.convert.plan import Planner
from ecgcodec.archive.convert.run import Request, check_request
from ecgcodec.archive.entries import PathInfo
from ecgcodec.archive.new_shard import Target
from ecgcodec.archive.parity.recovery import layout
from ecgcodec.archive.runners import with_warnings
from ecgcodec.archive.store import Store
from ecgcodec.storage.outputs import StrPath

_SAMPLES = 32
_MOST_SECONDS = 30
_EMPTY_MANIFEST_BYTES = 10_000
_MANIFEST_BYTES_A_FILE = 220  # Measured on paths of 45 bytes.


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


def estimate(source: StrPath, destination: StrPath, request: Request, workers: int) -> Estimate:
    """Encode the recordings at evenly spaced bytes of the tree, so that large files weigh more."""
    tree, store = check_request(source, destination, request)
    with (
        checked_catalog(store, [], editable=True) as catalog,
        tempfile.TemporaryDirectory() as scratch,
    ):
        planner = Planner(tree, store, catalog, request.unpack)
        access, errors = planner.pending.access, planner.pending.faults
        files, total = planner.find_pending()
        trial = Store(Path(scratch))
        trial.shards.mkdir()
        measured: dict[bytes, tuple[float, float]] = {}
        rates, deadline = [], time.monotonic() + _MOST_SECONDS
        for info in _sample(planner, total):
            if info.path not in measured and (not measured or time.monotonic() < deadline):
                batch = planner.batch(Stage.REST, [info])
                task = Task(
                    batch, tree, Target(trial, 1, access, 0), request.settings, request.reading
                )
                # The first trial is repeated, since it also loads the codec.
                measured[info.path] = [_trial(task) for _ in range(1 + (not measured))][-1]
            rates += [measured[info.path]] if info.path in measured else []
    size, seconds = (sum(rate[i] for rate in rates) * total / max(len(rates), 1) for i in (0, 1))
    if size and request.parity:  # A run ends with a small shard, which lists the folders.
        size += sum(math.prod(layout(each, request.parity)) for each in (math.ceil(size), 1))
    size += files * _MANIFEST_BYTES_A_FILE + _EMPTY_MANIFEST_BYTES * (not store.shard_numbers())
    return Estimate(files, total, len(measured), round(size), seconds / workers, workers, errors)


def _sample(planner: Planner, total: int) -> list[PathInfo]:
    """Return the file at each place, or else the header that has its name, in a mixed order."""
    places = [(number + 0.5) * total / _SAMPLES for number in range(_SAMPLES)] if total else []
    chosen, passed = [], 0
    for info in planner.pending.paths():
        passed += info.size
        while places and places[0] < passed:
            places.pop(0)
            folder, name = posixpath.split(info.path)
            near = planner.pending.namesakes(folder, name, name)
            chosen.append(next((other for other in near if planner.is_header(other.path)), info))
    # Bit-reversed, so that a sample that is cut short still spans the tree.
    return [chosen[i] for i in sorted(range(len(chosen)), key=lambda i: f"{i:08b}"[::-1])]


def _trial(task: Task) -> tuple[float, float]:
    """Return the stored bytes and the seconds for each byte of the source."""
    began = time.process_time()
    outcome, _ = with_warnings(pack_shard, task)
    seconds, shard = time.process_time() - began, Path(task.target.store.shard_path(1))
    if not outcome.written:
        return 1.0, 0.0
    size = shard.stat().st_size
    shard.unlink()
    return size / max(outcome.source_bytes, 1), seconds / max(outcome.source_bytes, 1)
