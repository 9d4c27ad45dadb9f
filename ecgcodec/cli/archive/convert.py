"""`ecgcodec archive convert`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import click

from ecgcodec.archive.convert.estimate import estimate
from ecgcodec.archive.convert.run import Request, Summary, convert
from ecgcodec.archive.runners import Runner
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import LOSSY, byte_bar, end, parity_flag, some_names, worker_flags
from ecgcodec.cli.messages import counted, show, show_json, size_text, table
from ecgcodec.cli.options import OnePath
from ecgcodec.encode.settings import Settings
from ecgcodec.sources.formats import ReadOptions
from ecgcodec.storage.wrappers import is_wrapper


@click.command("convert")
@click.argument("source", metavar="SRC_DIR", type=OnePath())
@click.argument("destination", metavar="DST_DIR", type=OnePath())
@options.settings_flags
@click.option("--fs", type=float, metavar="HZ", help="The rate of sources that state none.")
@click.option(
    "--read",
    multiple=True,
    metavar="KEY=VALUE",
    callback=options.split_pairs,
    help="Format option.",
)
@click.option("--unpack", is_flag=True, help="Read zip, tar and gzip files as folders.")
@parity_flag
@click.option("--readmit", is_flag=True, help="Store files again that were erased.")
@click.option("--dry-run", is_flag=True, help="Estimate size and time from a sample.")
@worker_flags
@options.json_flag
def command(
    source: str,
    destination: str,
    settings: dict[str, Any],
    fs: float | None,
    read: dict[str, str] | None,
    unpack: bool,
    parity: float,
    readmit: bool,
    dry_run: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Add every file of SRC_DIR to the archive DST_DIR. Run it again to resume or to add more."""
    request = Request(
        Settings(**settings, threads=1), ReadOptions(None, fs, read), parity, unpack, readmit
    )
    with Runner(jobs, scheduler) as runner:
        if dry_run:
            guess = estimate(source, destination, request, runner.workers)
            text = (
                f"{counted(guess.files, 'file')} of {size_text(guess.source_bytes)} would become "
                f"about {size_text(guess.estimated_bytes)} in about {guess.estimated_seconds:,.1f} "
                f"s on {counted(guess.workers, 'worker')}, judging by {guess.sampled} of them."
            )
            show_json(asdict(guess)) if as_json else show(text)
            return end(guess.errors)
        with byte_bar("converting") as progress:
            summary = convert(source, destination, request, runner, progress)
    show_json(asdict(summary)) if as_json else show("\n".join(_summary_lines(summary, unpack)))
    return end(summary.errors)


def _summary_lines(summary: Summary, unpacked: bool) -> Iterator[str]:
    added = f"{counted(summary.added_files, 'file')}, {size_text(summary.added_bytes)}"
    yield f"Run {summary.run} added {added}."
    yield (
        f"The archive holds {counted(summary.records, 'record')} and restores "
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
    yield from some_names("Kept as bytes", summary.kept_as_bytes)
    if not unpacked and (wrappers := sum(map(is_wrapper, summary.kept_as_bytes))):
        yield f"\n{wrappers:,} of those are zip, tar or gzip files, which --unpack would open."
    yield from some_names("Left out, since they were erased", summary.erased)
    if summary.lossy:
        yield f"\n{LOSSY}"
