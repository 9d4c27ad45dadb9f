"""`ecgcodec archive restore`."""

from dataclasses import asdict

import click

from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.restoring.restore import Handover, restore
from ecgcodec.archive.runners import Runner
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import (
    LOSSY,
    archive_argument,
    byte_bar,
    end,
    exclude_flag,
    pattern_arguments,
    strip_flags,
    stripped_note,
    worker_flags,
)
from ecgcodec.cli.messages import counted, show, show_json, size_text
from ecgcodec.cli.options import OnePath
from ecgcodec.decode.restore import exporter
from ecgcodec.errors import warn
from ecgcodec.registry.discovery import policy


@click.command("restore")
@archive_argument
@click.argument("output", metavar="OUT_DIR", type=OnePath())
@pattern_arguments
@exclude_flag
@click.option(
    "--as-of", type=click.IntRange(1), metavar="RUN", help="The versions that this run had."
)
@click.option("--to", metavar="FORMAT", help="Export the recordings, as `decode --to` does.")
@strip_flags
@options.force_flag
@worker_flags
@options.json_flag
def command(
    archive: str,
    output: str,
    patterns: tuple[str, ...],
    exclude: tuple[str, ...],
    as_of: int | None,
    to: str | None,
    strip: bool,
    table: str | None,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Write the tree into OUT_DIR, or the folders, records and files that match a PATTERN."""
    handover = None
    if to or strip:
        handover = Handover(str(exporter(to or str(policy().EXPORT)).id), strip, table)
    store, chosen = open_store(archive), Patterns(patterns, exclude)
    with Runner(jobs, scheduler) as runner, byte_bar("restoring") as bar:
        done = restore(
            store,
            output,
            runner,
            patterns=chosen,
            as_of=as_of,
            overwrite=force,
            handover=handover,
            progress=bar,
        )
    if done.lossy:
        warn(LOSSY)
    text = f"Restored {counted(done.files, 'file')}, {size_text(done.source_bytes)}, into {output}."
    show_json(asdict(done)) if as_json else show(text + stripped_note(done.pseudonyms))
    end(done.errors)
