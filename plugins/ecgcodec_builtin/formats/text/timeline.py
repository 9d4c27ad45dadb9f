"""Place the rows of a table in time, with gaps between its blocks or where its times jump."""

from fractions import Fraction

import numpy as np

from ecgcodec_builtin.formats.text import timing
from ecgcodec_builtin.formats.text.heading.facts import Heading
from ecgcodec_builtin.formats.text.heading.stamps import Stamp, seconds_between, shifted
from ecgcodec_builtin.formats.text.pages import Page
from ecgcodec_builtin.formats.text.series import Series
from ecgcodec_builtin.formats.text.signals import Stretch
from ecgcodec_builtin.formats.text.timing import Timing

# Beyond this, a float no longer tells a position to a thousandth of a sample.
FARTHEST_POSITION = 2.0**42


def start_of(heading: Heading, page: Page, timed: Timing | None, rate: Fraction) -> Stamp:
    """Return the time that a heading gives to the first row below it."""
    offset = timing.first_seconds(page, timed, rate) if timed and heading.times_from_start else 0
    return shifted(heading.start_time, offset or 0)


def block_positions(
    series: Series, headings: dict[int, Heading], timed: Timing | None, rate: Fraction
) -> dict[int, float | None]:
    """Return the position of each block by its first row, given its heading by its first page.

    The position is None where neither the times nor the heading give one after the block before.
    """
    positions: dict[int, float | None] = {}
    origin: tuple[Stamp, float | None] = None, None
    position, row = 0.0, 0
    for index, heading in headings.items():
        page, earliest = series[index], position + series.first_rows[index] - row
        stamp, row = start_of(heading, page, timed, rate), series.first_rows[index]
        seconds = timing.first_seconds(page, timed, rate) if timed else None
        if not positions:
            origin = stamp, seconds
        delays = [seconds_between(origin[0], stamp)]
        if seconds is not None and origin[1] is not None and not heading.times_from_start:
            delays.insert(0, seconds - origin[1])
        stated = (delay * float(rate) for delay in delays if delay is not None)
        found = next((p for p in stated if earliest - 1 < p < FARTHEST_POSITION), None)
        position = max(found or 0, earliest)
        positions[row] = position if found is not None or not row else None
    return positions


def jump_positions(series: Series, timed: Timing, rate: Fraction) -> dict[int, float | None]:
    """Return the position of each row whose time is at least a sample later than is due."""
    positions: dict[int, float | None] = {0: 0}
    origin, latest = None, (0, 0.0)
    for page, first in zip(series, series.first_rows, strict=False):
        rows = np.flatnonzero(page.present[timed.column])
        steps = np.diff(timing.elapsed(page, timed.column, series.profile)) * float(
            timed.unit * rate
        )
        # A clock's seconds wrap, so a jump may look like any other step.
        is_jump = np.abs(steps - np.diff(rows)) > np.diff(rows) / 2
        for row in rows[np.append(True, is_jump)[: len(rows)]].tolist():
            seconds = timing.seconds_at(page, timed, row)
            origin = seconds - float((first + row) / rate) if origin is None else origin
            position, due = (seconds - origin) * float(rate), latest[1] + first + row - latest[0]
            if due + 0.75 < position < FARTHEST_POSITION:
                positions[first + row], latest = position, (first + row, position)
    return positions


def stretches_of(positions: dict[int, float | None], rows: int) -> list[Stretch]:
    """Join rows into stretches, given the positions of some. One without follows the row before."""
    stretches, starts = [Stretch(0, 0)], sorted(positions)
    for start, stop in zip(starts, [*starts[1:], rows], strict=True):
        position, last = positions[start], stretches[-1]
        if position is None or position < last.position + last.rows + 0.5:
            stretches[-1] = Stretch(last.position, last.rows + stop - start)
        else:
            stretches.append(Stretch(position, stop - start))
    return stretches
