"""What every command says on stderr, and how it ends."""

import json
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import reduce
from typing import Any

import click

from ecgcodec.errors import EcgCodecError, EcgCodecWarning, UsageError

FAILURE, USAGE = 1, 2
# A bar that would only flicker is never shown, which also spares importing rich.
_BAR_AFTER_SECONDS = 0.7
_unmentioned: list[str] = []


def printable(text: object) -> str:
    """Escape what could drive a terminal, since names and labels come from files."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


@contextmanager
def unmentioned(folder: str) -> Iterator[None]:
    """Leave a temporary folder out of the paths in messages."""
    _unmentioned.append(folder)
    try:
        yield
    finally:
        _unmentioned.remove(folder)


def as_shown(message: object) -> str:
    return reduce(lambda text, folder: text.replace(folder, ""), _unmentioned, str(message))


def say(message: object) -> None:
    """Write one message to stderr, in one piece, since several threads may speak."""
    print(f"{printable(as_shown(message))}\n", end="", file=sys.stderr, flush=True)


def show(text: object) -> None:
    """Write a result to stdout."""
    click.echo(printable(text))


def show_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size_text(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if abs(count) < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}"


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"ecgcodec: {record.getMessage()}")


@contextmanager
def reporting() -> Iterator[None]:
    """Print warnings and errors as single lines."""
    logger, notices, seen = logging.getLogger("ecgcodec"), _Notices(), set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"ecgcodec: warning: {message}")

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", EcgCodecWarning)
        warnings.showwarning = show_warning
        logger.setLevel(logging.INFO)
        logger.addHandler(notices)
        stack.callback(logger.removeHandler, notices)
        try:
            yield
        except BrokenPipeError:
            raise
        except (EcgCodecError, OSError, MemoryError) as error:
            complain(error)
            sys.exit(USAGE if isinstance(error, UsageError) else FAILURE)


def complain(error: BaseException | str) -> None:
    say(f"ecgcodec: error: {str(error) or 'out of memory'}")


@contextmanager
def progress_bar(
    title: str, total_bytes: int | None = None, *, at_once: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yield a function to tell the share done. Long work gets a bar, on a terminal only."""
    began, bars = time.monotonic() - at_once * _BAR_AFTER_SECONDS, list[Any]()
    total = total_bytes or 1

    with ExitStack() as stack:

        def update(share: float) -> None:
            if not bars and sys.stderr.isatty() and time.monotonic() - began > _BAR_AFTER_SECONDS:
                bars.append(stack.enter_context(_rich_bar(with_rate=bool(total_bytes))))
                bars[0].add_task(printable(title), total=total)
            for bar in bars:
                bar.update(bar.task_ids[0], completed=share * total)

        yield update


def _rich_bar(with_rate: bool) -> Any:
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        *([progress.TransferSpeedColumn()] if with_rate else []),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Yield a blank line and a table, its first column to the left and the others to the right."""
    cells = [list(headings), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    yield ""
    for first, *others in cells:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
