"""Tables in long form, where a column names the channel that each row belongs to."""

import re

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import UsageError
from ecgcodec.recording import Kind
from ecgcodec_builtin.formats.text import timing
from ecgcodec_builtin.formats.text.cell_kernels import EMPTY
from ecgcodec_builtin.formats.text.heading.facts import Heading, kind_by_name
from ecgcodec_builtin.formats.text.heading.lines import decoded
from ecgcodec_builtin.formats.text.pages import Page
from ecgcodec_builtin.formats.text.series import Series, split_series

CHANNEL_COLUMN = re.compile(
    r"(?:ch|chan|channel|kanal|canal|lead|ableitung|derivation|electrode|sensor|source|signal"
    r"|stream|variable|metric|parameter)(?:[ _.]?(?:name|id|label|type|no|nr|number|index|#))?",
    re.I,
)
VALUE_COLUMN = re.compile(
    r"|val(?:ue|eur|or)?s?|wert|data|samples?|signal|reading|measurement|amplitude|voltage|[vy]",
    re.I,
)
UNIT_COLUMN = re.compile(r"units?|einheit", re.I)
_KEY_COLUMN = re.compile(r"id|type|kind|name|label|tag|key|code", re.I)
_CHANNEL = re.compile(r"(?:ch|chan|channel|lead)[ _]?\w{1,3}|heart[ _]?rate|rri?|ibi", re.I)
_MOST_CHANNELS = 256
# Counters of rows that wrap go up to 15 at least.
_MOST_LEADS = 12
_EARLY_ROWS = 64


class _TooManyNamesError(Exception):
    """A column has more names than any table has channels."""


class _Names:
    """Numbers the names in a column in the order of their first rows."""

    def __init__(self, column: int) -> None:
        self._column = column
        self.numbers: dict[bytes, int] = {}

    def __call__(self, page: Page) -> NDArray[np.uint16]:
        firsts, indices = page.distinct_tokens(self._column)
        for row in sorted(firsts)[: _MOST_CHANNELS + 1]:
            self.numbers.setdefault(page.token(self._column, row), len(self.numbers))
        if len(self.numbers) > _MOST_CHANNELS:
            raise _TooManyNamesError
        numbers = [self.numbers[page.token(self._column, row)] for row in firsts]
        return np.array(numbers, np.uint16)[indices]


def split_by_channel(
    table: Series, heading: Heading, chosen: int | None, problems: list[str]
) -> tuple[int, dict[str, Series]] | None:
    """Return the column that names the channels, and the series of each name, if there is one."""
    if chosen and chosen > len(heading.names):
        raise UsageError(f"has no column {chosen}; count the column for --read channel=N from 1")
    for column in _candidates(table, heading) if chosen is None else [chosen - 1][:chosen]:
        table.pages.assign_series(names := _Names(column))
        try:
            parts = split_series(table.pages)
        except _TooManyNamesError:
            if chosen:
                raise UsageError(
                    f"column {chosen} has over {_MOST_CHANNELS} names; is it the one for channel=N?"
                ) from None
        else:
            labels = [decoded(name, heading.charset) for name in names.numbers]
            if len(set(labels)) == len(labels):
                if chosen or _names_channels(table, column, heading, labels):
                    return column, dict(zip(labels, parts, strict=True))
                if len(labels) > 1 and _has_bare_values(table, heading, column):
                    problems.append(
                        f"the rows are read as one channel, though column {column + 1} has "
                        f"{labels[0]!r} and {labels[1]!r} (if those are channels, give --read "
                        f"channel={column + 1})"
                    )
        table.pages.assign_series(None)
    profile = table.profile
    if chosen is None and profile.first_page and 1 < len(profile.numeric) <= 3:
        problems += [
            f"column {column + 1} is read as a signal, but repeats a few numbers in turn (if those "
            f"are channels, give --read channel={column + 1})"
            for column in profile.numeric[:-1]
            if profile.peaks[column] <= _MOST_LEADS and not profile.scales[column]
            if _take_turns(profile.first_page, column)
        ]
    return None


def _candidates(table: Series, heading: Heading) -> list[int]:
    """Return the columns that are worth a pass over the table, the likeliest first."""
    profile, page = table.profile, table.profile.first_page
    assert page is not None
    named = [n for n, name in enumerate(heading.names) if CHANNEL_COLUMN.fullmatch(name)]
    # Channels may be numbered, but a column called "signal" mostly holds the samples.
    columns = [n for n in named if n in profile.textual or _is_numbering(table, heading, n)]
    for column in profile.textual:
        rows = range(min(len(page.lines), _EARLY_ROWS))
        labels = {decoded(page.token(column, row), "") for row in rows}
        is_likely = any(map(_is_channel, labels)) or _take_turns(page, column)
        if column not in named and (is_likely or _has_bare_values(table, heading, column)):
            columns.append(column)
    keys = (n for n in profile.numeric if _KEY_COLUMN.fullmatch(heading.names[n]))
    others = [n for n in (*profile.textual, *keys) if n not in columns]
    columns += [n for n in others if _parts_the_times(table, n)]
    return [n for n in columns if np.count_nonzero(page.states[n] == EMPTY) < len(page.lines) / 2]


def _is_numbering(table: Series, heading: Heading, column: int) -> bool:
    profile, others = table.profile, set(table.profile.numeric) - {column}
    is_small = not profile.scales[column] and profile.peaks[column] <= _MOST_CHANNELS
    if not (column in profile.numeric and others and is_small and profile.first_page):
        return False
    # A number stays for a run of rows or comes back in its turn, where a signal wanders.
    firsts, indices = profile.first_page.distinct_tokens(column)
    in_runs = np.count_nonzero(np.diff(indices)) < max(len(firsts), len(indices) / 8)
    is_generic = re.match(r"signal$|sensor$|lead$|variable$", heading.names[column], re.I)
    has_values = any(heading.names[n] and VALUE_COLUMN.fullmatch(heading.names[n]) for n in others)
    is_regular = in_runs or _take_turns(profile.first_page, column)
    return profile.first_page.mantissas[column].min() >= 0 and (
        has_values or (is_regular and not (is_generic and len(firsts) == 1))
    )


def _is_channel(label: str) -> bool:
    # Alone, "V" is the label of a ventricular beat.
    is_known = kind_by_name(label) is not Kind.UNKNOWN and label.upper() != "V"
    return is_known or bool(_CHANNEL.fullmatch(label))


def _take_turns(page: Page, column: int) -> bool:
    """Tell whether the first rows go through the same few names again and again."""
    tokens = [page.token(column, row) for row in range(min(len(page.lines), _EARLY_ROWS))]
    period = len(set(tokens))
    return 1 < period <= len(tokens) / 3 and tokens[period:] == tokens[:-period]


def _parts_the_times(table: Series, column: int) -> bool:
    """Tell whether times that repeat or step back all rise among the rows of each name."""
    profile, page = table.profile, table.profile.first_page
    assert page is not None
    others = [n for n in profile.numeric if n != column]
    for times in others if 1 < len(others) <= 3 and len(page.lines) >= _EARLY_ROWS else ():
        early = np.diff(page.floats(times, _EARLY_ROWS))
        if np.count_nonzero(early < 0) > 1 or not page.present[times].all():
            continue
        if not (np.diff(values := timing.elapsed(page, times, profile)) > 0).all():
            firsts, indices = page.distinct_tokens(column)
            own = (np.diff(values[indices == n]) for n in range(len(firsts)))
            if len(firsts) <= _MOST_LEADS and all((steps > 0).all() for steps in own):
                return True
    return False


def _has_bare_values(table: Series, heading: Heading, column: int) -> bool:
    """Tell whether the last column of numbers has no name that says which signal it is."""
    last = max((n for n in table.profile.numeric if n != column), default=column)
    return bool(VALUE_COLUMN.fullmatch(heading.names[last])) and len(table.profile.numeric) <= 3


def _names_channels(table: Series, column: int, heading: Heading, labels: list[str]) -> bool:
    known = sum(map(_is_channel, labels))
    if len(labels) == 1:
        return bool(known) and _has_bare_values(table, heading, column)
    if CHANNEL_COLUMN.fullmatch(heading.names[column]):
        return True
    assert table.profile.first_page is not None
    is_bare = _has_bare_values(table, heading, column)
    is_known = known == len(labels) or (is_bare and 2 * known >= len(labels))
    is_regular = _take_turns(table.profile.first_page, column) or _parts_the_times(table, column)
    return is_known or is_regular
