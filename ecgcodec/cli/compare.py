"""ecgcodec compare: what differs between two recordings."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any

import click

from ecgcodec.cli.messages import show, show_json
from ecgcodec.cli.options import clock_flag, force_flag, json_flag, reading_flags
from ecgcodec.cli.results import finite, save, show_table
from ecgcodec.quality.pictures import Times
from ecgcodec.storage.opening import shown_as

if TYPE_CHECKING:
    from ecgcodec.quality.comparison import Comparison

_CHANGED_BEATS_SHOWN = 10


@click.command()
@click.argument("original")
@click.argument("decoded")
@click.option("--report", metavar="FILE", help="Also write a self-contained HTML page.")
@click.option("--lead", metavar="NAME", help="The lead to measure beats on. Default: II.")
@click.option("--no-beats", is_flag=True, help="Leave out the worst beat and diagnostic fidelity.")
@click.option("--decompressor", metavar="NAME", help="For DECODED, if its codec stores points.")
@clock_flag
@reading_flags
@json_flag
@force_flag
def command(
    original: str,
    decoded: str,
    report: str | None,
    lead: str | None,
    no_beats: bool,
    decompressor: str | None,
    identifying: bool,
    reading: dict[str, Any],
    as_json: bool,
    force: bool,
) -> None:
    """Show how DECODED differs from ORIGINAL. Both may be of any format, .ecgz included."""
    from ecgcodec.quality.api import open_recording
    from ecgcodec.quality.comparison import Size, compare_pairing
    from ecgcodec.quality.pairs import pair_up
    from ecgcodec.quality.report import report_page
    from ecgcodec.storage.outputs import refuse_existing

    before, after = (
        open_recording(original, **reading),
        open_recording(decoded, decompressor, **reading),
    )
    inputs = [*before.files, *after.files]
    if report:
        refuse_existing(report, force, inputs)
    pairing = pair_up(before.recording, after.recording)
    comparison = compare_pairing(pairing, Size.of(before.recording, after.size), lead, not no_beats)
    times = Times(pairing.original.start_time if identifying else None)
    if report:
        names = os.path.basename(shown_as(original)), os.path.basename(shown_as(decoded))
        save(report, report_page(comparison, pairing, names, times).encode(), force, inputs)
    if as_json:
        show_json(_plain(comparison))
    else:
        _show(comparison, times)


def _plain(comparison: "Comparison") -> Any:
    values = dataclasses.asdict(comparison)
    for lead in values["leads"]:
        del lead["over_time"]
    return finite({"identical": comparison.identical, **values})


def _show(comparison: "Comparison", times: Times) -> None:
    from ecgcodec.quality import summary, tables

    for line in *summary.warnings(comparison), *summary.summary(comparison), "":
        show(line)
    shown = tables.lead_tables(comparison, times)
    if (fidelity := comparison.fidelity) and not comparison.identical:
        shown += tables.fidelity_tables(fidelity)
        if fidelity.changed_beats:
            shown.append(tables.changed_beats(fidelity, _CHANGED_BEATS_SHOWN, times))
    for table in shown:
        show_table(table)
