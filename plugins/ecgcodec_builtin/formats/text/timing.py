"""Find the columns of times in a table, and the sampling rate that they give."""

import datetime as dt
import math
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.text.cell_kernels import CLOCK, NUMBER
from ecgcodec_builtin.formats.text.heading.facts import TIME_NAME, Heading, kind_by_name
from ecgcodec_builtin.formats.text.heading.stamps import (
    DAY_S,
    Stamp,
    seconds_of,
    shifted,
    stamp_in,
    unix_ticks,
)
from ecgcodec_builtin.formats.text.heading.units import SECONDS
from ecgcodec_builtin.formats.text.pages import Page
from ecgcodec_builtin.formats.text.profile import Profile

_COUNTER = re.compile(
    r"nseq|seq\w*|index|idx|#|no\.?|nr\.?|row|frame|unnamed: 0"
    r"|samples?[ _]?(#|no\.?|nr|num\w*|index|interval)",
    re.I,
)
# One factor of 1,000 wide, so that at most one unit of time gives a rate inside it.
_SLOWEST_HZ, _FASTEST_HZ = 20, 20_000
# What minutes give at 100 Hz, if they are taken for seconds.
_MINUTES_AS_HZ = 5_900
# The years 1970 to 2100 as spreadsheets and MATLAB count days.
_DAY_NUMBERS = (25_569, 73_051), (719_529, 767_011)
_EARLY_ROWS = 65
# Devices state a nominal rate, which their clocks miss by up to a percent or two.
_CLOCK_DRIFT = 0.03
# More rows than this at one time are a packet of samples. Fewer may be leads that take turns.
_MOST_LEADS = 15
_MINUTES = re.compile(rb"(?:(\d+):)?(\d+):$")


class Estimate(NamedTuple):
    """Rows for each unit of a column, give or take `tolerance`, and the steps that do not fit.

    A step that fits is from `shortest` to `longest`. With `shared`, a few rows share each time.
    """

    rows: float
    tolerance: float
    breaks: int
    shortest: float
    longest: float
    shared: bool = False


class Timing(NamedTuple):
    """The rate that a column of times gives, and its unit in seconds, which may be a guess."""

    column: int
    rate: Fraction
    unit: Fraction
    is_guess: bool


def make_room_for_times(profile: Profile, heading: Heading) -> None:
    """Move the channels' labels on, if the first column steps by the stated interval.

    A last channel without samples leaves as many columns as labels, though one holds times.
    """
    if heading.lists_channels and heading.rate and profile.first_page:
        steps = np.diff(profile.first_page.floats(0, _EARLY_ROWS)) * float(heading.rate)
        if len(steps) > 1 and np.allclose(steps, 1, atol=0.01):
            heading.names, heading.units = ["time", *heading.names[:-1]], ["", *heading.units[:-1]]


def time_columns(
    profile: Profile, heading: Heading, chosen: int | None, problems: list[str]
) -> list[int]:
    """Return the columns that count time or rows. `chosen` is the user's, from 1."""
    numeric, page = profile.numeric, profile.first_page
    clocks = [column for column in numeric if profile.clocks[column]]
    if chosen is not None or page is None:
        return [c for c in dict.fromkeys([(chosen or 0) - 1, *clocks]) if c in numeric]
    times, unexpected = [], []
    for column in numeric:
        name, unit = heading.names[column], heading.units[column]
        if column in clocks or _COUNTER.fullmatch(name):
            times.append(column)
        elif len(numeric) == 1:
            break
        elif TIME_NAME.search(name) or unit.lower() in SECONDS:
            times += [column] * _mostly_rises(page, column)
        elif kind_by_name(name) is not Kind.ECG and _rises_like_time(page, column, name):
            is_leading = numeric.index(column) == len(times) and not (name and times)
            is_expected = is_leading and (not name or page.floats(column, 1).sum() <= 1)
            times.append(column)
            unexpected += [] if is_expected else [column]
    if len(times) == len(numeric) > 1 and times[-1] not in clocks:
        times.pop()
    problems += [
        f"column {column + 1} only rises, and is taken as times (if it is a signal, name the "
        "column of times with --read time=N, or 0 for none)"
        for column in unexpected
        if column in times
    ]
    return times


def _stamped_rows(page: Page, column: int) -> NDArray[np.intp]:
    """Return the rows that have a time. Between the stamps of packets, some write 0 or -1."""
    rows = np.flatnonzero(page.present[column])
    if not 1 < np.count_nonzero(page.mantissas[column] > 0) < len(rows) / 2:
        return rows
    filled = np.flatnonzero(page.mantissas[column, rows] > 0)
    return rows[filled] if len(filled) > 1 and np.diff(filled).min() > 1 else rows


def _mostly_rises(page: Page, column: int) -> bool:
    values = page.floats(column)
    if 2 * np.count_nonzero(stamped := (values != 0) & (values != -1)) < len(values):
        values = values[stamped]
    steps = np.diff(values)
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(forward >= 2 * back or not forward)


def _rises_like_time(page: Page, column: int, name: str) -> bool:
    """Tell whether a column that is not named as time rises as no lead does."""
    if page.states[column, 0] == page.states[column, -1] == NUMBER:
        # Most leads fall more than once in a few rows, or else are flat.
        early = page.floats(column, _EARLY_ROWS)
        is_flat = page.token(column, 0) == page.token(column, -1)
        if is_flat or np.count_nonzero(early[1:] < early[:-1]) > 1:
            return False
    values = page.floats(column)
    if len(values) < 3:
        return False
    steps = np.diff(values)
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if 4 * len(values) < len(page.lines):
        return bool(forward == len(steps) and kind_by_name(name) is Kind.UNKNOWN)
    if len(values) < 50:
        # A short lead may rise too, but not from nothing by a constant step.
        even = np.ptp(steps) <= 1e-6 * steps[0] and values[0] <= steps[0] * 1.000001
        return bool(even and forward and not name)
    if name:
        # Rounded or jittery times stay near a line, where a running total wanders.
        line = np.linspace(values[0], values[-1], len(values))
        return bool(not back and forward >= 16 and np.abs(values - line).max() <= 2 * steps.max())
    # The stamp of a packet changes once in so many rows.
    runs = np.diff(np.flatnonzero(steps))
    return bool(back <= forward / 100 and (forward >= 16 or (forward > 3 and not np.ptp(runs))))


def estimate_from_packets(
    rows: NDArray[np.intp], times: NDArray[np.float64], resolution: float
) -> Estimate | None:
    """Estimate the rate from the times of some rows, which need not be equally far apart."""
    changes = np.flatnonzero(np.diff(times, prepend=np.inf))
    counts, spans = np.diff(rows[changes]), np.diff(times[changes])
    if not len(spans) or (period := float(np.median(spans / counts))) <= 0:
        return None
    errors = np.abs(spans - period * counts)
    spread = float(np.sort(errors)[(len(errors) - 1) * 3 // 4])
    slack = max(float(np.median(spans)) / 2, 3 * spread, 1.01 * resolution)
    fitting = (errors <= slack) & (spans > 0)
    if not fitting.any():
        return None
    span, breaks = float(spans[fitting].sum()), int(np.count_nonzero(~fitting))
    pace = float(counts[fitting].sum()) / span
    jitter = min(resolution, period) + 2 * spread
    tolerance = pace * (jitter * math.sqrt(breaks + 1) / span + 1e-9)
    return Estimate(pace, tolerance, breaks, 0, float(spans[fitting].max()) + slack)


def _estimate(times: NDArray[np.float64], resolution: float) -> Estimate | None:
    steps = np.diff(times)
    moves = np.flatnonzero(steps)
    if not len(moves):
        return None
    if steps[0] > 0 and np.ptp(steps) <= 1e-6 * steps[0]:
        span = float(times[-1] - times[0])
        pace, slack = len(steps) / span, max(steps[0] / 2, 1.01 * resolution)
        return Estimate(pace, 1e-9 * pace, 0, max(steps[0] - slack, 0), steps[0] + slack)
    # Stamps that repeat are measured from one change to the next.
    spans, rows = steps[moves][1:], np.diff(moves)
    if not len(spans) or (typical := float(np.median(spans))) <= 0:
        return None
    spread = float(np.quantile(np.abs(spans - typical), 0.9))
    slack = max(typical / 2, 3 * spread, 1.01 * resolution)
    fitting = np.abs(spans - typical) <= slack
    fitting &= spans > 0
    if len(moves) > 0.9 * len(steps):
        fitting &= rows == 1
    if not fitting.any():
        return None
    span, breaks = float(spans[fitting].sum()), int(np.count_nonzero(~fitting))
    pace = float(rows[fitting].sum()) / span
    jitter = min(max(resolution, 1 / pace / 1e6), float(np.ptp(spans[fitting]))) + 2 * spread
    jitter = max(jitter, 2 / pace if len(moves) < 0.9 * len(steps) else 0)
    tolerance = pace * (jitter * math.sqrt(breaks + 1) / span + 1e-9)
    shortest = max(typical - slack, 0) if len(moves) == len(steps) else 0
    longest = typical + slack
    shared = longest > max(2.5 / pace, 2.1 * resolution) and typical * pace < _MOST_LEADS + 0.5
    return Estimate(pace, tolerance, breaks, shortest, longest, shared)


def simplest_rate(rate: float, tolerance: float) -> Fraction:
    """Return the rate or period with the fewest digits that the stamps allow."""
    for digits in range(12):
        if digits and abs(float(hertz := round(Fraction(rate), digits - 1)) - rate) <= tolerance:
            return hertz or Fraction(rate).limit_denominator(10**6)
        if (
            digits > 1
            and abs(1 / (period := Fraction(f"{1 / rate:.{digits - 2}e}")) - rate) <= tolerance
        ):
            return 1 / period
    return Fraction(rate).limit_denominator(10**6)


def elapsed(page: Page, column: int, profile: Profile) -> NDArray[np.float64]:
    """Return the numbers of a column of times from its first in the page, at full precision."""
    scale = int(profile.scales[column])
    if scale <= 9 and profile.peaks[column] * 10**scale < 9e18:
        whole = page.scaled(column, scale)[page.present[column]]
        times = (whole - whole[:1]) / 10.0**scale
    else:
        times = page.floats(column)
    return np.asarray(np.unwrap(times, period=60) if profile.clocks[column] else times)


def stated_unit(heading: Heading, column: int) -> Fraction | None:
    labels = heading.units[column], heading.names[column]
    return next(filter(None, (SECONDS.get(label.lower()) for label in labels)), None)


def likely_unit(estimate: Estimate, peak: float) -> Fraction | None:
    """Guess the unit in which times are recent Unix times, or give the rate of an ECG."""
    if (ticks := unix_ticks(peak)) and 1.1 < estimate.rows * ticks < _FASTEST_HZ:
        return Fraction(1, ticks)
    # Steps of 1 count rows.
    if abs(estimate.rows - 1) < 0.01:
        return None
    units = [Fraction(1, 1000**power) for power in range(4)]
    units += [Fraction(DAY_S) for first, last in _DAY_NUMBERS if first < peak < last]
    return next((u for u in units if _SLOWEST_HZ <= estimate.rows / u < _FASTEST_HZ), None)


def _is_uneven(estimate: Estimate, profile: Profile, column: int) -> bool:
    """Tell whether times, in any page, are less regular than their rounding explains."""
    least, most = (estimate.shortest, 0) if profile.steps is None else profile.steps[column]
    is_beyond = least < estimate.shortest or most > estimate.longest
    return bool(estimate.breaks or estimate.shared or is_beyond)


def time_units(profile: Profile, heading: Heading, times: list[int]) -> dict[int, Fraction | None]:
    """Return the seconds that each column of times states as its unit. Counters are left out."""
    return {
        column: Fraction(1) if profile.clocks[column] else stated_unit(heading, column)
        for column in times
        if not _COUNTER.fullmatch(heading.names[column])
    }


def measure_times(
    profile: Profile, units: Mapping[int, Fraction | None]
) -> tuple[Timing | None, int | None]:
    """Return what the best column of times says, and a column whose times are not even."""
    page, uneven = profile.first_page, []
    assert page is not None
    for column in sorted(units, key=lambda c: (units[c] is None, profile.clocks[c] > 0)):
        times, peak = elapsed(page, column, profile), float(profile.peaks[column])
        resolution = max(10.0 ** -profile.scales[column], float(np.spacing(peak)))
        rows = _stamped_rows(page, column)
        if len(rows) == len(page.lines):
            estimate = _estimate(times, resolution)
        else:
            stamped = np.isin(np.flatnonzero(page.present[column]), rows)
            estimate = estimate_from_packets(rows, times[stamped], resolution)
            if estimate and not stamped.all():
                # The steps to and from the zeros between stamps say nothing.
                estimate = estimate._replace(shortest=-math.inf, longest=math.inf)
        if not estimate:
            uneven += [column] if (np.diff(times) < 0).any() else []
            continue
        unit = units[column] or likely_unit(estimate, peak)
        is_uneven = _is_uneven(estimate, profile, column)
        hertz = estimate.rows / float(unit or math.inf)
        # Dates that are far apart or in no order belong to records, not to samples.
        is_sampled = hertz >= 1 - _CLOCK_DRIFT or not profile.clocks[column]
        if unit and is_sampled and 1e-6 < hertz < 1e9 and estimate.breaks <= len(page.lines) / 4:
            rate = simplest_rate(hertz, estimate.tolerance / float(unit))
            is_guess = not units[column] and (unit != 1 or hertz > _MINUTES_AS_HZ)
            return Timing(column, rate, unit, is_guess), column if is_uneven else None
        uneven += [column] if is_uneven else []
    return None, uneven[0] if uneven else None


def other_rates(
    profile: Profile, units: Mapping[int, Fraction | None], timing: Timing
) -> Iterator[Timing]:
    """Yield the columns of times that stand beside signals of their own, and give another rate."""
    for column in units:
        first, last = sorted((column, timing.column))
        if any(first < n < last and n not in units for n in profile.numeric):
            own, _ = measure_times(profile, {column: units[column]})
            if own and not own.is_guess and abs(own.rate / timing.rate - 1) > _CLOCK_DRIFT:
                yield own


def file_rate(heading: Heading, timing: Timing | None, problems: list[str]) -> Fraction | None:
    """Return the heading's rate, or else that of the times. Doubts are added to `problems`."""
    if not timing:
        return heading.rate
    if not heading.rate:
        if timing.is_guess:
            problems.append(
                f"column {timing.column + 1} has no unit and is taken to count {timing.unit} s, "
                f"which gives {float(timing.rate):g} Hz (if not, give --fs)"
            )
        return timing.rate
    if abs(timing.rate / heading.rate - 1) > _CLOCK_DRIFT and not timing.is_guess:
        problems.append(
            f"the heading's rate of {float(heading.rate):g} Hz is taken, but the times in column "
            f"{timing.column + 1} give {float(timing.rate):g} Hz (if they are right, give --fs)"
        )
    return heading.rate


def _stamp_at(page: Page, column: int, row: int) -> Stamp:
    """Return the time of day in a cell with a clock, and the date in or before it."""
    end = int(page.ends[column, row])
    before = page.text[max(end - 40, 0) : end].splitlines()[-1:]
    return stamp_in(b"".join([*before, page.text[end : end + 3]]).decode("latin-1"))


def seconds_at(page: Page, timing: Timing, row: int) -> float:
    """Return the time in a cell, in seconds from an origin that is the same for its column."""
    column = timing.column
    number = int(page.mantissas[column, row]) * 10.0 ** int(page.exponents[column, row])
    if page.states[column, row] != CLOCK:
        return number * float(timing.unit)
    if stamp := _stamp_at(page, column, row):
        return seconds_of(stamp)
    begin = int(page.begins[column, row])
    match = _MINUTES.search(page.text[max(begin - 16, 0) : begin])
    return number + (3600 * int(match[1] or 0) + 60 * int(match[2]) if match else 0)


def first_seconds(page: Page, timing: Timing, rate: Fraction) -> float | None:
    """Return the time of a page's first row, as `seconds_at` does, from the first that has one."""
    rows = _stamped_rows(page, timing.column)[:1].tolist()
    return seconds_at(page, timing, rows[0]) - float(rows[0] / rate) if rows else None


def first_stamp(profile: Profile, rate: Fraction) -> Stamp:
    """Return the time of the first row, if a column holds a clock that is not elapsed time."""
    if not profile.clocks.any() or not (page := profile.first_page):
        return None
    column = int(profile.clocks.argmax())
    row = int(page.present[column].argmax())
    stamp = _stamp_at(page, column, row)
    return None if stamp == dt.time() else shifted(stamp, -float(row / rate))
