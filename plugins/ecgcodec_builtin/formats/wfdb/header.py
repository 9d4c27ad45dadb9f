"""Parse a WFDB header, with the defaults of header(5)."""

import datetime as dt
import math
import posixpath
import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import InputError, SourceError
from ecgcodec.recording import Blob, to_rate
from ecgcodec_builtin.formats.shared.fields import moment_of, month_of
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
    rf"\s*(?P<name>\S+?)(?:/(?P<segments>{_COUNT}))?\s+(?P<signals>{_COUNT})"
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
_LATER_FIELDS = re.compile(r"[(/]|\S+(?:\s+-?\d+){2}")
_CLOCK = re.compile(r"(?:(?:(\d\d?):)?(\d\d?):)?(\d\d?)(?:\.(\d*))?", re.ASCII)
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?|[a-z]{3})\2(\d{4}|\d\d?)", re.ASCII)


class SignalLine(NamedTuple):
    """One signal of a header. `initial` and `checksum` are None where they are not given.

    `skew` counts frames, where the header counts the signal's samples.
    """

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
    """`frames` is 0 where the length is not given. `segments` are names and frame counts.

    `spare_segments` are described beyond the stated number. `deviations` are for a warning.
    """

    rate: Fraction
    frames: int
    start_time: dt.datetime | dt.time | None
    signals: list[SignalLine] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    spare_segments: list[tuple[str, int]] = field(default_factory=list)
    deviations: list[str] = field(default_factory=list)


def base_name(name: str) -> str:
    """Return a file's name without the folders of any system."""
    return re.split(r"[/\\]", name)[-1]


def plain_name(text: str) -> str:
    """Return text as the name of a record or an annotator."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)


def decimal(value: float | Fraction) -> str:
    return np.format_float_positional(float(value), trim="-")


def text_of(data: bytes) -> str:
    """Headers and notes do not state their encoding; what is not UTF-8 is taken as Latin-1."""
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def comments_and_lines(blob: Blob) -> tuple[list[str], list[tuple[int, str]]]:
    """Return a header's comments, and its other lines with their numbers."""
    if blob.size > _MAX_BYTES:
        raise SourceError(f"is too large for a WFDB header, at {blob.size:,} bytes")
    comments, lines = [], []
    for number, data in enumerate(blob.read().splitlines()):
        text = text_of(data).strip(" \t\0\x1a")
        if text.startswith("#"):
            comments.append(text.lstrip("#").strip())
        elif text:
            lines.append((number, text))
    return comments, lines


def parse_header(blob: Blob) -> Header:
    comments, lines = comments_and_lines(blob)
    if not lines:
        raise SourceError("has no record line, such as '100 2 360 650000'; check the file")
    record = _match(_RECORD_LINE, *lines[0], "a record line, such as '100 2 360 650000'")
    try:
        rate = _rate(record["fs"] or _DEFAULT_FS)
    except InputError as error:
        raise SourceError(f"line {lines[0][0] + 1}: {error}") from None
    header = Header(rate, int(record["frames"] or 0), None, comments=comments)
    header.start_time = _start_time(record["start"] or "", header.deviations)
    if _has_segments(record, lines[1:]):
        _add_segments(header, int(record["segments"]), lines[1:])
    else:
        _add_signals(header, int(record["signals"]), lines[1:])
    return header


def _has_segments(record: re.Match[str], lines: list[tuple[int, str]]) -> bool:
    """Tell 'r/12', a record of twelve segments, from a record 12 with its folder in front."""
    if not int(record["segments"] or 0):
        return False
    first = lines[0][1] if lines else ""
    return not first.startswith(f"{record['name']}/{record['segments']}.")


def _add_segments(header: Header, stated: int, lines: list[tuple[int, str]]) -> None:
    if not lines:
        raise SourceError(f"states {stated} segments but describes 0; correct it")
    for number, text in lines[:stated]:
        segment = _match(_SEGMENT_LINE, number, text, "a segment line, such as '100_1 21600'")
        header.segments.append((segment[1], int(segment[2])))
    spare = (_SEGMENT_LINE.fullmatch(text) for _, text in lines[stated:])
    header.spare_segments = [(segment[1], int(segment[2])) for segment in spare if segment]
    if (described := len(header.segments) + len(header.spare_segments)) != stated:
        header.deviations.append(f"it states {stated} segments but describes {described}")


def _add_signals(header: Header, stated: int, lines: list[tuple[int, str]]) -> None:
    if len(lines) < stated:
        raise SourceError(f"states {stated} signals but describes {len(lines)}; correct it")
    for number, text in lines[:stated]:
        header.signals.append(_signal(number, text, len(header.signals), header.deviations))
    if spare := sum(bool(SIGNAL_LINE.fullmatch(text)) for _, text in lines[stated:]):
        header.deviations.append(f"it states {stated} signals, so {spare} more are not read")


_rate = lru_cache(maxsize=16)(to_rate)


def _match(pattern: re.Pattern[str], number: int, text: str, what: str) -> re.Match[str]:
    if match := pattern.fullmatch(text):
        return match
    raise SourceError(f"line {number + 1}, {text[:60]!r}, is not {what}; correct it")


def _integer(text: str | None) -> int | None:
    return None if text is None else int(text.partition(".")[0])


def _signal(number: int, text: str, position: int, deviations: list[str]) -> SignalLine:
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
    name = (match["name"] or "").strip() or f"signal {position}"
    if match["bits"] is None and _LATER_FIELDS.match(name):
        deviations.append(f"line {number + 1} has a space after its gain, so the rest is its name")
    per_frame, skew = layout.get("x") or 1, layout.get(":", 0)
    skew_frames = (2 * skew + per_frame) // (2 * per_frame)  # The nearest, as in the WFDB library.
    if skew and per_frame > 1:
        deviations.append(
            f"tools differ on the skew of {name}: it is read as {skew_frames * per_frame} "
            f"samples, as by the WFDB C library, where wfdb-python skips {skew * per_frame}"
        )
    return SignalLine(
        line=number,
        file=posixpath.normpath(match["file"]),
        format=storage,
        per_frame=per_frame,
        skew=skew_frames,
        offset=layout.get("+", 0),
        gain=gain or DEFAULT_GAIN,
        calibrated=bool(gain),
        baseline=baseline,
        unit=match["unit"] or "mV",
        bits=max(_integer(match["bits"]) or 0, 0) or usual_bits,
        zero=zero,
        initial=_integer(match["initial"]),
        checksum=_integer(match["checksum"]),
        name=name,
    )


def _start_time(text: str, deviations: list[str]) -> dt.datetime | dt.time | None:
    """Read a time and a date in either order. What cannot be read is left in the header."""
    time = date = None
    for word in text.partition("#")[0].split()[:2]:
        if found_time := _time(word):
            time = found_time
        elif found_date := _date(word):
            date = found_date
        elif word.strip("0/"):  # 0/0/0 stands for no date.
            deviations.append(f"{word[:40]!r} in its start is no time of day and no DD/MM/YYYY")
    return dt.datetime.combine(date, time or dt.time()) if date else time


def _time(word: str) -> dt.time | None:
    if not (clock := _CLOCK.fullmatch(word)):
        return None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    is_valid = hour < 24 and minute < 60 and second < 60
    microsecond = int((clock[4] or "").ljust(6, "0")[:6])
    return dt.time(hour, minute, second, microsecond) if is_valid else None


def _date(word: str) -> dt.date | None:
    """Day or year comes first. `strptime` would take a lock that a fork can copy."""
    if not (match := _DATE.fullmatch(word.lower())):
        return None
    first, _, month, last = match.groups()
    year, day = (first, last) if len(first) == 4 else (last, first)
    return moment_of(int(year), month_of(month), int(day)) if len(year) == 4 else None
