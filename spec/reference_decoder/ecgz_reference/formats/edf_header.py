"""formats/edf.md, "The samples of an embedded file": the fields of the header."""

import re
from dataclasses import dataclass
from fractions import Fraction

from ..refusal import Refused, limit, must

PADDING = b" \0\t\r\n"
NUMBER = re.compile(rb"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?0*\d{1,2})?")
ANNOTATION_LABELS = (b"edf annotations", b"bdf annotations")


@dataclass
class Slot:
    """A signal's share of each record. `start` and `stop` are in bytes."""

    annotations: bool
    count: int
    start: int
    stop: int


@dataclass
class Head:
    """What the samples need of a header. A stated value that is no integer is 0."""

    size: int
    item_size: int
    stated_size: int
    stated_records: int
    marked_discontinuous: bool
    duration: Fraction
    slots: list[Slot]

    @property
    def record_size(self) -> int:
        """The bytes in a record."""
        return self.slots[-1].stop if self.slots else 0


def read_head(file: bytes) -> Head:
    """Parse the header at the start of a file."""
    n = natural(file[252:256], "number of signals")
    size = 256 * (n + 1)
    must(size <= len(file), "an embedded EDF file ends in its header")
    item_size = 3 if file[0] == 255 else 2
    slots = []
    start = 0
    for label, field in zip(row(file, 256, 16, n), row(file, 256 + 216 * n, 8, n), strict=True):
        count = natural(field, "count of samples")
        stop = start + count * item_size
        slots.append(Slot(label.strip(PADDING).lower() in ANNOTATION_LABELS, count, start, stop))
        start = stop
    return Head(
        size=size,
        item_size=item_size,
        stated_size=integer(file[184:192]) or 0,
        stated_records=integer(file[236:244]) or 0,
        marked_discontinuous=file[192:236].strip(PADDING).startswith((b"EDF+D", b"BDF+D")),
        duration=read_duration(file[244:252]),
        slots=slots,
    )


def row(file: bytes, start: int, width: int, n: int) -> list[bytes]:
    """Give one field of each signal."""
    return [file[at : at + width] for at in range(start, start + width * n, width)]


def number(field: bytes) -> Fraction | None:
    """Give the exact value of a field, if it is a number."""
    text = field.strip(PADDING).replace(b",", b".")
    return Fraction(text.decode()) if NUMBER.fullmatch(text) else None


def integer(field: bytes) -> int | None:
    """Give the value of a field, if it is a whole number."""
    value = number(field)
    return int(value) if value is not None and value.denominator == 1 else None


def natural(field: bytes, what: str) -> int:
    """Give the value of a field that must be a whole number from 0 up."""
    value = integer(field)
    if value is None or value < 0:
        raise Refused("damaged", f"an embedded EDF header has an invalid {what}")
    return value


def read_duration(field: bytes) -> Fraction:
    """Give `duration`. An exponent can take it past any rate that a track could state."""
    duration = max(number(field) or Fraction(0), Fraction(0))
    limit(max(duration.as_integer_ratio()), 2**64 - 1, "in a term of an EDF record's duration")
    return duration
