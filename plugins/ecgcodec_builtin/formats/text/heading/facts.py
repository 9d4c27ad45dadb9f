"""The facts that a heading states, which each of its readers fills in."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from ecgcodec.recording import ArraySource, Kind, Segment, Signal
from ecgcodec_builtin.formats.text.heading.gains import Calibration
from ecgcodec_builtin.formats.text.heading.stamps import Stamp


@dataclass
class Heading:
    """Lists have an entry for each column. `rate_problem` says why a stated rate is not taken.

    With `times_from_start`, a column of times counts from `start_time`, and not from the first row.
    """

    names: list[str]
    units: list[str]
    kinds: list[Kind]
    charset: str = ""
    rate: Fraction | None = None
    rate_problem: str = ""
    start_time: Stamp = None
    times_from_start: bool = False
    calibration: Calibration = field(default_factory=Calibration)
    comments: list[str] = field(default_factory=list)

    @staticmethod
    def blank(columns: int, charset: str = "") -> "Heading":
        return Heading([""] * columns, [""] * columns, [Kind.UNKNOWN] * columns, charset)

    def name_columns(self, names: list[Any]) -> None:
        self.names = [*map(str, names), *self.names[len(names) :]][: len(self.names)]


@lru_cache(maxsize=1024)
def kind_by_name(name: str) -> Kind:
    """Return the kind that a signal of this name would have."""
    nothing = ArraySource(np.empty((1, 0), np.int32))
    return Signal(name=name, rate=Fraction(1), segments=(Segment(0, 0),), source=nothing).kind
