"""`ecgcodec archive list`."""

import csv
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from types import SimpleNamespace
from typing import Any

import click

from ecgcodec.archive import listing
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.runners import Runner
from ecgcodec.cli import options
from ecgcodec.cli.archive.shared import archive_argument, pattern_arguments, worker_flags
from ecgcodec.cli.messages import printable, size_text, table
from ecgcodec.errors import UsageError, warn

_ROWS_A_TABLE = 10_000
_HEADINGS = {"fs": "Hz", "duration": "seconds", "source_bytes": "source", "stored_bytes": "stored"}


@click.command("list")
@archive_argument
@pattern_arguments
@click.option("--format", metavar="NAME", help="Only records of this source format.")
@click.option("--fs", type=float, metavar="HZ", help="Only those at this rate.")
@click.option("--leads", type=click.IntRange(0), metavar="N", help="Only those with N ECG leads.")
@click.option("--min-duration", type=options.TIME, help="Only those at least this long.")
@click.option("--patient", metavar="ID", help="Only those of this patient.")
@click.option("--identifying", is_flag=True, help="Show ids, names and dates too.")
@click.option("--files", is_flag=True, help="List every file instead of the records.")
@options.json_flag
@click.option("--csv", "as_csv", is_flag=True, help="Report as CSV.")
@worker_flags
def command(
    archive: str,
    patterns: tuple[str, ...],
    identifying: bool,
    files: bool,
    as_json: bool,
    as_csv: bool,
    jobs: int | None,
    scheduler: str | None,
    **filters: Any,
) -> None:
    """Show each record's format, leads, rate, duration, size and loss, without decoding it."""
    if as_json and as_csv:
        raise UsageError("--json and --csv ask for different things; give one")
    if files and any(value is not None for value in filters.values()):
        raise UsageError("--files takes patterns, but the other filters are for records")
    store, chosen = open_store(archive), Patterns(patterns)
    with Runner(jobs, scheduler) as runner, listing.opened(store, runner, not files) as catalog:
        if files:
            columns, rows = listing.FILE_COLUMNS, listing.files(catalog, chosen)
        else:
            columns = listing.COLUMNS + listing.IDENTIFYING * identifying
            rows = listing.records(catalog, listing.Filter(chosen, **filters), identifying)
        pieces = _json(rows) if as_json else _csv(rows, columns) if as_csv else _table(rows)
        sys.stdout.writelines(pieces)
    for message in chosen.unused(store.name):
        warn(message)


def _json(rows: Iterable[listing.Row]) -> Iterator[str]:
    yield "["
    yield from (f"{',' if number else ''}\n{json.dumps(row)}" for number, row in enumerate(rows))
    yield "\n]\n"


def _csv(rows: Iterable[listing.Row], columns: Sequence[str]) -> Iterator[str]:
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\n")
    for cells in chain([columns], (row.values() for row in rows)):
        writer.writerow(";".join(cell) if isinstance(cell, list) else cell for cell in cells)
        yield printable(lines.pop())


def _table(rows: Iterable[listing.Row]) -> Iterator[str]:
    shown = map(_cells, rows)
    while batch := list(islice(shown, _ROWS_A_TABLE)):
        yield from (
            f"{line}\n"
            for line in table(list(batch[0]), (list(row.values()) for row in batch))
            if line
        )


def _cells(row: listing.Row) -> dict[str, str]:
    hidden = "lead_names", "sha256", *["lossy"] * ("loss" in row)
    return {
        _HEADINGS.get(key, key.replace("_", " ")): _cell(key, value)
        for key, value in row.items()
        if key not in hidden
    }


def _cell(key: str, value: Any) -> str:
    if value is None or value is False:
        return "-"
    if key.endswith("bytes"):
        return size_text(value)
    return f"{value:g}" if isinstance(value, float) else str(value)
