"""Add a source tree to an archive. Nothing in either is ever changed or removed."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from ecgcodec.archive.entries import Kind
from ecgcodec.archive.layout import SHARDS_A_RUN, Layout
from ecgcodec.archive.manifest import ENTRIES_A_SHARD, REINDEX, Draft, has_right_checksum, trusted
from ecgcodec.archive.members import shard_faults
from ecgcodec.archive.packing import Task, pack_shard
from ecgcodec.archive.plan import Planner, Stage
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.tree import list_tree
from ecgcodec.errors import DamagedError, OutputError, SourceError, warn
from ecgcodec.pipeline.conversion import require_portable
from ecgcodec.pipeline.outputs import StrPath, writing
from ecgcodec.pipeline.settings import Settings
from ecgcodec.pipeline.sources import ReadOptions
from ecgcodec.registry import CodecPlugin, find

ByteProgress = Callable[[int, int], None]
"""Told the bytes that are done, and the total."""


@dataclass
class Summary:
    """One run. `formats` and `kept_as_bytes` describe the whole archive after it."""

    run: int
    added_files: int = 0
    added_bytes: int = 0
    records: int = 0
    source_bytes: int = 0
    archive_bytes: int = 0
    lossy: bool = False
    formats: dict[str, dict[str, Any]] = field(default_factory=dict)
    kept_as_bytes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def check_request(source: StrPath, destination: StrPath, settings: Settings) -> tuple[Path, Layout]:
    """Return the two folders, or refuse what could harm one of them."""
    root, layout = Path(source).resolve(), Layout(Path(destination).resolve())
    if not root.is_dir():
        raise SourceError(f"{source}: is no folder; for one recording use `ecgcodec encode`")
    if layout.root.is_relative_to(root) or root.is_relative_to(layout.root):
        raise OutputError(f"{destination}: lies inside the source, or holds it; choose another")
    if layout.root.exists() and not layout.is_archive():
        with writing(str(destination)):
            if os.listdir(layout.root):
                raise OutputError(f"{destination}: is neither empty nor an archive; choose another")
    settings.lossless_codec()
    require_portable(settings, "an archive")
    if settings.codec is not None and not (plugin := find(CodecPlugin, settings.codec)).builtin:
        warn(f"{plugin} is not built in: this archive will need package {plugin.distribution!r}")
    return root, layout


def convert(
    source: StrPath,
    destination: StrPath,
    settings: Settings,
    reading: ReadOptions,
    runner: Runner,
    progress: ByteProgress = lambda done, total: None,
) -> Summary:
    """Store whatever of `source` the archive does not hold yet."""
    root, layout = check_request(source, destination, settings)
    with writing(str(destination)):
        layout.shards.mkdir(parents=True, exist_ok=True)
    with layout.locked(), trusted(layout, [], editable=True) as manifest:
        _check_rebuilt(layout)
        last_run = max(manifest.shards(), default=0) // SHARDS_A_RUN
        summary = Summary(layout.begin_run(root, last_run))
        access = list_tree(manifest.connection, root, summary.errors)
        planner = Planner(manifest, layout)
        numbers = count(summary.run * SHARDS_A_RUN + 1)
        files, total = planner.find_pending()
        unreported = 0
        for stage in Stage:
            works = planner.works(stage, runner.workers)
            tasks = (Task(w, root, layout, next(numbers), settings, reading, access) for w in works)
            written = False
            for outcome in runner.map(pack_shard, tasks):
                if outcome.written:
                    manifest.add_shard(layout, outcome.number)
                    written = True
                for message in outcome.warnings:
                    warn(message)
                unreported += outcome.more_warnings
                summary.errors += outcome.faults
                summary.added_bytes += outcome.source_bytes
                progress(min(summary.added_bytes, total), total)
            if written:
                planner.find_pending()
        if unreported:
            warn(f"and {unreported:,} more warnings")
        summary.added_files = files - _report_missing(manifest, root, summary)
        manifest.add_new_shards(layout)
        manifest.publish(layout, [access])
        _describe(manifest, layout, summary)
        if not summary.errors:
            layout.end_run(root)
    return summary


def _check_rebuilt(layout: Layout) -> None:
    """A manifest that is made from the shards must not forget what those have lost."""
    if not layout.shard_numbers() or has_right_checksum(layout.manifest):
        return
    if faults := shard_faults(layout):
        raise DamagedError(f"{faults[0]}, and the manifest is not whole either; {REINDEX}")
    # The first run writes none until it ends.
    if layout.manifest.exists() or not layout.unfinished():
        warn(f"{layout.manifest}: is made again from the shards; a missing one cannot be noticed")


def _report_missing(manifest: Draft, root: Path, summary: Summary) -> int:
    """Whatever is still pending failed, or is not as it was when the tree was listed."""
    told, missing = "\n".join(summary.errors), 0
    for (path,) in manifest.rows("SELECT path FROM pending ORDER BY path"):
        missing += 1
        if (shown := str(root / os.fsdecode(path))) not in told:
            summary.errors.append(
                f"{shown}: changed while it was read; run again when it is at rest"
            )
    return missing


def _describe(manifest: Draft, layout: Layout, summary: Summary) -> None:
    own = f"e.holder = e.id / {ENTRIES_A_SHARD} AND e.size > 0"
    sums = f"""
    SELECT format, count(*), total((SELECT total(size) FROM files WHERE entry = e.id)),
        total(size), max(lossy) FROM entries e WHERE {own} GROUP BY format"""
    for format, members, before, after, lossy in manifest.rows(sums):
        sizes = {"count": members, "source_bytes": int(before), "stored_bytes": int(after)}
        summary.formats[format or "bytes"] = sizes
        summary.lossy |= bool(lossy)
    latest = "SELECT size, kind, max(entry) FROM files GROUP BY path"
    summary.source_bytes = int(
        manifest.value(f"SELECT total(size) FROM ({latest}) WHERE kind = {Kind.FILE}")
    )
    summary.records = manifest.value("SELECT count(*) FROM records")
    summary.archive_bytes = sum(manifest.shards().values()) + layout.manifest.stat().st_size
    kept = f"""SELECT DISTINCT path FROM entries e JOIN files ON entry = e.id
    WHERE format = '' AND {own} ORDER BY path"""
    summary.kept_as_bytes = [os.fsdecode(path) for (path,) in manifest.rows(kept)]
