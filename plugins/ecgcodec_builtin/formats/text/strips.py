"""Read a table whose cells hold lists: whole strips, as from Withings and Fitbit, or packets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from statistics import median

import numpy as np

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.recording import Kind, to_rate
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.fields import number_of, rate_of
from ecgcodec_builtin.formats.text import timing
from ecgcodec_builtin.formats.text.channels import CHANNEL_COLUMN, UNIT_COLUMN, VALUE_COLUMN
from ecgcodec_builtin.formats.text.columns import fit_columns
from ecgcodec_builtin.formats.text.heading.facts import TIME_NAME, Heading, kind_by_name, title_of
from ecgcodec_builtin.formats.text.heading.gains import stated_calibration
from ecgcodec_builtin.formats.text.heading.lines import decoded
from ecgcodec_builtin.formats.text.heading.reader import read_heading
from ecgcodec_builtin.formats.text.heading.stamps import Stamp, seconds_of, stamp_in, unix_stamp
from ecgcodec_builtin.formats.text.heading.units import unit_of
from ecgcodec_builtin.formats.text.lists import ListDialect, ListPages, Row, rows_of
from ecgcodec_builtin.formats.text.pages import TextFile
from ecgcodec_builtin.formats.text.series import Series, split_series
from ecgcodec_builtin.formats.text.signals import Lead, Table

_RATE_COLUMN = re.compile(r"(?:sampl\w*?[ _]?)?(?:freq\w*|rate(?:hz)?|hz)|fs|srate|sfreq", re.I)
_SAMPLING_COLUMN = re.compile(rf"(?=s|fs)(?:{_RATE_COLUMN.pattern})", re.I)
_DURATION_COLUMN = re.compile(r"duration\w*|dauer", re.I)
_NO_START = re.compile(r"birth|end|stop|export|checkup|modif|updat|durat", re.I)
# A list that is shorter than this is no strip, at any rate that an ECG has.
_SHORTEST_STRIP = 256
_MOST_SIGNALS = 1 << 14
_EARLY_ROWS = 64
# How far two rates may be apart, as a ratio, and be the same.
_RATE_SLACK = 1.25
# What is slower may be a heart rate, or come of a duration in another unit.
_SLOWEST_USUAL_HZ = 100


@dataclass(frozen=True)
class _Records:
    """The rows that hold lists, and what their other cells say."""

    rows: list[Row]
    heading: Heading

    def column(self, name: re.Pattern[str]) -> int | None:
        """Return the first column of single values that has such a name."""
        named = (n for n, label in enumerate(self.heading.names) if name.fullmatch(label))
        return next((n for n in named if n not in self.rows[0].spans), None)

    def cell(self, row: Row, column: int | None) -> str:
        cell = row.cells[column] if column is not None and column < len(row.cells) else ""
        return decoded(cell.encode("latin-1"), self.heading.charset)

    def label_column(self) -> int | None:
        """Return the column that is named for channels, or else one that has several leads."""
        if (named := self.column(CHANNEL_COLUMN)) is not None:
            return named
        for column in range(len(self.rows[0].cells)):
            cells = {self.cell(row, column) for row in self.rows[:_EARLY_ROWS]}
            if len(cells) > 1 and all(map(title_of, cells)):
                return column
        return None

    def time_column(self) -> int | None:
        for column, name in enumerate(self.heading.names):
            cell = self.cell(self.rows[0], column)
            is_named = TIME_NAME.search(name) or (not name and not column)
            is_time = stamp_in(cell) or (is_named and number_of(cell) is not None)
            if is_time and not _NO_START.search(name):
                return column
        return None

    def label(self, column: int) -> tuple[str, str]:
        """Return a column's name and unit."""
        names, units = self.heading.names, self.heading.units
        return (names[column], units[column]) if column < len(names) else ("", "")

    def stamp(self, row: Row, column: int | None) -> Stamp:
        cell = self.cell(row, column)
        return stamp_in(cell) or unix_stamp(float(number_of(cell) or 0))

    def rate(self, row: Row, samples: int) -> Fraction | None:
        # A bare "rate" beside the sampling rate is the heart's.
        column = self.column(_SAMPLING_COLUMN)
        column = self.column(_RATE_COLUMN) if column is None else column
        stated = number_of(self.cell(row, column).lower().removesuffix("hz"))
        if stated and column is not None and self.heading.units[column].lower() == "khz":
            return 1000 * stated
        column = self.column(_DURATION_COLUMN)
        duration = number_of(self.cell(row, column))
        if stated or self.heading.rate or not duration or column is None:
            return stated or self.heading.rate
        return samples / duration / (timing.stated_unit(self.heading, column) or 1)


def read_strips(
    file: TextFile, dialect: ListDialect, options: TextOptions, problems: list[str]
) -> Table:
    """Read a file whose offsets count its own bytes."""
    raw = file.text(0, file.blob.size)
    text = raw.decode("latin-1")
    rows = list(rows_of(text, dialect))
    columns = len(rows[0].cells)
    heading = read_heading(raw[: dialect.start], dialect.separator, columns, max(rows[0].spans) + 1)
    records = _Records(rows, heading)
    label_column, time_column = records.label_column(), records.time_column()
    labels = [records.cell(row, label_column) for row in rows]
    ours = [row for row, label in zip(rows, labels, strict=True) if label == labels[0]]
    lengths = [_length(text, *row.spans[min(row.spans)], dialect.between) for row in ours]
    is_packets, packet_rate = _judge_packets(records, ours, lengths, options, problems)
    strips = [0] * len(rows) if is_packets else _strip_numbers(records, labels, time_column)
    # Each series is known by its strip, label and column, and is described by its first row.
    firsts: dict[tuple[int, str, int], Row] = {}
    for row, strip, label in zip(rows, strips, labels, strict=True):
        firsts.update((key, row) for n in row.spans if (key := (strip, label, n)) not in firsts)
    if len(firsts) > _MOST_SIGNALS:
        raise SourceError(f"{file.shown}: has over {_MOST_SIGNALS} strips; split it")
    keys, numbers = list(firsts), {key: number for number, key in enumerate(firsts)}
    spans = np.array([span for row in rows for span in row.spans.values()], np.intp)
    series = [
        numbers[strip, label, column]
        for row, strip, label in zip(rows, strips, labels, strict=True)
        for column in row.spans
    ]
    pages = ListPages(file, dialect.between, spans, np.array(series, np.uint16))
    table = Table(pages, b"", ("\0", 1, 1), [], [], {}, heading.calibration, len(keys))
    words, stated = 0, []
    for part in _sampled(split_series(pages), keys, records, problems):
        words += int(part.profile.words[0])
        strip, label, column = key = keys[part.number or 0]
        row, group = firsts[key], f"strip {strip + 1}" if strips[-1] else ""
        samples = lengths[0] if is_packets else part.profile.rows
        rate = options.fs or packet_rate or records.rate(row, samples)
        if not rate:
            raise UsageError(
                f"{file.shown}: its cells hold lists of samples, but nothing gives their sampling "
                "rate; give it with --fs or fs="
            )
        if rate < _SLOWEST_USUAL_HZ and not (options.fs or packet_rate):
            problems.append(f"its rate is taken to be only {float(rate):g} Hz (if not, give --fs)")
        name, unit = records.label(column)
        is_bare = VALUE_COLUMN.fullmatch(name) or len(row.spans) == 1
        title = f"{label} {'' if label and is_bare else name}".strip()
        own_unit = unit_of(records.cell(row, records.column(UNIT_COLUMN))) or unit
        rate = rate_of(to_rate(rate) if options.fs else Fraction(rate), file.shown)
        for fitted in fit_columns(part, [0] if part.profile.numbers[0] else []):
            table.leads.append(Lead(part, fitted, title, own_unit, rate, group=group))
            table.starts.setdefault(group, records.stamp(row, time_column) or heading.start_time)
            stated += [
                f"{' '.join(records.label(n))}: {records.cell(row, n)}" for n in range(columns)
            ]
    if not table.calibration.gains:
        table.calibration = stated_calibration(stated, dialect.separator)
    if not table.leads:
        raise SourceError(f"{file.shown}: its lists hold no numbers; is it a table of samples?")
    if words:
        problems.append(f"{words} items of its lists are no numbers, and are read as missing")
    return table


def _sampled(
    parts: list[Series], keys: list[tuple[int, str, int]], records: _Records, problems: list[str]
) -> Iterator[Series]:
    """Pass over the lists beside a strip that are its times, or that cannot share its rate."""
    beside: dict[tuple[int, str], list[tuple[Series, str]]] = {}
    for part in parts:
        strip, label, column = keys[part.number or 0]
        beside.setdefault((strip, label), []).append((part, records.label(column)[0]))
    for lists in beside.values():
        lists = [pair for pair in lists if not _are_times(*pair)] or lists
        _, rows = max((kind_by_name(name) is Kind.ECG, part.profile.rows) for part, name in lists)
        for part, name in lists:
            if 1 / _RATE_SLACK < part.profile.rows / rows < _RATE_SLACK:
                yield part
            else:
                problems.append(
                    f"the list {name!r} is not as long as the samples, and is kept but not read"
                )


def _are_times(part: Series, name: str) -> bool:
    return bool(TIME_NAME.search(name) and (np.diff(part[0].floats(0)) >= 0).all())


def _length(text: str, start: int, stop: int, between: str) -> int:
    return len(text[start:stop].split()) if between == " " else text.count(between, start, stop) + 1


def _strip_numbers(records: _Records, labels: list[str], time_column: int | None) -> list[int]:
    """Number each row's strip. Rows of different leads at one time are the same strip."""
    numbers, strip, seen, when = [], -1, set(labels), ""
    for row, label in zip(records.rows, labels, strict=True):
        if label in seen or records.cell(row, time_column) != when:
            strip, seen, when = strip + 1, set(), records.cell(row, time_column)
        seen.add(label)
        numbers.append(strip)
    return numbers


def _judge_packets(
    records: _Records,
    rows: list[Row],
    lengths: list[int],
    options: TextOptions,
    problems: list[str],
) -> tuple[bool, Fraction | None]:
    """Tell whether each list goes on from the last. Return the rate, if only stamps give it."""
    if len(rows) == 1:
        return False, None
    is_short = median(lengths) < _SHORTEST_STRIP
    stated = options.fs or records.rate(rows[0], lengths[0])
    measured, breaks, is_guess = _packet_rate(records, rows, lengths)
    if measured and (1 / _RATE_SLACK < measured / stated < _RATE_SLACK if stated else is_short):
        if breaks:
            problems.append(
                "the times of its packets jump, repeat or step back; they are kept, and the "
                "samples are read as evenly spaced"
            )
        if is_guess and not stated:
            problems.append(
                f"its times have no unit, and are taken to give {float(measured):g} Hz (if not, "
                "give --fs)"
            )
        return True, None if stated else measured
    if is_short:
        problems.append(
            f"its {len(rows)} short lists are read end to end, as packets of one signal (if each "
            "is a frame of leads, save it without the brackets or quotes)"
        )
    return is_short, None


def _packet_rate(
    records: _Records, rows: list[Row], lengths: list[int]
) -> tuple[Fraction | None, int, bool]:
    """Return the rate that the rows' times give, their breaks, and if their unit is a guess."""
    if (column := records.time_column()) is None:
        return None, 0, False
    cells = [records.cell(row, column) for row in rows]
    unit, times = timing.stated_unit(records.heading, column), []
    for cell in cells:
        stamp = stamp_in(cell)
        unit = Fraction(1) if stamp else unit
        times.append(
            seconds_of(stamp) if stamp else float(number_of(cell) or 0) if cell else np.nan
        )
    has_time = np.isfinite(times)
    decimals = max(
        len(match[1]) if (match := re.search(r"[.,](\d+)(?![.\d])", c)) else 0 for c in cells[:64]
    )
    positions = np.cumsum([0, *lengths[:-1]])[has_time]
    estimate = timing.estimate_from_packets(positions, np.array(times)[has_time], 10.0**-decimals)
    likely = estimate and (unit or timing.likely_unit(estimate, float(np.nanmax(times))))
    if not estimate or not likely or not 1 <= (hertz := estimate.rows / float(likely)) < 1e9:
        return None, 0, False
    rate = timing.simplest_rate(hertz, estimate.tolerance / float(likely))
    return rate, estimate.breaks, not unit and likely != 1
