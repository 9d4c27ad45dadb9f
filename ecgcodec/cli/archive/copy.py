"""`ecgcodec archive copy`."""

from dataclasses import asdict
from typing import Any

import click

from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.upkeep.copy import Request, copy
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import (
    LOSSY,
    archive_argument,
    end,
    exclude_flag,
    parity_flag,
    pattern_arguments,
    strip_flags,
    stripped_note,
    worker_flags,
)
from ecgcodec.cli.messages import counted, show, show_json, size_text
from ecgcodec.cli.options import OnePath
from ecgcodec.encode.settings import Settings


@click.command("copy")
@archive_argument
@click.argument("destination", metavar="NEW", type=OnePath())
@pattern_arguments
@exclude_flag
@options.settings_flags
@strip_flags
@parity_flag
@worker_flags
@options.json_flag
def command(
    archive: str,
    destination: str,
    patterns: tuple[str, ...],
    exclude: tuple[str, ...],
    settings: dict[str, Any],
    strip: bool,
    table: str | None,
    parity: float,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Make the archive NEW of all or a part, perhaps at another level or with a bound."""
    request = Request(
        Patterns(patterns, exclude), Settings(**settings, threads=1), parity, strip, table
    )
    with Runner(jobs, scheduler) as runner:
        done = copy(open_store(archive), destination, request, runner)
    text = (
        f"{destination} holds {counted(done.records, 'record')} in "
        f"{size_text(done.archive_bytes)}. Members copied as they are: {done.copied:,}. "
        f"Encoded anew: {done.encoded:,}."
    )
    text += stripped_note(done.pseudonyms) + f"\n{LOSSY}" * done.lossy
    show_json(asdict(done)) if as_json else show(text)
    end(done.errors)
