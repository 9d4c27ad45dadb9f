"""ecgcodec plot: a window of a recording on ECG paper."""

import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import click

from ecgcodec.cli.messages import progress_bar
from ecgcodec.cli.options import TIME, clock_flag, force_flag, reading_flags, split_names
from ecgcodec.cli.results import save
from ecgcodec.storage.opening import shown_as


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
@click.option("--compact", is_flag=True, help="Half an hour of one lead on a page, a minute a row.")
@clock_flag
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
    compact: bool,
    identifying: bool,
    reading: dict[str, Any],
    force: bool,
) -> None:
    """Draw SOURCE at 25 mm/s and 10 mm/mV. Only the window is read, however long the file.

    A long window in a .pdf goes on as many pages as it needs.
    """
    from ecgcodec.errors import located
    from ecgcodec.quality.api import open_recording
    from ecgcodec.quality.pages import Plot
    from ecgcodec.quality.pictures import picture_format, render, render_pages
    from ecgcodec.sources.formats import stem_of
    from ecgcodec.storage.outputs import refuse_existing

    if second and overlay:
        raise click.UsageError("there is room for one overlay; name it once")
    if compact and (marks or lead):
        raise click.UsageError("--compact has no room for marks; leave one of them out")
    paths, source = [path for path in (source, second or overlay) if path], shown_as(source)
    output = output or f"{stem_of(source)}.png"
    kind = picture_format(output)
    opened = [open_recording(path, check=False, **reading) for path in paths]
    inputs = [status for each in opened for status in each.files]
    refuse_existing(output, force, inputs)
    names = os.path.basename(source), os.path.basename(last := shown_as(paths[-1]))
    if names[0] == names[1]:
        names = source, last
    over = opened[1].recording if len(opened) > 1 else None
    title = os.path.basename(source)
    plot = Plot(opened[0].recording, over, leads, lead or marks, title, names, identifying, compact)
    with located(source), progress_bar(title) as progress:
        spans = plot.spans(float(start), None if stop is None else float(stop))

        def pages() -> Iterator[Any]:
            for number, span in enumerate(spans):
                progress(number / len(spans))
                yield plot.figure(*span)

        if kind == "pdf":
            data = render_pages(pages())
        elif compact and len(spans) > 1:
            raise click.UsageError(f"this takes {len(spans)} pages; write a .pdf with -o")
        else:
            data = render(plot.figure(spans[0][0], spans[-1][1]), kind)
    save(output, data, force, inputs)
