"""How `compare`, `plot` and `bench` hand over results: as tables, JSON or files."""

import math
import os
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ecgcodec.cli.messages import say, show, table

if TYPE_CHECKING:
    from ecgcodec.quality.tables import Table


def show_table(titled: "Table") -> None:
    """Print a table under its title, and an empty line after it."""
    _, *lines = table(titled.columns, titled.rows)
    show("\n".join([titled.title, *lines, *textwrap.wrap(titled.note, 96), ""]))


def finite(value: Any) -> Any:
    """Return nested values with None for infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save(path: str, data: bytes, force: bool, inputs: Iterable[os.stat_result]) -> None:
    """Write a file that replaces none of `inputs`, and is no more readable than they are."""
    from ecgcodec.storage.outputs import NewFile

    with NewFile(path, inputs) as file:
        file.write(data)
        file.commit(overwrite=force)
    say(f"wrote {path}")
