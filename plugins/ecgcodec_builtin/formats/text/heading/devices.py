"""Headings that one maker's software writes in a form of its own."""

import datetime as dt
import json
import re

from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.shared.fields import number_of
from ecgcodec_builtin.formats.text.heading.facts import Heading
from ecgcodec_builtin.formats.text.heading.stamps import (
    DAY_S,
    Stamp,
    seconds_of,
    stamp_in,
    unix_stamp,
)
from ecgcodec_builtin.formats.text.heading.units import unit_of
from ecgcodec_builtin.formats.text.shapes import cells_of

_EXCEL_DAY_0 = dt.datetime(1899, 12, 30)
_MOST_EXCEL_DAYS = 100_000
_CHANNEL_COUNT = re.compile(r"(\d{1,3}) channels?\W*")
_FASTEST_HZ = 100_000


def read_opensignals(lines: list[str], heading: Heading) -> bool:
    """Read the JSON in a comment line."""
    line = next((line for line in lines if re.match(r"#\s*\{", line)), "")
    if not line:
        return False
    try:
        described = json.loads(line[1:])
        devices = [described] if "sampling rate" in described else list(described.values())
        names, kinds = [], []
        for device in sorted(devices, key=lambda device: int(device.get("position", 0))):
            sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
            for name in device["column"]:
                sensor = str(sensors.get(name, "" if sensors else "RAW")).upper()
                vague = sensor == "RAW" or sensor.startswith("CUSTOM")
                kinds.append(Kind.ECG if "ECG" in sensor else Kind.UNKNOWN if vague else Kind.OTHER)
                names.append(name)
        heading.rate = number_of(str(devices[0]["sampling rate"]))
        heading.start_time = stamp_in(f"{devices[0].get('date')} {devices[0].get('time')}")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return False
    heading.name_columns(names)
    heading.kinds[: len(kinds)] = kinds
    return True


def read_empatica(lines: list[str], separator: str, heading: Heading) -> bool:
    """Read two lines without keys: each column's start, mostly as a Unix time, and its rate."""
    if len(lines) != 2 or not lines[0][:1].isdigit():
        return False
    starts, rates = (set(cells_of(line, separator.replace(" ", ","))) for line in lines)
    if len(starts) != 1 or len(rates) != 1:
        return False
    start, rate = starts.pop(), number_of(rates.pop())
    stamp = stamp_in(start) or unix_stamp(float(number_of(start) or 0))
    if not (isinstance(stamp, dt.datetime) and rate and 0 < rate <= _FASTEST_HZ):
        return False
    heading.start_time, heading.rate = stamp, rate
    return True


def read_biopac(lines: list[str], used: int, heading: Heading) -> None:
    """Read the name and unit, a line each, that AcqKnowledge lists after "2 channels"."""
    for number, line in enumerate(lines[:8], 1):
        if match := _CHANNEL_COUNT.fullmatch(line):
            count = int(match[1])
            listed = [text.rstrip(",;") for text in lines[number : number + 2 * count]]
            is_whole = len(listed) == 2 * count and "\t" not in "".join(listed)
            if is_whole and 0 <= used - count <= 1 and not any(map(str.isdigit, listed)):
                heading.names[used - count : used] = listed[::2]
                heading.units[used - count : used] = map(unit_of, listed[1::2])


def read_labchart(lines: list[str], separator: str, used: int, heading: Heading) -> None:
    """Read lines such as "Range=", which have a cell for each channel and none for the times."""
    keyed = {}
    for line in lines:
        key, mark, rest = line.partition("=")
        if mark and key.isalpha() and rest[:1] in ("\t", ",", ";", ""):
            keyed[key] = cells_of(rest[1:], rest[:1] or separator)
    titles, ranges = keyed.get("ChannelTitle", []), keyed.get("Range", [])
    count = max((n for cells in (titles, ranges) for n, c in enumerate(cells, 1) if c), default=0)
    first = max(used - count, 0)
    columns = range(first, min(first + count, len(heading.names)))
    heading.lists_channels = bool(count) and not first
    if titles:
        heading.names[:first] = ["time"] * first
    for column, title in zip(columns, titles, strict=False):
        heading.names[column] = title
    for number, column in enumerate(columns):
        # A * says that the channel is not converted, and so is in the unit of its range.
        unit = "".join(keyed.get("UnitName", ["*"] * count)[number : number + 1])
        if unit == "*":
            unit = "".join(ranges[number : number + 1]).partition(" ")[2].strip()
        heading.units[column] = unit_of(unit) or heading.units[column]
    if cells := keyed.get("ExcelDateTime"):
        heading.start_time = _excel_stamp(cells) or heading.start_time
    heading.times_from_start = keyed.get("TimeFormat", [])[:1] == ["StartOfBlock"]


def _excel_stamp(cells: list[str]) -> Stamp:
    """Take the date from the count of days, since the written one may be either way round."""
    written, days = stamp_in(" ".join(cells[1:])), number_of(cells[0])
    if days is None or not 0 < days < _MOST_EXCEL_DAYS or isinstance(written, dt.datetime):
        return written
    if written is None:
        return _EXCEL_DAY_0 + dt.timedelta(milliseconds=round(days * DAY_S * 1000))
    date = _EXCEL_DAY_0 + dt.timedelta(round(days - seconds_of(written) / DAY_S))
    return dt.datetime.combine(date, written)
