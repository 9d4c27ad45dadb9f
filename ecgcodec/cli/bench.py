"""ecgcodec bench: every codec on the user's own files, beside FLAC and zip."""

import dataclasses
import math
import os
import sys
from typing import TYPE_CHECKING, Any

import click

from ecgcodec.cli.messages import FAILURE, complain, progress_bar, show, show_json
from ecgcodec.cli.options import force_flag, json_flag, reading_flags, split_names
from ecgcodec.cli.results import finite, save, show_table

if TYPE_CHECKING:
    from ecgcodec.quality.bench import Row
    from ecgcodec.quality.bench_summary import Summary


def _percentages(_ctx: object, _param: object, value: str) -> list[float]:
    try:
        numbers = [float(part) for part in value.split(",")]
    except ValueError:
        numbers = []
    if not numbers or not all(0 < number < math.inf for number in numbers):
        raise click.BadParameter("give percentages above 0, such as 2,5,9")
    return sorted(set(numbers))


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--codecs", metavar="A,B", callback=split_names, help="Default: all installed.")
@click.option(
    "--prdn",
    "prdns",
    default="5",
    metavar="P,Q",
    callback=_percentages,
    help="The distortions, in percent, at which lossy codecs are compared. Default: 5.",
)
@click.option("--records", "by_record", is_flag=True, help="Also show a line for each record.")
@click.option("--plot", metavar="FILE", help="Write a rate-distortion plot: .png, .svg or .pdf.")
@reading_flags
@json_flag
@force_flag
def command(
    files: tuple[str, ...],
    codecs: list[str] | None,
    prdns: list[float],
    by_record: bool,
    plot: str | None,
    reading: dict[str, Any],
    as_json: bool,
    force: bool,
) -> None:
    """Compare codecs on FILES: whole-file sizes, and CPU time warm and on one thread."""
    from ecgcodec.errors import EcgCodecError
    from ecgcodec.quality.api import open_recording
    from ecgcodec.quality.bench import Bench, entrants
    from ecgcodec.quality.bench_summary import rate_distortion, summarise, versions
    from ecgcodec.quality.pictures import picture_format, render
    from ecgcodec.storage.outputs import refuse_existing

    kind = picture_format(plot) if plot else ""
    if plot:
        refuse_existing(plot, force)
    bench = Bench(entrants(codecs, prdns))
    rows: list[Row] = []
    inputs: list[os.stat_result] = []
    unread = {}
    with progress_bar("bench") as progress:
        for path in dict.fromkeys(files):
            try:
                opened = open_recording(path, **reading)
                inputs += opened.files
                for row in bench.run(path, opened.recording):
                    rows.append(row)
                    progress(len(rows) / len(bench.field) / len(files))
            except EcgCodecError as error:
                complain(error)
                unread[path] = str(error)
    summaries = [summarise(entrant, rows) for entrant in bench.field] if rows else []
    if plot and rows:
        save(plot, render(rate_distortion(summaries), kind), force, inputs)
    if as_json:
        tables: dict[str, list[Any]] = {"summary": summaries, "records": rows}
        plain = {key: list(map(dataclasses.asdict, table)) for key, table in tables.items()}
        show_json(finite(plain | {"unread": unread, "versions": versions(summaries)}))
    elif rows:
        _show(summaries, rows, by_record)
    if unread:
        sys.exit(FAILURE)


def _show(summaries: list["Summary"], rows: list["Row"], by_record: bool) -> None:
    from ecgcodec.quality.bench_summary import record_table, summary_tables, versions

    for table in summary_tables(summaries) + [record_table(rows)] * by_record:
        show_table(table)
    for row in rows:
        if row.failure:
            show(f"{row.codec} failed on {row.record}: {row.failure}")
    show("Bits and times are per sample. Ratio is over all records; Mean and Median are by record.")
    show(", ".join(f"{name} {version}" for name, version in versions(summaries).items()))
