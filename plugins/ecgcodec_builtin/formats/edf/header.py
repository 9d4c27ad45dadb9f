"""The header of an EDF or BDF file (Kemp and others 1992; Kemp and Olivan 2003)."""

import datetime as dt
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, Patient
from ecgcodec_builtin.formats.shared.fields import moment_of, month_of, number_of, text_of
from ecgcodec_builtin.formats.shared.patients import patient_of

FIXED_BYTES = 256
RECORDING_FIELD = slice(88, 168)
SLOT_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


class Slot(NamedTuple):
    """The fields of one signal, as text."""

    label: str
    transducer: str
    unit: str
    physical_min: str
    physical_max: str
    digital_min: str
    digital_max: str
    prefiltering: str
    samples: str
    reserved: str

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    raw: bytes
    slots: tuple[Slot, ...]
    counts: tuple[int, ...]

    @property
    def item(self) -> str:
        return "<i3" if self.raw[0] == 0xFF else "<i2"

    @property
    def stated_bytes(self) -> int | None:
        return whole(text_of(self.raw[184:192]))

    @property
    def discontinuous(self) -> bool:
        return self.raw[192:236].strip()[3:5] == b"+D"

    @property
    def stated_records(self) -> int | None:
        return whole(text_of(self.raw[236:244]))

    @property
    def duration(self) -> Fraction:
        """The seconds in a record, or 0 where that is unknown."""
        return max(number_of(text_of(self.raw[244:252])) or Fraction(0), Fraction(0))

    @property
    def start(self) -> dt.datetime | dt.time | None:
        """The start, to the second. Only the time of day where the date is withheld."""
        clock = [int(field) for field in re.findall(rb"\d+", self.raw[176:184])]
        if len(clock) != 3 or not (of_day := moment_of(2000, 1, 1, *clock)):
            return None
        day = self._full_date() or (None if self._startdate() == "X" else self._short_date())
        return dt.datetime.combine(day, of_day.time()) if day else of_day.time()

    @property
    def patient(self) -> Patient:
        """EDF+ has a code, sex, birth date and name. In plain EDF the whole field is the id."""
        field = text_of(self.raw[8:88])
        words = ["" if word == "X" else word for word in field.split()]
        if len(words) < 3 or words[1].upper() not in ("F", "M", ""):
            return patient_of(id=field if any(words) else "")
        return patient_of(
            id=words[0],
            sex=words[1],
            born=_date_of(words[2]),
            names=[name.replace("_", " ") for name in words[3:4]],
            start=self.start,
        )

    def _startdate(self) -> str | None:
        """Return the date that EDF+ puts into the recording field, as it is written."""
        words = [*text_of(self.raw[RECORDING_FIELD]).upper().split(), "", ""]
        return words[1] if words[0] == "STARTDATE" else None

    def _full_date(self) -> dt.datetime | None:
        return _date_of(self._startdate() or "")

    def _short_date(self) -> dt.datetime | None:
        day = [int(field) for field in re.findall(rb"\d+", self.raw[168:176])]
        if len(day) != 3:
            return None
        return moment_of(day[2] + (1900 if day[2] >= 85 else 2000), day[1], day[0])

    def _date_deviation(self) -> str | None:
        full, short, word = self._full_date(), self._short_date(), self._startdate()
        if word == "X":
            return None
        if not (full or short):
            return "the start date is unreadable"
        if not full:
            return None if word is None else "the recording field's start date is unreadable"
        # Outside 1985 to 2084, EDF+ has 'yy' for the year.
        if short != full and self.raw[168:176] != f"{full:%d.%m}.yy".encode():
            return "its two start dates differ, and the recording field's is read"
        return None

    def deviations(self) -> list[str]:
        """Say how the header's text breaks the standard."""
        found = []
        if re.search(rb"[^ -~]", self.raw[1:]):
            found.append("the header has bytes that are not printable ASCII")
        fields = [self.raw[a:b] for a, b in ((184, 192), (236, 244), (244, 252), (252, 256))]
        fields += [field for column in _columns(self.raw, len(self.slots)) for field in column]
        if any(field[:1] == b" " and field.strip() for field in fields):
            found.append("header fields are padded on the left")
        labels = [slot.label for slot in self.slots if not slot.holds_annotations]
        if len(set(labels)) < len(labels):
            found.append("several signals have the same label")
        if self.start is None:
            found.append("the start time is unreadable")
        elif deviation := self._date_deviation():
            found.append(deviation)
        return found


def _date_of(word: str) -> dt.datetime | None:
    full = re.match(r"(\d\d?)-([A-Z]{3})-(\d{4})", word.upper())
    return moment_of(int(full[3]), month_of(full[2]), int(full[1])) if full else None


def whole(text: str) -> int | None:
    number = number_of(text)
    return int(number) if number is not None and number.denominator == 1 else None


def _columns(raw: bytes, slots: int) -> list[list[bytes]]:
    columns, at = [], FIXED_BYTES
    for width in SLOT_WIDTHS:
        columns.append([raw[at + n * width : at + (n + 1) * width] for n in range(slots)])
        at += slots * width
    return columns


def read_header(file: Blob, shown: str) -> Header:
    count = whole(text_of(file.read(252, FIXED_BYTES)))
    if count is None or count < 0:
        raise SourceError(f"{shown}: byte 252 holds no number of signals; is this an EDF file?")
    raw = file.read(0, FIXED_BYTES * (count + 1))
    if len(raw) < FIXED_BYTES * (count + 1):
        raise SourceError(f"{shown}: ends inside its header, at byte {len(raw)}; copy it again")
    rows = zip(*_columns(raw, count), strict=True)
    slots = tuple(Slot(*map(text_of, fields)) for fields in rows)
    counts = []
    for slot in slots:
        samples = whole(slot.samples)
        if samples is None or not 0 <= samples < 10**8:
            raise SourceError(
                f"{shown}: signal {slot.label!r} has {slot.samples!r} samples a record; "
                "correct the header"
            )
        counts.append(samples)
    return Header(raw, slots, tuple(counts))
