"""Add a source tree to an archive. Nothing in either is ever changed or removed."""

import os
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from ecgcodec.archive.catalog.catalog import REINDEX, Catalog, has_right_checksum
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.pending import Pending, Stage
from ecgcodec.archive.packing import Task, pack_shard
from ecgcodec.archive.plan import Planner
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.stale import stale_files
from ecgcodec.archive.store import SHARDS_A_RUN, Store
from ecgcodec.encode.originals import require_portable
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import DamagedError, OutputError, SourceError, warn
from ecgcodec.progress import ByteProgress
from ecgcodec.registry import CodecPlugin, find
from ecgcodec.sources.formats import ReadOptions
from ecgcodec.storage.locks import locked_folder
from ecgcodec.storage.outputs import StrPath, writing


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


def check_request(source: StrPath, destination: StrPath, settings: Settings) -> tuple[Path, Store]:
    """Return the two folders, or refuse what could harm one of them."""
    root, store = Path(source).resolve(), Store(Path(destination).resolve())
    if not root.is_dir():
        raise SourceError(f"{source}: is no folder; for one recording use `ecgcodec encode`")
    if store.root.is_relative_to(root) or root.is_relative_to(store.root):
        raise OutputError(f"{destination}: lies inside the source, or holds it; choose another")
    if store.root.exists() and not store.is_archive():
        with writing(str(destination)):
            if os.listdir(store.root):
                raise OutputError(f"{destination}: is neither empty nor an archive; choose another")
    settings.lossless_codec()
    require_portable(settings, "an archive")
    if settings.codec is not None and not (plugin := find(CodecPlugin, settings.codec)).builtin:
        warn(f"{plugin} is not built in: this archive will need package {plugin.distribution!r}")
    return root, store


def convert(
    source: StrPath,
    destination: StrPath,
    settings: Settings,
    reading: ReadOptions,
    runner: Runner,
    progress: ByteProgress = lambda done, total: None,
) -> Summary:
    """Store whatever of `source` the archive does not hold yet."""
    root, store = check_request(source, destination, settings)
    with writing(str(destination)):
        store.shards.mkdir(parents=True, exist_ok=True)
    with locked_folder(store.root), checked_catalog(store, [], editable=True) as catalog:
        _check_rebuilt(store)
        last_run = max(catalog.shards(), default=0) // SHARDS_A_RUN
        summary = Summary(store.begin_run(root, last_run))
        planner = Planner(root, store, catalog)
        access, summary.errors = planner.pending.access, planner.pending.faults
        if settings.lossy and catalog.shards():
            catalog.publish(store, [access])  # Workers ask it what is stored exactly.
        numbers = count(summary.run * SHARDS_A_RUN + 1)
        files, total = planner.find_pending()
        unreported = 0
        for stage in Stage:
            batches = planner.batches(stage, runner.workers)
            tasks = (
                Task(b, root, store, next(numbers), settings, reading, access) for b in batches
            )
            written = False
            for outcome in runner.map(pack_shard, tasks):
                if outcome.written:
                    catalog.add_shard(store, outcome.number)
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
        summary.added_files = files - _report_missing(planner.pending, summary)
        catalog.add_new_shards(store)
        catalog.publish(store, [access])
        _describe(catalog, store, summary)
        if summary.run > 1:
            _warn_of_superseded(catalog, summary.run)
        if not summary.errors:
            store.end_run(root)
    return summary


def _check_rebuilt(store: Store) -> None:
    """A manifest that is made from the shards must not forget what those have lost."""
    if not store.shard_numbers() or has_right_checksum(store.catalog_path):
        return
    if faults := store.shard_faults():
        raise DamagedError(f"{faults[0]}, and the manifest is not whole either; {REINDEX}")
    # The first run writes none until it ends.
    if store.catalog_path.exists() or not store.unfinished():
        warn(
            f"{store.catalog_path}: is made again from the shards; a missing one cannot be noticed"
        )


def _report_missing(pending: Pending, summary: Summary) -> int:
    """Whatever is still pending failed, or is not as it was when the tree was listed."""
    told, missing = "\n".join(summary.errors), 0
    for info in pending.paths():
        missing += 1
        if (shown := str(pending.root / os.fsdecode(info.path))) not in told:
            summary.errors.append(
                f"{shown}: changed while it was read; run again when it is at rest"
            )
    return missing


def _warn_of_superseded(catalog: Catalog, run: int) -> None:
    """Batches that use the same names hide each other from a plain restore."""
    count, first = catalog.superseded(run)
    if count:
        warn(
            f"{count:,} files, such as {first!r}, supersede others of the same path; "
            f"`ecgcodec archive restore --as-of {run - 1}` gives the earlier ones"
        )
        for message in stale_files(catalog, max(catalog.shards()), run * SHARDS_A_RUN).values():
            warn(message)


def _describe(catalog: Catalog, store: Store, summary: Summary) -> None:
    for format, members, before, after, lossy in catalog.format_totals():
        sizes = {"count": members, "source_bytes": int(before), "stored_bytes": int(after)}
        summary.formats[format or "bytes"] = sizes
        summary.lossy |= bool(lossy)
    summary.source_bytes, summary.records = catalog.latest_bytes(), catalog.record_count()
    summary.archive_bytes = sum(catalog.shards().values()) + store.catalog_path.stat().st_size
    summary.kept_as_bytes = list(map(os.fsdecode, catalog.kept_as_bytes()))
