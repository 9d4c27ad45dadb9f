"""The facts that a heading states, which each of its readers fills in."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from ecgcodec.recording import ArraySource, Kind, Segment, Signal
from ecgcodec_builtin.formats.shared.fields import lead_name
from ecgcodec_builtin.formats.text.heading.gains import Calibration
from ecgcodec_builtin.formats.text.heading.stamps import Stamp

TIME_NAME = re.compile(
    r"time|stamp|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|시간|elapsed|epoch|clock"
    r"|^(t|ts|date|sec\w*|ms|milli\w*|micros\w*|nanos\w*|min|minutes|hrs|hours|ticks?|tid|aika)$",
    re.I,
)
_TITLE = re.compile(r"[#%\[ ]*((?:lead )?[a-z]\w{0,9})[\]:\s]*", re.I)


@dataclass
class Heading:
    """Lists have an entry for each column. `rate_problem` says why a stated rate is not taken.

    With `times_from_start`, a column of times counts from `start_time`, and not from the first row.
    With `lists_channels`, the names and units are the channels', and none is that of any times.
    """

    names: list[str]
    units: list[str]
    kinds: list[Kind]
    charset: str = ""
    rate: Fraction | None = None
    rate_problem: str = ""
    start_time: Stamp = None
    times_from_start: bool = False
    lists_channels: bool = False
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


def title_of(line: str) -> str:
    """Return the signal that a line such as "# Lead II" or "[Resp]" names, or else ""."""
    name = lead_name(match[1]) if (match := _TITLE.fullmatch(line)) else ""
    return name if kind_by_name(name) is not Kind.UNKNOWN and name.upper() != "V" else ""
