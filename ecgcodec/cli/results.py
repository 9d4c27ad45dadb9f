"""How `compare`, `plot` and `bench` hand over results: as tables, JSON or files."""

import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ecgcodec.cli.messages import say, show

if TYPE_CHECKING:
    from ecgcodec.quality.tables import Table


def show_table(table: "Table") -> None:
    """Print a table in aligned columns, and an empty line after it."""
    lines = [[cell.replace("\n", "\\n") for cell in row] for row in (table.columns, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    align = str.ljust if table.words else str.rjust
    show(table.title)
    for first, *rest in lines:
        show("  ".join([first.ljust(widths[0]), *map(align, rest, widths[1:])]).rstrip())
    show("")


def finite(value: Any) -> Any:
    """Return nested values with None for infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save(path: str, data: bytes, force: bool, inputs: Iterable[os.stat_result]) -> None:
    """Write a file that replaces none of `inputs`, and is no more readable than they are."""
    from ecgcodec.pipeline.outputs import NewFile

    with NewFile(path, inputs) as file:
        file.write(data)
        file.commit(overwrite=force)
    say(f"wrote {path}")
