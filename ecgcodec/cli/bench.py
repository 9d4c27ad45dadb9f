"""ecgcodec bench: every codec on the user's own files, beside FLAC and zip."""

import dataclasses
import math
import sys
from typing import TYPE_CHECKING, Any

import click

from ecgcodec.cli.messages import FAILURE, complain, progress_bar, show, show_json
from ecgcodec.cli.options import TIME, force_flag, json_flag, reading_flags, split_names
from ecgcodec.cli.results import finite, save, show_table

if TYPE_CHECKING:
    from ecgcodec.quality.bench_result import BenchResult


def _numbers(_ctx: object, _param: object, value: str | None) -> list[float] | None:
    if value is None or value == "none":
        return None if value is None else []
    try:
        numbers = [float(part) for part in value.split(",")]
    except ValueError:
        numbers = []
    if not numbers or not all(0 < number < math.inf for number in numbers):
        raise click.BadParameter("give numbers above 0, such as 2,5,9")
    return sorted(set(numbers))


def _codecs(_ctx: object, _param: object, values: tuple[str, ...]) -> list[str] | None:
    """After NAME:KEY=VALUE, a further KEY=VALUE is another option of the same codec."""
    codecs: list[str] = []
    for part in (part.strip() for value in values for part in value.split(",")):
        if codecs and "=" in part.partition(":")[0]:
            codecs[-1] += f",{part}"
        else:
            codecs.append(part)
    return codecs or None


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--codecs",
    multiple=True,
    metavar="NAME[:KEY=VALUE],...",
    callback=_codecs,
    help="`auto` lets the bound choose. Default: all installed.",
)
@click.option(
    "--prdn",
    metavar="P,Q",
    callback=_numbers,
    help="Bounds for the lossy codecs. Default: 5. `none` leaves them to their options.",
)
@click.option("--prd", metavar="P,Q", callback=_numbers, help="Likewise.")
@click.option("--rms", metavar="E,F", callback=split_names, help="Likewise, in counts or as 10uV.")
@click.option("--max-error", metavar="E,F", callback=split_names, help="Likewise.")
@click.option("--ratio", metavar="R,S", callback=_numbers, help="Likewise.")
@click.option("--leads", metavar="A,B", callback=split_names, help="Names, or positions from 0.")
@click.option("--start", type=TIME, help="Begin each record here.")
@click.option("--stop", type=TIME, help="End each record here.")
@click.option("--fidelity", is_flag=True, help="Also compare beats, labels and intervals.")
@click.option("--records", "by_record", is_flag=True, help="Also show a line for each record.")
@click.option("--plot", metavar="FILE", help="Write a rate-distortion plot: .png, .svg or .pdf.")
@click.option("--measure", default="prdn", help="What to plot against rate: a column of --csv.")
@click.option("--csv", "as_csv", is_flag=True, help="Report the summary, or with --records those.")
@reading_flags
@json_flag
@force_flag
def command(
    files: tuple[str, ...],
    leads: list[str] | None,
    by_record: bool,
    plot: str | None,
    measure: str,
    as_csv: bool,
    reading: dict[str, Any],
    as_json: bool,
    force: bool,
    **keywords: Any,
) -> None:
    """Compare codecs on FILES: whole-file sizes, errors, and CPU time warm and on one thread."""
    from ecgcodec.quality.bench_result import bench
    from ecgcodec.quality.bench_summary import MEASURES
    from ecgcodec.quality.pictures import picture_format, render
    from ecgcodec.storage.outputs import refuse_existing

    if as_json and as_csv:
        raise click.UsageError("--json and --csv ask for different things; give one")
    if measure not in MEASURES:
        raise click.BadParameter(f"choose from: {', '.join(MEASURES)}", param_hint="--measure")
    kind = picture_format(plot) if plot else ""
    if plot:
        refuse_existing(plot, force)
    chosen = [int(lead) if lead.isdecimal() else lead for lead in leads or ()] or None
    keywords["fidelity"] |= measure.endswith(("kept", "ms"))
    with progress_bar("bench") as progress:
        result = bench(files, leads=chosen, progress=progress, **keywords, **reading)
    for message in result.unread.values():
        complain(message)
    if plot and result.records:
        save(plot, render(result.plot(measure), kind), force, result._inputs)
    if as_json:
        names = "summary", "records"
        plain = {name: list(map(dataclasses.asdict, getattr(result, name))) for name in names}
        show_json(finite(plain | {"unread": result.unread, "versions": result.versions}))
    elif as_csv:
        show(result.to_csv(records=by_record).rstrip("\n"))
    elif result.records:
        _show(result, by_record)
    if result.unread:
        sys.exit(FAILURE)


def _show(result: "BenchResult", by_record: bool) -> None:
    from ecgcodec.quality.bench_summary import record_table, summary_tables

    for table in summary_tables(result.summary) + [record_table(result.records)] * by_record:
        show_table(table)
    for row in result.records:
        if row.failure:
            show(f"{row.codec} failed on {row.record}: {row.failure}")
    show("Bits and times are per sample. Ratio is over all records; Mean and Median are by record.")
    show("RMS and the largest error are in counts. QS is the ratio over the PRD.")
    show(", ".join(f"{name} {version}" for name, version in result.versions.items()))
