"""Dates and times of day, as headings and cells write them."""

import datetime as dt
import re

from ecgcodec_builtin.formats.shared.fields import moment_of, month_of

Stamp = dt.datetime | dt.time | None

_STAMP = re.compile(
    r"(?:(\d{1,4}|[a-z]{3,9})[-/. ](\d\d?|[a-z]{3,9})(?:[-/.]|,? )(\d{1,4})[ T,]+)?"
    r"(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d{1,9}))?"
    r"(?:\s*([AP])M)?",
    re.I,
)
# As ctime and Java write it: "Tue Mar  2 10:20:30 UTC 2021".
_YEAR_LAST = re.compile(r"([A-Z][a-z]{2}) +(\d\d?) (\d\d:\d\d:\d\d)(?: \S{1,9})? (\d{4})\b")
# Unix times from 2001 to 2096.
_EARLIEST_S, _LATEST_S = 1e9, 4e9
DAY_S = 86400


def stamp_in(text: str) -> Stamp:
    """Return the first time of day in a text, with its date if that reads in one way only."""
    if ":" not in text or not (match := _STAMP.search(_YEAR_LAST.sub(r"\1 \2 \4 \3", text))):
        return None
    hour, minute, second = map(int, match.group(4, 5, 6))
    if match[8]:
        hour = hour % 12 + 12 * (match[8] in "pP")
    clock = hour, minute, second, int((match[7] or "").ljust(6, "0")[:6])
    date = _date(match[1], match[2], match[3], dotted="." in match[0][:3]) if match[1] else None
    moment = moment_of(*(date or (2000, 1, 1)), *clock)
    return moment if date or not moment else moment.time()


def _date(first: str, second: str, third: str, dotted: bool) -> tuple[int, int, int] | None:
    """Return the year, month and day. 02/03/2021 has none, but 02.03.2021 is day first."""
    a, b = map(month_of, (first, second))
    if len(first) == 4 and first.isdigit():
        return (a, b, int(third)) if b else None
    if len(third) != 4 or not a or not b:
        return None
    if first.isalpha() or b > 12:
        return int(third), a, b
    return (int(third), b, a) if second.isalpha() or dotted or a > 12 or a == b else None


def unix_ticks(number: float) -> int | None:
    """Return the ticks a second, a power of 1,000, by which a number is a recent Unix time."""
    return next(
        (n for n in (1, 10**3, 10**6, 10**9) if _EARLIEST_S <= number / n < _LATEST_S), None
    )


def unix_stamp(number: float) -> dt.datetime | None:
    """Return the moment, in UTC, that a number stands for if it is a recent Unix time."""
    ticks = unix_ticks(number)
    return dt.datetime(1970, 1, 1) + dt.timedelta(seconds=number / ticks) if ticks else None


def seconds_of(stamp: dt.datetime | dt.time) -> float:
    """Return the seconds since midnight or, with a date, since the start of the calendar."""
    days = stamp.toordinal() if isinstance(stamp, dt.datetime) else 0
    seconds = DAY_S * days + 3600 * stamp.hour + 60 * stamp.minute + stamp.second
    return seconds + stamp.microsecond / 1e6


def seconds_between(first: Stamp, second: Stamp) -> float | None:
    if isinstance(first, dt.datetime) and isinstance(second, dt.datetime):
        return (second - first).total_seconds()
    if isinstance(first, dt.time) and isinstance(second, dt.time):
        return seconds_of(second) - seconds_of(first)
    return None


def shifted(stamp: Stamp, seconds: float) -> Stamp:
    if stamp is None or not seconds:
        return stamp
    try:
        if isinstance(stamp, dt.datetime):
            return stamp + dt.timedelta(seconds=seconds)
        return (dt.datetime.combine(dt.date(2000, 1, 1), stamp) + dt.timedelta(0, seconds)).time()
    except OverflowError:
        return None
