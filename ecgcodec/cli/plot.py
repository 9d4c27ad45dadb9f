"""ecgcodec plot: a window of a recording on ECG paper."""

import os
from fractions import Fraction
from typing import Any

import click

from ecgcodec.cli.options import TIME, force_flag, reading_flags, split_names
from ecgcodec.cli.results import save


@click.command()
@click.argument("source")
@click.argument("second", required=False, metavar="[OVERLAY]")
@click.option(
    "-o", "--output", metavar="FILE", help="A .png, .svg or .pdf. Default: NAME.png here."
)
@click.option("--overlay", metavar="FILE", help="A second recording to draw over the first.")
@click.option("--start", type=TIME, default="0", help="Begin here.")
@click.option("--stop", type=TIME, help="End here. Default: ten seconds later.")
@click.option("--leads", metavar="A,B", callback=split_names, help="A row each, in this order.")
@click.option("--marks", is_flag=True, help="Mark the waves and labels of one lead's beats.")
@click.option("--lead", metavar="NAME", help="The lead to mark. Default: II, or the first ECG.")
@reading_flags
@force_flag
def command(
    source: str,
    second: str | None,
    output: str | None,
    overlay: str | None,
    start: Fraction,
    stop: Fraction | None,
    leads: list[str] | None,
    marks: bool,
    lead: str | None,
    reading: dict[str, Any],
    force: bool,
) -> None:
    """Draw SOURCE at 25 mm/s and 10 mm/mV. Only the window is read, however long the file."""
    from ecgcodec.errors import located
    from ecgcodec.quality.api import open_recording
    from ecgcodec.quality.paper import ecg_paper
    from ecgcodec.quality.pictures import picture_format, render
    from ecgcodec.sources.formats import stem_of
    from ecgcodec.storage.outputs import refuse_existing

    if second and overlay:
        raise click.UsageError("there is room for one overlay; name it once")
    output = output or f"{stem_of(source)}.png"
    kind = picture_format(output)
    paths = [path for path in (source, second or overlay) if path]
    opened = [open_recording(path, check=False, **reading) for path in paths]
    inputs = [status for each in opened for status in each.files]
    refuse_existing(output, force, inputs)
    names = os.path.basename(paths[0]), os.path.basename(paths[-1])
    if names[0] == names[1]:
        names = paths[0], paths[-1]
    with located(source):
        figure = ecg_paper(
            opened[0].recording,
            float(start),
            None if stop is None else float(stop),
            leads=leads,
            overlay=opened[1].recording if len(opened) > 1 else None,
            marked=lead or marks,
            title=os.path.basename(source),
            legend=names,
        )
    save(output, render(figure, kind), force, inputs)
