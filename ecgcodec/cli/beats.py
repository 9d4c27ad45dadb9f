"""ecgcodec beats: the waves, intervals and label of every beat."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

import click

import ecgcodec
from ecgcodec.cli.messages import printable, say, table
from ecgcodec.cli.options import TIME, force_flag, json_flag, reading_flags
from ecgcodec.recording.recording import files_of
from ecgcodec.storage.opening import shown_as

Rows = Iterable[dict[str, Any]]

_BATCH_ROWS = 4096
_PLUGIN = "NAME[:KEY=VALUE]"
_BY_SUFFIX = {".csv": "csv", ".json": "json", ".txt": "table"}
_COLUMNS = {
    "time_s": ("time s", ".3f"),
    "label": ("label", ""),
    "rr_ms": ("RR ms", ".0f"),
    "heart_rate_bpm": ("bpm", ".0f"),
    "pr_ms": ("PR ms", ".0f"),
    "qrs_ms": ("QRS ms", ".0f"),
    "qt_ms": ("QT ms", ".0f"),
    "qtc_ms": ("QTc ms", ".0f"),
    "r_amplitude": ("R {unit}", ".3f"),
    "st_level": ("ST {unit}", ".3f"),
}


@click.command()
@click.argument("source")
@click.option("-o", "--output", metavar="FILE", help="Write here instead of to stdout.")
@click.option(
    "--to",
    type=click.Choice(["table", "csv", "json", "wfdb"]),
    help="Default: a table, or by the output's suffix: .txt, .csv, .json, any other is WFDB.",
)
@click.option("--lead", metavar="NAME", help="The lead to measure. Default: II, or the first ECG.")
@click.option("--start", type=TIME, help="Begin here. Positions still count from the start.")
@click.option("--stop", type=TIME, help="End here.")
@click.option("--detector", default="default", metavar=_PLUGIN, help="From `ecgcodec plugins`.")
@click.option("--delineator", default="default", metavar=_PLUGIN, help="Likewise.")
@click.option("--classifier", default="aami", metavar=_PLUGIN, help="Likewise. Default: aami.")
@click.option("--weights", metavar="FILE", help="The classifier's, from `ecgcodec train`.")
@reading_flags
@json_flag
@force_flag
def command(
    source: str,
    output: str | None,
    to: str | None,
    lead: str | None,
    start: Fraction | None,
    stop: Fraction | None,
    reading: dict[str, Any],
    as_json: bool,
    force: bool,
    **plugins: Any,
) -> None:
    """Measure and label every beat. This is no medical device."""
    from ecgcodec.analysis import tables
    from ecgcodec.analysis.leads import leads_of
    from ecgcodec.analysis.measurement import BEAT
    from ecgcodec.analysis.window import beats_around
    from ecgcodec.errors import located
    from ecgcodec.recording.history import warn_of_history
    from ecgcodec.recording.windows import position
    from ecgcodec.registry import ClassifierPlugin, choose
    from ecgcodec.storage.outputs import NewFile, refuse_existing

    to = _form(to, as_json, output)
    inputs = [
        os.stat(path) for path in (source, plugins["weights"]) if path and os.path.isfile(path)
    ]
    recording = ecgcodec.read(source, **reading)
    inputs += files_of(recording)
    source = shown_as(source)
    if output:
        refuse_existing(output, force, inputs)
    with located(source):
        leads = leads_of(recording, None, lead)
        main = leads.positions[0]
        recording.window(start, stop)  # Refuses a window that is not in the recording.
        begin, end = start or Fraction(0), Fraction(recording.duration) if stop is None else stop
    first, last = (position(time, recording.signals[main].rate) for time in (begin, end))
    counts = []

    def parts() -> Iterator[Any]:
        with located(source):
            for beats in beats_around(recording, main, float(begin), float(end), **plugins):
                inside = beats[(beats["sample"] >= first) & (beats["sample"] < last)]
                counts.append(len(inside))
                yield inside

    # A week has most of a million beats, so they are written as they are found.
    rows = (row for beats in parts() for row in tables.plain_rows(beats))
    pieces: Iterable[bytes]
    if to == "wfdb":
        labels = choose(ClassifierPlugin, plugins["classifier"])[0].labels
        pieces = [tables.annotation_file(parts(), labels, recording, main)]
    elif to == "table":
        pieces = map(str.encode, _table(rows, leads.unit, float(end)))
    else:
        pieces = map(str.encode, _json(rows) if to == "json" else _csv(rows, BEAT.names or ()))
    if output:
        with NewFile(output, inputs) as file:
            for piece in pieces:
                file.write(piece)
            file.commit(overwrite=force)
    else:
        for piece in pieces:
            click.echo(piece.decode(), nl=False)
    warn_of_history(source, recording.history)
    form = f"; {output} is a WFDB annotation file" if to == "wfdb" else ""
    say(f"{source}: {sum(counts)} beats, measured on lead {leads.name}{form}")


def _form(to: str | None, as_json: bool, output: str | None) -> str:
    if as_json and to not in (None, "json"):
        raise click.UsageError(f"--json and --to {to} ask for different things; give one")
    if to == "wfdb" and not output:
        raise click.UsageError(
            "a WFDB annotation file is binary; name it with -o, such as 100.beats"
        )
    if as_json or to or not output:
        return "json" if as_json else to or "table"
    return _BY_SUFFIX.get(os.path.splitext(output)[1].lower(), "wfdb")


def _batches(rows: Rows) -> Iterator[list[dict[str, Any]]]:
    """The first, even if it is empty, comes before any output, and so does a plugin's error."""
    rest = iter(rows)
    yield list(islice(rest, _BATCH_ROWS))
    while batch := list(islice(rest, _BATCH_ROWS)):
        yield batch


def _json(rows: Rows) -> Iterator[str]:
    for number, batch in enumerate(_batches(rows)):
        yield ("," if number else "[") + ",".join(f"\n{json.dumps(row)}" for row in batch)
    yield "\n]\n"


def _csv(rows: Rows, names: Sequence[str]) -> Iterator[str]:
    for number, batch in enumerate(_batches(rows)):
        text = io.StringIO()
        writer = csv.DictWriter(text, names, lineterminator="\n")
        if not number:
            writer.writeheader()
        writer.writerows(batch)
        yield text.getvalue()


def _table(rows: Rows, unit: str, end_s: float) -> Iterator[str]:
    headings = [printable(title.format(unit=unit)) for title, _ in _COLUMNS.values()]
    headings[0] = headings[0].ljust(len(f"{end_s:.3f}"))
    for number, batch in enumerate(_batches(rows)):
        cells = (
            [
                "-" if row[name] is None else format(row[name], form)
                for name, (_, form) in _COLUMNS.items()
            ]
            for row in batch
        )
        yield "".join(f"{line}\n" for line in list(table(headings, cells))[2 if number else 1 :])
