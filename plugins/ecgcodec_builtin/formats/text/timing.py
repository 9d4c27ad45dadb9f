"""Find the columns of times in a table, and the sampling rate that they give."""

import datetime as dt
import math
import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.formats.text.columns import Survey
from ecgcodec_builtin.formats.text.heading import Heading, stamp_in
from ecgcodec_builtin.formats.text.pages import Page
from ecgcodec_builtin.formats.text.rates import SECONDS

_TIME = re.compile(
    r"time|zeit|temps|tiempo|tempo|tijd|elapsed|epoch|^(t|ts|date|sec\w*|ms|millis\w*)$", re.I
)
_COUNTER = re.compile(
    r"nseq|seq\w*|index|idx|#|no\.?|nr\.?|row|frame|unnamed: 0"
    r"|samples?[ _]?(#|no\.?|nr|num\w*|index|interval)",
    re.I,
)
# One factor of 1,000 wide, so that at most one unit of time gives a rate inside it.
_SLOWEST_HZ, _FASTEST_HZ = 20, 20_000
_EARLY_ROWS = 65
# Devices state a nominal rate, which their clocks miss by up to a percent or two.
_CLOCK_DRIFT = 0.03


class Pace(NamedTuple):
    """Rows for each unit of a column, give or take `doubt`, and the steps that do not fit.

    A step that fits is from `shortest` to `longest`.
    """

    rows: float
    doubt: float
    breaks: int
    shortest: float
    longest: float


class Timing(NamedTuple):
    """The rate that a column of times gives, and whether its unit had to be guessed."""

    column: int
    rate: Fraction
    guessed_unit: Fraction | None


def time_columns(found: Survey, heading: Heading, page: Page, chosen: int | None) -> list[int]:
    """Return the columns that count time or rows. `chosen` is the user's, from 1."""
    numeric = found.numeric
    clocks = [column for column in numeric if found.clocks[column]]
    if chosen is not None:
        return [c for c in dict.fromkeys([chosen - 1, *clocks]) if c in numeric]
    times = []
    for column in numeric:
        name, unit = heading.names[column], heading.units[column]
        if column in clocks or _COUNTER.fullmatch(name):
            times.append(column)
        elif len(numeric) > 1:
            named = _TIME.search(name) or unit.lower() in SECONDS
            leading = numeric.index(column) == len(times) and (not times or not name)
            if (named or leading) and _rises(page, column, bool(named), bool(name)):
                times.append(column)
    if len(times) == len(numeric) > 1 and times[-1] not in clocks:
        times.pop()
    return times


def _rises(page: Page, column: int, is_time: bool, has_name: bool) -> bool:
    early = page.floats(column, _EARLY_ROWS)
    if not is_time and len(early) == _EARLY_ROWS and early[-1] <= early[0]:
        return False
    values = page.floats(column)
    if len(values) < 2:
        return is_time
    if not is_time and (values[:_EARLY_ROWS][-1] <= values[0] or len(values) < 3):
        return False
    steps = np.diff(values)
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if is_time:
        return bool(forward >= 2 * back or not forward)
    if has_name or len(values) < 50:
        # A short or named lead may rise too, but not from nothing by a constant step.
        even = np.ptp(steps) <= 1e-6 * steps[0] and values[0] <= steps[0] * 1.000001
        return bool(even and (not has_name or len(values) >= 50))
    return bool(back <= forward / 100 and forward >= 16)


def _pace(times: NDArray[np.float64], resolution: float) -> Pace | None:
    steps = np.diff(times)
    moves = np.flatnonzero(steps)
    if not len(moves):
        return None
    if steps[0] > 0 and np.ptp(steps) <= 1e-6 * steps[0]:
        span = float(times[-1] - times[0])
        pace, slack = len(steps) / span, max(steps[0] / 2, 1.01 * resolution)
        return Pace(pace, 1e-9 * pace, 0, max(steps[0] - slack, 0), steps[0] + slack)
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
    doubt = pace * (jitter * math.sqrt(breaks + 1) / span + 1e-9)
    shortest = max(typical - slack, 0) if len(moves) == len(steps) else 0
    return Pace(pace, doubt, breaks, shortest, typical + slack)


def _simplest(rate: float, doubt: float) -> Fraction:
    """Return the rate or period with the fewest digits that the stamps allow."""
    for digits in range(12):
        if digits and abs(float(hertz := round(Fraction(rate), digits - 1)) - rate) <= doubt:
            return hertz or Fraction(rate).limit_denominator(10**6)
        if (
            digits > 1
            and abs(1 / (period := Fraction(f"{1 / rate:.{digits - 2}e}")) - rate) <= doubt
        ):
            return 1 / period
    return Fraction(rate).limit_denominator(10**6)


def _elapsed(page: Page, column: int, found: Survey) -> NDArray[np.float64]:
    scale = int(found.scales[column])
    if scale <= 9 and found.peaks[column] * 10**scale < 9e18:
        whole = page.scaled(column, scale)[page.present[column]]
        times = (whole - whole[:1]) / 10.0**scale
    else:
        times = page.floats(column)
    return np.asarray(np.unwrap(times, period=60) if found.clocks[column] else times)


def _unit_of(found: Survey, heading: Heading, column: int) -> Fraction | None:
    if found.clocks[column]:
        return Fraction(1)
    return SECONDS.get((heading.units[column] or heading.names[column]).lower())


def _likely_unit(pace: Pace, name: str, has_decimals: bool) -> Fraction | None:
    # Steps of 1 count rows, and unnamed whole numbers may count anything.
    if abs(pace.rows - 1) < 0.01 or not (has_decimals or _TIME.search(name)):
        return None
    units = (Fraction(1, 1000**power) for power in range(4))
    return next((unit for unit in units if _SLOWEST_HZ <= pace.rows / unit < _FASTEST_HZ), None)


def _is_uneven(pace: Pace, found: Survey, column: int, resolution: float) -> bool:
    """Tell whether times, in any page, are less regular than their rounding explains."""
    least, most = (pace.shortest, 0) if found.steps is None else found.steps[column]
    # Several rows at one time may be a packet of samples, but also leads that take turns.
    shared = pace.longest * pace.rows > 2.5 and pace.longest > 2.1 * resolution
    return bool(pace.breaks or shared or least < pace.shortest or most > pace.longest)


def measure_times(
    found: Survey, heading: Heading, page: Page, columns: list[int], odd: list[str]
) -> Timing | None:
    """Return what the best column of times says. Times that are not even are added to `odd`."""
    units = {
        column: _unit_of(found, heading, column)
        for column in columns
        if not _COUNTER.fullmatch(heading.names[column])
    }
    timing, uneven = None, []
    for column in sorted(units, key=lambda c: (units[c] is None, found.clocks[c] > 0)):
        name, times = heading.names[column], _elapsed(page, column, found)
        resolution = max(10.0 ** -found.scales[column], float(np.spacing(found.peaks[column])))
        if not (pace := _pace(times, resolution)):
            uneven += [column] if (np.diff(times) < 0).any() else []
            continue
        unit = units[column] or _likely_unit(pace, name, bool(found.scales[column]))
        is_uneven = _is_uneven(pace, found, column, resolution)
        hertz = pace.rows / float(unit or math.inf)
        # Dates that are far apart or in no order belong to records, not to samples.
        is_sampled = hertz >= 1 or not found.clocks[column]
        if unit and is_sampled and 1e-6 < hertz < 1e9 and pace.breaks <= len(page.lines) / 4:
            rate = _simplest(hertz, pace.doubt / float(unit))
            timing = Timing(column, rate, None if units[column] or unit == 1 else unit)
            uneven = [column] if is_uneven else []
            break
        uneven += [column] if is_uneven else []
    if uneven:
        odd.append(
            f"the times in column {uneven[0] + 1} jump, repeat or step back; they are kept, "
            "and the samples are read as evenly spaced"
        )
    return timing


def file_rate(heading: Heading, timing: Timing | None, odd: list[str]) -> Fraction | None:
    """Return the heading's rate, or else that of the times. Doubts are added to `odd`."""
    if not timing:
        return heading.rate
    if not heading.rate:
        if timing.guessed_unit:
            odd.append(
                f"column {timing.column + 1} has no unit and is taken to count "
                f"{timing.guessed_unit} s"
            )
        return timing.rate
    if abs(timing.rate / heading.rate - 1) > _CLOCK_DRIFT and not timing.guessed_unit:
        odd.append(
            f"the heading's rate of {float(heading.rate):g} Hz is taken, but the times in column "
            f"{timing.column + 1} give {float(timing.rate):g} Hz (if they are right, give --fs)"
        )
    return heading.rate


def first_stamp(page: Page, found: Survey) -> dt.datetime | dt.time | None:
    """Return the time of the first row, if a column holds a clock that is not elapsed time."""
    if not found.clocks.any():
        return None
    end = int(page.ends[np.flatnonzero(found.clocks)[0], 0])
    stamp = stamp_in(page.text[max(end - 40, 0) : end + 3].decode("latin-1"))
    return None if stamp == dt.time() else stamp
