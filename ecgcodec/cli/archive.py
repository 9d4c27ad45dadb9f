"""`ecgcodec archive`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

import click

from ecgcodec.archive.audit import audit
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.convert import Summary, convert
from ecgcodec.archive.estimate import estimate
from ecgcodec.archive.reindex import reindex
from ecgcodec.archive.restore import restore
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import Store
from ecgcodec.archive.verify import verify
from ecgcodec.cli import options
from ecgcodec.cli.messages import FAILURE, progress_bar, say, show, show_json, size_text, table
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import UsageError, warn
from ecgcodec.progress import ByteProgress
from ecgcodec.sources.formats import ReadOptions

_NAMES_SHOWN = 20
_LOSSY = "This archive is LOSSY: it does not hold the original samples."


def _worker_flags(command: options.Command) -> options.Command:
    command = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")(
        command
    )
    jobs: dict[str, Any] = {
        "type": click.IntRange(0),
        "metavar": "N",
        "help": "Workers. Default: all cores.",
    }
    return click.option("-j", "--jobs", "--threads", "jobs", **jobs)(command)


@contextmanager
def _byte_bar(title: str) -> Iterator[ByteProgress]:
    bars: list[Callable[[float], None]] = []
    with ExitStack() as stack:

        def update(done: int, total: int) -> None:
            if not bars:
                bars.append(stack.enter_context(progress_bar(title, total, at_once=done < total)))
            bars[0](done / max(total, 1))

        yield update


def _end(errors: Sequence[str]) -> None:
    for error in errors:
        say(f"ecgcodec: error: {error}")
    if errors:
        sys.exit(FAILURE)


@click.group("archive")
def command() -> None:
    """Convert a whole folder into an archive, prove it intact, and restore it."""


@command.command("convert")
@click.argument("source", metavar="SRC_DIR", type=click.Path())
@click.argument("destination", metavar="DST_DIR", type=click.Path())
@options.settings_flags
@click.option("--fs", type=float, metavar="HZ", help="The rate of sources that state none.")
@click.option(
    "--read",
    multiple=True,
    metavar="KEY=VALUE",
    callback=options.split_pairs,
    help="Format option.",
)
@click.option("--dry-run", is_flag=True, help="Estimate size and time from a sample.")
@_worker_flags
@options.json_flag
def convert_command(
    source: str,
    destination: str,
    settings: dict[str, Any],
    fs: float | None,
    read: dict[str, str] | None,
    dry_run: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Add every file of SRC_DIR to the archive DST_DIR. Run it again to resume or to add more."""
    chosen, reading = Settings(**settings, threads=1), ReadOptions(None, fs, read)
    with Runner(jobs, scheduler) as runner:
        if dry_run:
            guess = estimate(source, destination, chosen, reading, runner.workers)
            text = (
                f"{guess.files:,} files of {size_text(guess.source_bytes)} would become about "
                f"{size_text(guess.estimated_bytes)} in about {guess.estimated_seconds:,.1f} s "
                f"on {guess.workers} workers, judging by {guess.sampled} of them."
            )
            show_json(asdict(guess)) if as_json else show(text)
            return _end(guess.errors)
        with _byte_bar("converting") as progress:
            summary = convert(source, destination, chosen, reading, runner, progress)
    show_json(asdict(summary)) if as_json else show("\n".join(_summary_lines(summary)))
    return _end(summary.errors)


def _summary_lines(summary: Summary) -> Iterator[str]:
    added = f"{summary.added_files:,} files, {size_text(summary.added_bytes)}"
    yield f"Run {summary.run} added {added}."
    yield (
        f"The archive holds {summary.records:,} records and restores "
        f"{size_text(summary.source_bytes)} from {size_text(summary.archive_bytes)}."
    )
    rows = [
        (
            name,
            f"{sizes['count']:,}",
            size_text(sizes["source_bytes"]),
            size_text(sizes["stored_bytes"]),
            f"{1 - sizes['stored_bytes'] / sizes['source_bytes']:.1%}"
            if sizes["source_bytes"]
            else "",
        )
        for name, sizes in summary.formats.items()
    ]
    yield from table(("format", "count", "source", "stored", "saving"), rows)
    if kept := summary.kept_as_bytes:
        yield "\nKept as bytes:"
        yield from (f"  {name}" for name in kept[:_NAMES_SHOWN])
        if len(kept) > _NAMES_SHOWN:
            yield f"  and {len(kept) - _NAMES_SHOWN:,} more, which --json lists"
    if summary.lossy:
        yield f"\n{_LOSSY}"


@command.command("verify")
@click.argument("archive", metavar="DST_DIR", type=click.Path())
@click.option("--quick", is_flag=True, help="Check the stored checksums only.")
@click.option("--against", metavar="SRC_DIR", help="Say which of these files are safe to delete.")
@click.option("--report", metavar="FILE", help="With --against: write a list for sha256sum -c.")
@options.force_flag
@_worker_flags
@options.json_flag
def verify_command(
    archive: str,
    quick: bool,
    against: str | None,
    report: str | None,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Decode everything, and check it against its SHA-256."""
    if (report and not against) or (quick and against):
        raise UsageError("--report needs --against, which decodes everything and so has no --quick")
    store, faults, proof = Store.existing(archive), list[str](), None
    with (
        Runner(jobs, scheduler) as runner,
        checked_catalog(store, faults) as catalog,
        _byte_bar("verifying") as bar,
    ):
        if against is None:
            found = verify(store, catalog, runner, quick=quick, progress=bar)
        else:
            found, proof = audit(store, catalog, runner, against, report, force, bar)
    found.errors += faults
    unsafe = [f"{path}: keep it: {why}" for path, why in proof.unsafe.items()] if proof else []
    if as_json:
        show_json(
            {
                "ok": not (found.errors or unsafe),
                **asdict(found),
                **(asdict(proof) if proof else {}),
            }
        )
    else:
        state = f"NOT whole, {len(found.damaged):,} members damaged" if found.errors else "whole"
        show(f"{archive}: {state}: {found.files:,} files{', by their checksums only' * quick}.")
        if found.lossy:
            show(_LOSSY)
        if proof:
            show(
                f"Safe to delete: {proof.safe_files:,} files. Paths to keep: {len(proof.unsafe):,}."
            )
            show(f"Archive digest: {proof.digest}")
    _end(found.errors + unsafe)


@command.command("restore")
@click.argument("archive", metavar="DST_DIR", type=click.Path())
@click.argument("output", metavar="OUT_DIR", type=click.Path())
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option(
    "--as-of", type=click.IntRange(1), metavar="RUN", help="The versions that this run had."
)
@options.force_flag
@_worker_flags
@options.json_flag
def restore_command(
    archive: str,
    output: str,
    patterns: tuple[str, ...],
    as_of: int | None,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Write the tree into OUT_DIR, or the folders, records and files that match a PATTERN."""
    store = Store.existing(archive)
    with Runner(jobs, scheduler) as runner, _byte_bar("restoring") as bar:
        done = restore(
            store, output, runner, patterns=patterns, as_of=as_of, overwrite=force, progress=bar
        )
    if done.lossy:
        warn(_LOSSY)
    text = f"Restored {done.files:,} files, {size_text(done.source_bytes)}, into {output}."
    show_json(asdict(done)) if as_json else show(text)
    _end(done.errors)


@command.command("reindex")
@click.argument("archive", metavar="DST_DIR", type=click.Path())
@click.option("-f", "--force", is_flag=True, help="Forget what the shards no longer hold whole.")
def reindex_command(archive: str, force: bool) -> None:
    """Rebuild the manifest from the shards."""
    for path in reindex(archive, force):
        warn(f"{path}: is no longer in the archive, or one of its versions is not")
    say(f"{archive}: the manifest is rebuilt")
