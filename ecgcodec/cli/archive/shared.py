"""Flags and messages that the archive's commands share."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import click

from ecgcodec.archive.parity.recovery import USUAL_PERCENT
from ecgcodec.cli import options
from ecgcodec.cli.messages import FAILURE, complain, progress_bar
from ecgcodec.cli.options import OnePath
from ecgcodec.errors import UsageError
from ecgcodec.progress import ByteProgress

LOSSY = "This archive is LOSSY: it does not hold the original samples."

_NAMES_SHOWN = 20


archive_argument = click.argument("archive", metavar="ARCHIVE", type=OnePath())
pattern_arguments = click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
exclude_flag = click.option("--exclude", multiple=True, metavar="PATTERN", help="Leave this out.")


def _percent(_ctx: object, _param: object, value: float) -> float:
    if not 0 <= value <= 100:  # click's own range lets NaN through.
        raise click.BadParameter("give a number from 0 to 100")
    return value


parity_flag = click.option(
    "--parity",
    type=float,
    callback=_percent,
    default=USUAL_PERCENT,
    metavar="PERCENT",
    help=f"Parity to mend damage from. Default: {USUAL_PERCENT:g}.",
)


def strip_flags(command: options.Command) -> options.Command:
    def with_strip(ctx: click.Context, _param: object, table: str | None) -> str | None:
        if table and ctx.params["strip"] is not True:
            raise UsageError("--map holds the pseudonyms of --strip; give that too")
        return table

    where = "With --strip: the table of pseudonyms. Default: beside the output."
    table = click.option("--map", "table", metavar="FILE", callback=with_strip, help=where)
    what = "Only recordings, without what identifies them, under pseudonyms."
    return click.option("--strip", is_flag=True, is_eager=True, help=what)(table(command))


def worker_flags(command: options.Command) -> options.Command:
    names, what = ("-j", "--jobs", "--threads", "jobs"), "Workers. Default: all cores."
    jobs = click.option(*names, type=click.IntRange(0), metavar="N", help=what)
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    return jobs(scheduler(command))


@contextmanager
def byte_bar(title: str) -> Iterator[ByteProgress]:
    bars: list[Callable[[float], None]] = []
    with ExitStack() as stack:

        def update(done: int, total: int) -> None:
            if not bars:
                bars.append(stack.enter_context(progress_bar(title, total, at_once=done < total)))
            bars[0](done / max(total, 1))

        yield update


def end(errors: Sequence[str]) -> None:
    for error in errors:
        complain(error)
    if errors:
        sys.exit(FAILURE)


def some_names(title: str, names: Sequence[str]) -> Iterator[str]:
    """Yield the lines of a list that may be long."""
    if names:
        yield f"\n{title}:"
        yield from (f"  {name}" for name in names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        yield f"  and {len(names) - _NAMES_SHOWN:,} more, which --json lists"


def stripped_note(table: str | None) -> str:
    if table is None:
        return ""
    return (
        f"\nOnly recordings are in it. {table} maps the pseudonyms: do not hand it over. "
        "An ECG itself can still identify a person."
    )
