"""Parse a WFDB header, with the defaults of header(5)."""

import datetime as dt
import math
import posixpath
import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from ecgcodec.errors import InputError, SourceError
from ecgcodec.recording import Blob, to_rate
from ecgcodec_builtin.formats.wfdb.packing import PACKINGS

NULL_NAME = "~"
DEFAULT_GAIN = 200.0
_DEFAULT_FS = "250"
_MAX_BYTES = 1 << 24
_MAX_PER_FRAME = 1 << 20

_COUNT = r"\d{1,18}"
_INTEGER = rf"[-+]?{_COUNT}(?:\.0*)?"
_REAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD_LINE = re.compile(
    rf"\s*[^\s/]+(?:/(?P<segments>{_COUNT}))?\s+(?P<signals>{_COUNT})"
    rf"(?:\s+(?P<fs>{_REAL})(?:/\S*)?(?:\s+(?P<frames>{_COUNT})(?:\.0*)?(?P<start>\s.*)?)?)?\s*",
    re.ASCII,
)
SIGNAL_LINE = re.compile(
    rf"\s*(?P<file>\S+)\s+(?P<format>{_COUNT})(?P<layout>(?:[x:+]{_COUNT})*)"
    rf"(?:\s+(?P<gain>{_REAL})(?:\((?P<baseline>{_REAL})\))?(?:/(?P<unit>\S*))?"
    rf"(?:\s+(?P<bits>{_INTEGER})(?:\s+(?P<zero>{_INTEGER})(?:\s+(?P<initial>{_INTEGER})"
    rf"(?:\s+(?P<checksum>{_INTEGER})(?:\s+{_INTEGER})?)?)?)?)?(?P<name>\s.*)?)?\s*",
    re.ASCII,
)
_SEGMENT_LINE = re.compile(rf"\s*(\S+)\s+({_COUNT})\s*", re.ASCII)
_CLOCK = re.compile(r"(?:(?:(\d\d?):)?(\d\d?):)?(\d\d?)(?:\.(\d*))?", re.ASCII)
_DATES = ("%d/%m/%Y", "%Y-%m-%d", "%d-%b-%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%m-%Y")


class SignalLine(NamedTuple):
    """One signal of a header. `initial` and `checksum` are None where they are not given."""

    line: int
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    calibrated: bool
    baseline: float
    unit: str
    bits: int
    zero: int
    initial: int | None
    checksum: int | None
    name: str


@dataclass
class Header:
    """`frames` is 0 where the length is not given. `segments` are names and frame counts."""

    rate: Fraction
    frames: int
    start_time: dt.datetime | dt.time | None
    signals: list[SignalLine] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)

    def files(self) -> list[str]:
        """Return the signal files and segment headers that it names."""
        names = [signal.file for signal in self.signals if signal.format]
        names += [f"{name}.hea" for name, _ in self.segments if name != NULL_NAME]
        return list(dict.fromkeys(names))


def text_of(data: bytes) -> str:
    """Headers and notes do not state their encoding; what is not UTF-8 is taken as Latin-1."""
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def parse_header(blob: Blob) -> Header:
    if blob.size > _MAX_BYTES:
        raise SourceError(f"is too large for a WFDB header, at {blob.size:,} bytes")
    comments, lines = [], []
    for number, data in enumerate(blob.read().splitlines()):
        text = text_of(data).strip(" \t\0\x1a")
        if text.startswith("#"):
            comments.append(text.lstrip("#").strip())
        elif text:
            lines.append((number, text))
    if not lines:
        raise SourceError("has no record line, such as '100 2 360 650000'; check the file")
    record = _match(_RECORD_LINE, *lines[0], "a record line, such as '100 2 360 650000'")
    try:
        rate = _rate(record["fs"] or _DEFAULT_FS)
    except InputError as error:
        raise SourceError(f"line {lines[0][0] + 1}: {error}") from None
    header = Header(rate, int(record["frames"] or 0), _start_time(record["start"] or ""))
    header.comments = comments
    count = int(record["segments"] or record["signals"])
    if len(lines) <= count:
        what = "segments" if record["segments"] else "signals"
        raise SourceError(f"states {count} {what} but describes {len(lines) - 1}; correct it")
    for position, (number, text) in enumerate(lines[1 : count + 1]):
        if record["segments"]:
            segment = _match(_SEGMENT_LINE, number, text, "a segment line, such as '100_1 21600'")
            header.segments.append((segment[1], int(segment[2])))
        else:
            header.signals.append(_signal(number, text, position))
    return header


_rate = lru_cache(maxsize=16)(to_rate)


def _match(pattern: re.Pattern[str], number: int, text: str, what: str) -> re.Match[str]:
    if match := pattern.fullmatch(text):
        return match
    raise SourceError(f"line {number + 1}, {text[:60]!r}, is not {what}; correct it")


def _integer(text: str | None) -> int | None:
    return None if text is None else int(text.partition(".")[0])


def _signal(number: int, text: str, position: int) -> SignalLine:
    match = _match(SIGNAL_LINE, number, text, "a signal line, such as '100.dat 212 200 11 1024'")
    storage = 0 if match["file"] == NULL_NAME else int(match["format"])
    if storage and storage not in PACKINGS:
        known = ", ".join(map(str, PACKINGS))
        raise SourceError(f"line {number + 1}: format {storage} is none of {known}; correct it")
    layout = {mark: int(value) for mark, value in re.findall(r"(\D)(\d+)", match["layout"])}
    zero = _integer(match["zero"]) or 0
    gain, baseline = float(match["gain"] or 0), float(match["baseline"] or zero)
    if not math.isfinite(gain + baseline) or layout.get("x", 1) > _MAX_PER_FRAME:
        raise SourceError(f"line {number + 1} has a number that is out of range; correct it")
    usual_bits = 10 if storage == 8 else min(PACKINGS[storage].bits, 12) if storage else 12
    return SignalLine(
        line=number,
        file=posixpath.normpath(match["file"]),
        format=storage,
        per_frame=layout.get("x") or 1,
        skew=layout.get(":", 0),
        offset=layout.get("+", 0),
        gain=gain or DEFAULT_GAIN,
        calibrated=bool(gain),
        baseline=baseline,
        unit=match["unit"] or "mV",
        bits=max(_integer(match["bits"]) or 0, 0) or usual_bits,
        zero=zero,
        initial=_integer(match["initial"]),
        checksum=_integer(match["checksum"]),
        name=(match["name"] or "").strip() or f"signal {position}",
    )


def _start_time(text: str) -> dt.datetime | dt.time | None:
    """Read a time and a date in either order. What cannot be read is left in the header."""
    time = date = None
    for word in text.split()[:2]:
        if clock := _CLOCK.fullmatch(word):
            hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
            if hour < 24 and minute < 60 and second < 60:
                time = dt.time(hour, minute, second, int((clock[4] or "").ljust(6, "0")[:6]))
        else:
            date = _date(word)
    return dt.datetime.combine(date, time or dt.time()) if date else time


def _date(word: str) -> dt.date | None:
    for spelling in _DATES:
        try:
            return dt.datetime.strptime(word, spelling).date()
        except ValueError:
            continue
    return None
