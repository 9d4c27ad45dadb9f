"""Make signals of the columns of a table."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ecgcodec.recording import Annotation, Kind, Samples, SampleSource, Segment, Signal, unit_factor
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.text.columns import Column
from ecgcodec_builtin.formats.text.heading.facts import kind_by_name
from ecgcodec_builtin.formats.text.heading.gains import Calibration
from ecgcodec_builtin.formats.text.heading.lines import decoded
from ecgcodec_builtin.formats.text.heading.stamps import Stamp
from ecgcodec_builtin.formats.text.pages import Pages
from ecgcodec_builtin.formats.text.series import Series

_REMARK = re.compile(r"#(\*|\d{1,3}) (.*?)(?=\s#(?:\*|\d{1,3}) |$)")
_COUNTS = ("", "adu", "adc", "counts", "lsb", "raw")
_MOST_MILLIVOLTS = 20
# Times are rounded, so a position this near a whole sample is taken to be one.
_NEGLIGIBLE_LAG = 1e-3


class Stretch(NamedTuple):
    """Rows that follow each other evenly from `position`, in samples."""

    position: float
    rows: int


@dataclass
class Lead:
    """A column of a series, and what the file says of it."""

    series: Series
    column: Column
    name: str
    unit: str
    rate: Fraction
    kind: Kind = Kind.UNKNOWN
    group: str = ""
    stretches: Sequence[Stretch] = ()


@dataclass
class Table:
    """A table that has been read. `labelling` is as in the layout, and `starts` are by group."""

    pages: Pages
    heading: bytes
    labelling: tuple[str, int, int]
    times: list[Column]
    leads: list[Lead]
    starts: dict[str, Stamp]
    calibration: Calibration = field(default_factory=Calibration)
    series_count: int = 1
    charset: str = ""


class TextSource(SampleSource):
    def __init__(self, leads: Sequence[Lead]) -> None:
        self._leads = leads

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        samples = np.empty((len(channels), stop - start), np.int32)
        leads = [self._leads[channel] for channel in channels]
        # In the order of the file, so that no page is scanned twice.
        for _, row, index in sorted(
            (lead.series.page_numbers[index], row, index)
            for row, lead in enumerate(leads)
            for index in lead.series.holding(start, stop)
        ):
            series, column = leads[row].series, leads[row].column
            first, last = series.first_rows[index : index + 2]
            begin, end, integers = (
                max(start, first),
                min(stop, last),
                column.integers(series[index]),
            )
            samples[row, begin - start : end - start] = integers[begin - first : end - first]
        return samples


def signals_of(table: Table, options: TextOptions, problems: list[str]) -> list[Signal]:
    source, signals = TextSource(table.leads), []
    for number, lead in enumerate(table.leads):
        column = lead.column
        unit, gain, baseline = _calibration(table, number, options, problems)
        scale = column.gain * gain, column.style.baseline + baseline * column.gain
        segments = []
        for position, rows in lead.stretches or [Stretch(0, lead.series.profile.rows)]:
            start = math.floor(position + _NEGLIGIBLE_LAG)
            lag = round(position - start, 6) if position - start > _NEGLIGIBLE_LAG else 0.0
            segments.append(Segment(start, rows, *scale, column.invalid, lag=lag))
        signals.append(
            Signal(
                name=lead.name or f"lead {number + 1}",
                rate=lead.rate,
                segments=tuple(segments),
                source=source,
                channel=number,
                unit=unit,
                bits=column.bits,
                calibrated=bool(unit) or scale[0] != 1,
                kind=lead.kind,
                group=lead.group,
            )
        )
    return signals


def annotations_of(table: Table, first_group: str) -> Iterator[Annotation]:
    """Yield the remarks at the ends of rows. One for a single channel starts with its number."""
    lead = table.leads[0]
    stretches = lead.stretches or [Stretch(0, 0)]
    firsts = list(accumulate((stretch.rows for stretch in stretches[:-1]), initial=0))
    group = None if lead.group == first_group else lead.group
    for row, remarks in lead.series.profile.remarks.items():
        number = bisect_right(firsts, row) - 1
        position = Fraction(f"{stretches[number].position:.6f}") + row - firsts[number]
        for channel, text in _REMARK.findall(decoded(remarks, table.charset)):
            place = int(channel) - 1 if channel != "*" and group is None else 0
            place = place if 0 <= place < len(table.leads) else 0
            yield Annotation(position / lead.rate, text=text.strip(), channel=place, group=group)


def _calibration(
    table: Table, number: int, options: TextOptions, problems: list[str]
) -> tuple[str, float, float]:
    """Return a lead's unit, and the gain and baseline of its numbers as they are written."""
    lead, stated = table.leads[number], table.calibration
    unit = lead.unit or options.unit or ""
    if stated.unknown and not (stated.gains or options.gain) and _is_like_counts(lead, unit):
        problems.append(_may_be_counts("; ".join(stated.unknown), unit))
        return "", 1, 0
    # Numbers with decimals are in their unit already.
    if not (options.gain or (stated.gains and lead.column.gain == 1)):
        return unit, 1, 0

    def own(count: int) -> int:
        """Return the lead's place in a list, which may have places for columns of times too."""
        spare = count - len(table.leads)
        return number + spare if 0 <= spare <= len(table.times) else 0

    baseline = stated.baselines[own(len(stated.baselines))] if stated.baselines else 0
    if options.gain:
        return unit, options.gain, baseline
    gains = [gain for gain in stated.gains if gain.unit] or stated.gains
    gain, is_shared = gains[own(len(gains))], len(gains) < len(table.leads)
    is_voltage = unit.lower() in _COUNTS or unit_factor(unit, "V") is not None
    if is_shared and (not is_voltage or Kind.OTHER in (lead.kind, kind_by_name(lead.name))):
        return unit, 1, 0
    is_clear = not own(len(gains)) and len(set(gains)) == 1
    if gain.unit and is_voltage and (is_clear or 0 <= len(gains) - len(table.leads) <= 1):
        return gain.unit, gain.counts, baseline
    if gain.counts == 1 or not (unit or gain.unit):
        return unit, 1, 0
    problems.append(_may_be_counts(gain.line, unit or gain.unit))
    return "", 1, 0


def _is_like_counts(lead: Lead, unit: str) -> bool:
    """Tell whether a lead has whole millivolts or volts, and more of them than any heart gives."""
    is_coarse = lead.column.gain == 1 and unit in ("mV", "V")
    is_large = lead.series.profile.peaks[lead.column.index] > _MOST_MILLIVOLTS
    return bool(is_coarse and is_large and Kind.ECG in (lead.kind, kind_by_name(lead.name)))


def _may_be_counts(line: str, unit: str) -> str:
    return (
        f"the line {line[:60]!r} may mean that the numbers are counts, so they are read as "
        f"uncalibrated (give the counts for each {unit} with --read gain=N, which is 1 if they are "
        "in that unit already)"
    )
