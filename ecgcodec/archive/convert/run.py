"""Add a source tree to an archive. Nothing in either is ever changed or removed."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from ecgcodec.archive.catalog.catalog import Catalog, has_right_checksum
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.pending import Pending, Stage
from ecgcodec.archive.convert.packing import Outcome, Task, pack_shard
from ecgcodec.archive.convert.plan import Planner
from ecgcodec.archive.erasures import erased_among
from ecgcodec.archive.lookup import split_address
from ecgcodec.archive.new_shard import Target, add_missing_parity
from ecgcodec.archive.parity.recovery import USUAL_PERCENT
from ecgcodec.archive.runners import Runner, told, with_warnings
from ecgcodec.archive.stale import stale_files
from ecgcodec.archive.store import REPAIR, SHARDS_A_RUN, Store, refuse_url
from ecgcodec.archive.tree import Tree
from ecgcodec.encode.originals import require_portable
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import DamagedError, OutputError, SourceError, UsageError, warn
from ecgcodec.progress import ByteProgress
from ecgcodec.registry import CodecPlugin, find
from ecgcodec.sources.formats import ReadOptions
from ecgcodec.storage.names import name_of
from ecgcodec.storage.outputs import StrPath, writing
from ecgcodec.storage.wrappers import is_wrapper


@dataclass
class Summary:
    """One run. `formats` and `kept_as_bytes` describe the whole archive after it.

    `erased` are the source's paths that were left out, because the archive was told to erase them.
    """

    run: int
    added_files: int = 0
    added_bytes: int = 0
    records: int = 0
    source_bytes: int = 0
    archive_bytes: int = 0
    lossy: bool = False
    formats: dict[str, dict[str, Any]] = field(default_factory=dict)
    kept_as_bytes: list[str] = field(default_factory=list)
    erased: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """`parity` is in percent. `readmit` stores files again that were erased."""

    settings: Settings
    reading: ReadOptions
    parity: float = USUAL_PERCENT
    unpack: bool = False
    readmit: bool = False


def check_request(source: StrPath, destination: StrPath, request: Request) -> tuple[Tree, Store]:
    """Return the two folders, or refuse what could harm one of them."""
    refuse_url(destination)
    root, store, settings = (
        Path(source).resolve(),
        Store(Path(destination).resolve()),
        request.settings,
    )
    wrapper = root.is_file() and is_wrapper(root.name)
    if not root.is_dir() and not (wrapper and request.unpack):
        way = (
            "add --unpack to read it as one"
            if wrapper
            else "for one recording use `ecgcodec encode`"
        )
        raise SourceError(f"{source}: is no folder; {way}")
    if split_address(root) == (str(root), ""):
        raise UsageError(
            f"{source}: is an archive already; `ecgcodec archive copy` makes another of it"
        )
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
    return Tree(root), store


def convert(
    source: StrPath,
    destination: StrPath,
    request: Request,
    runner: Runner,
    progress: ByteProgress = lambda done, total: None,
) -> Summary:
    """Store whatever of `source` the archive does not hold yet."""
    tree, store = check_request(source, destination, request)
    with writing(str(destination)):
        store.shards.mkdir(parents=True, exist_ok=True)
    with store.locked(), checked_catalog(store, [], runner, editable=True, facts=True) as catalog:
        _check_rebuilt(store)
        listed = set(catalog.shards())
        resumed = store.unfinished_shards()
        summary = Summary(store.begin_run(bytes(tree.root), max(listed, default=0) // SHARDS_A_RUN))
        planner = Planner(tree, store, catalog, request.unpack)
        pending = planner.pending
        summary.errors = pending.faults
        if request.settings.lossy and listed:
            catalog.publish(store, [pending.access])  # Workers ask it what is stored exactly.
        files, total = planner.find_pending()
        if (erasures := catalog.erasures()) and not request.readmit:
            pending.hide(erased := erased_among(pending.paths(), erasures, tree, runner))
            summary.erased = sorted(map(name_of, erased))
            files, total = planner.find_pending()
        recordings = 0
        for outcome in _pack(planner, store, summary.run, request, runner):
            if outcome.written:
                catalog.add_shard(outcome.written)
            summary.errors += outcome.faults
            summary.added_bytes += outcome.source_bytes
            recordings += outcome.recordings
            progress(min(summary.added_bytes, total), total)
        summary.added_files = files - _report_missing(pending, summary)
        catalog.complete(store, runner)
        add_missing_parity(store, request.parity, runner, resumed)
        catalog.publish(store, [pending.access])
        _describe(catalog, store, summary)
        _warn(catalog, summary, request.settings, recordings or len(resumed))
        if not summary.errors:
            store.end_run(bytes(tree.root))
    return summary


def _pack(
    planner: Planner, store: Store, run: int, request: Request, runner: Runner
) -> Iterator[Outcome]:
    """Yield the outcome of every task, which the caller adds to the catalog before the next."""
    numbers, pending = count(run * SHARDS_A_RUN + 1), planner.pending
    for stage in Stage:
        tasks = (
            Task(
                batch,
                pending.tree,
                Target(store, next(numbers), pending.access, request.parity),
                request.settings,
                request.reading,
            )
            for batch in planner.batches(stage, runner.workers)
        )
        written = False
        for outcome in told(runner.map(partial(with_warnings, pack_shard), tasks)):
            yield outcome
            written |= bool(outcome.written)
        if written:
            planner.find_pending()


def _warn(catalog: Catalog, summary: Summary, settings: Settings, encoded: int) -> None:
    if summary.erased:
        warn(
            f"{len(summary.erased):,} files, such as {summary.erased[0]!r}, were erased from this "
            "archive, and are left out; remove them from the source, or give --readmit"
        )
    if not encoded and settings != Settings(threads=settings.threads):
        warn(
            "the level or bound applied to nothing, since no recording was added; "
            "`ecgcodec archive copy` stores an archive with other settings"
        )
    if summary.run > 1:
        _warn_of_superseded(catalog, summary.run)


def _check_rebuilt(store: Store) -> None:
    """A manifest that is made from the shards must not forget what those have lost."""
    if not store.shard_numbers() or has_right_checksum(store.catalog_path):
        return
    if faults := store.shard_faults():
        raise DamagedError(f"{faults[0]}, and the manifest is not whole either; {REPAIR}")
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
        if (shown := pending.tree.shown(info.path)) not in told:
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
    summary.archive_bytes = store.size()
    summary.kept_as_bytes = list(map(name_of, catalog.kept_as_bytes()))
