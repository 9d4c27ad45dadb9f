"""Read a table that has a row for each sample: its columns, rates and place in time."""

import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.recording import Kind, to_rate
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared.fields import rate_of, unique_name
from ecgcodec_builtin.formats.text import timeline, timing
from ecgcodec_builtin.formats.text.blocks import Block
from ecgcodec_builtin.formats.text.channels import UNIT_COLUMN, VALUE_COLUMN, split_by_channel
from ecgcodec_builtin.formats.text.columns import fit_columns
from ecgcodec_builtin.formats.text.heading.facts import Heading, kind_by_name
from ecgcodec_builtin.formats.text.heading.lines import decoded
from ecgcodec_builtin.formats.text.heading.stamps import Stamp, shifted
from ecgcodec_builtin.formats.text.heading.units import split_unit, unit_of
from ecgcodec_builtin.formats.text.pages import Page, Pages, TextFile
from ecgcodec_builtin.formats.text.profile import profile_table
from ecgcodec_builtin.formats.text.series import Series, whole_table
from ecgcodec_builtin.formats.text.signals import Lead, Stretch, Table
from ecgcodec_builtin.formats.text.timing import Timing

_MOST_TEXT_COLUMNS = 4
_MOST_USUAL_LEADS = 32
# In a shorter table, a sample too often equals the number of rows by chance.
_LEAST_ROWS = 100
_NUMBERED_SAMPLE = re.compile(r"samples?[ _]?\d+", re.I)
# Channels whose rates differ by less than this share one clock.
_SAME_RATE = 0.01


@dataclass(frozen=True)
class TableReader:
    """Reads the tables of one file, and adds what is doubtful to `problems`."""

    file: TextFile
    options: TextOptions
    problems: list[str]

    def read(
        self,
        blocks: list[Block],
        before: Table | None = None,
        check: Callable[[Page], None] | None = None,
    ) -> Table:
        """Read blocks of the same signals. The table `before` lends its rate if they state none."""
        first, shown = blocks[0], self.file.shown
        pages = Pages(self.file, first.dialect, [(block.body, block.stop) for block in blocks])
        profile = profile_table(pages, first.line, check)
        # Cells that are not understood are the likeliest cause of what is then lacking.
        cause = f" ({'; '.join(profile.problems[:2])})" if profile.problems else ""
        if not profile.numeric:
            raise SourceError(
                f"{shown}: has no column of numbers{cause}; is it a table of samples?"
            )
        self.problems.extend([*(p for b in blocks for p in b.dialect.problems), *profile.problems])
        whole, used = whole_table(pages, profile), profile.numeric[-1] + 1
        heading = first.read_heading(used)
        timing.make_room_for_times(profile, heading)
        label_column, channels = split_by_channel(
            whole, heading, self.options.channel, self.problems
        ) or (None, {"": whole})
        for series in channels.values():
            series.profile.numeric = [n for n in series.profile.numeric if n != label_column]
        series_count = len(channels)
        channels = {label: s for label, s in channels.items() if s.profile.numeric} or channels
        main = max(channels.values(), key=lambda series: series.profile.rows)
        times = timing.time_columns(main.profile, heading, self.options.time, self.problems)
        if len(times) == len(main.profile.numeric):
            raise SourceError(f"{shown}: holds times but no samples{cause}; is it a table?")
        self._check_shape(whole, heading, times, cause)
        if times == [0] and not any(heading.names):
            first.name_all_but_times(heading, used)
        units = timing.time_units(main.profile, heading, times)
        timed, uneven = timing.measure_times(main.profile, units)
        if uneven is not None and not (self.options.gaps and timed and label_column is None):
            self._report_uneven(uneven)
        rate = self._rate(heading, timed, before, cause)
        self.problems.extend(
            f"all its signals are read at {float(rate):g} Hz, but the times in column "
            f"{other.column + 1} give {float(other.rate):g} Hz (save each rate on its own)"
            for other in (timing.other_rates(main.profile, units, timed) if timed else ())
        )
        table = Table(pages, first.heading, first.labelling(used), [], [], {}, heading.calibration)
        table.series_count, table.charset = series_count, heading.charset
        table.times = fit_columns(whole, [n for n in times if n in profile.numeric], True)
        start = timeline.start_of(heading, main[main.holding(0, 1)[0]], timed, rate)
        if label_column is None:
            stretches = self._stretches(whole, blocks, heading, timed, rate)
            table.leads = _leads(whole, heading, times, rate, stretches)
            table.starts[""] = start or timing.first_stamp(profile, rate)
        else:
            clock = _Clock(main, heading, times, timed, rate)
            self._add_channels(table, channels, heading.names[label_column], clock, start)
            if len(blocks) > 1:
                self.problems.append(f"its {len(blocks)} blocks are read end to end")
        return table

    def _check_shape(self, whole: Series, heading: Heading, times: list[int], cause: str) -> None:
        profile = whole.profile
        # Times would show a hole, and a blank after every row is only double spacing.
        if not times and profile.blanks not in (0, profile.rows - 1, profile.rows):
            self.problems.append(
                f"empty lines are skipped, so later samples move up: {profile.blanks}, from line "
                f"{profile.first_blank} (write NaN where a sample is missing)"
            )
        is_settled = self.options.time is not None or heading.rate or whole[0].series is not None
        if len(profile.textual) > _MOST_TEXT_COLUMNS and not is_settled:
            raise SourceError(
                f"{self.file.shown}: has {len(profile.textual)} columns of text{cause}, like a "
                "list of records; if it holds samples, name its column of times with --read "
                "time=N, or 0 for none"
            )
        signals = [n for n in profile.numeric if n not in times]
        if self.options.skip is None and _counts_the_others(whole, 0, signals):
            self.problems.append(
                "its first row is taken as a sample, but equals the number of rows below it "
                "(if it is a heading, give --read skip=N)"
            )
        if _counts_the_others(whole, profile.rows - 1, signals):
            self.problems.append(
                "its last row is taken as a sample, but equals the number of rows above it "
                "(if it is a count, save the table without it)"
            )
        # Time may run along the rows, as in packets of samples or tables of beats.
        numbered = sum(bool(_NUMBERED_SAMPLE.fullmatch(name)) for name in heading.names)
        if numbered >= 4 or len(profile.numeric) > max(profile.rows, _MOST_USUAL_LEADS):
            self.problems.append(
                "its columns are read as leads, but each row may hold a run of samples "
                "(if so, save it with a row for each sample)"
            )

    def _report_uneven(self, column: int) -> None:
        self.problems.append(
            f"the times in column {column + 1} jump, repeat or step back; they are kept, and the "
            "samples are read as evenly spaced (--read gaps=true makes a jump a gap, and --read "
            "channel=N tells channels apart)"
        )

    def _rate(
        self, heading: Heading, timed: Timing | None, before: Table | None, cause: str
    ) -> Fraction:
        if self.options.fs:
            return to_rate(self.options.fs)
        if rate := timing.file_rate(heading, timed, self.problems):
            return rate_of(rate, self.file.shown)
        if before:
            return before.leads[0].rate
        cause = f" ({heading.rate_problem})" if heading.rate_problem else cause
        raise UsageError(
            f"{self.file.shown}: neither a header nor a column of times gives the sampling "
            f"rate{cause}; give it with --fs or fs="
        )

    def _stretches(
        self,
        whole: Series,
        blocks: list[Block],
        heading: Heading,
        timed: Timing | None,
        rate: Fraction,
    ) -> list[Stretch]:
        positions: dict[int, float | None] = {0: 0}
        if len(blocks) > 1:
            headings = {
                bisect_left(whole.pages.offsets, block.body): block.read_heading(0, heading.charset)
                for block in blocks
            }
            positions = timeline.block_positions(whole, headings, timed, rate)
            if unplaced := list(positions.values()).count(None):
                self.problems.append(
                    f"{unplaced} of its {len(blocks)} blocks state no time after the block before, "
                    "and are read as following it without a gap"
                )
        if self.options.gaps and timed and not heading.times_from_start:
            positions |= timeline.jump_positions(whole, timed, rate)
        return timeline.stretches_of(positions, whole.profile.rows)

    def _add_channels(
        self, table: Table, channels: dict[str, Series], title: str, clock: "_Clock", start: Stamp
    ) -> None:
        """Add the leads of each channel. Those at another rate than the main one get a group."""
        rates = {label: self._channel_rate(label, s, clock) for label, s in channels.items()}
        firsts = {label: clock.first_seconds(s, rates[label]) for label, s in channels.items()}
        # The first group is the ECG's, since it is the one that `physical` has.
        ecg = (rates[label] for label in channels if kind_by_name(label) is Kind.ECG)
        leading = max(ecg, default=clock.rate)
        for rate in sorted(set(rates.values()), key=lambda r: (r != leading, -r)):
            labels = [label for label in channels if rates[label] == rate]
            group = unique_name(labels[0], list(table.starts)) if table.starts else ""
            earliest = min(labels, key=firsts.__getitem__)
            if not table.starts:
                origin = firsts[earliest]
            stamp = shifted(start, firsts[earliest] - origin)
            table.starts[group] = stamp or timing.first_stamp(channels[earliest].profile, rate)
            for label in labels:
                # Without a start of its own, a group counts from the recording's.
                since = firsts[earliest] if table.starts[group] else min(origin, firsts[earliest])
                position = (firsts[label] - since) * float(rate)
                # Leads that one converter samples in turn are stamped within one period.
                is_late = 0.999 < position < timeline.FARTHEST_POSITION
                stretch = Stretch(position if is_late else 0, channels[label].profile.rows)
                leads = _leads(channels[label], clock.heading, clock.times, rate, [stretch])
                table.leads += _named_after(leads, label, title, clock.heading, group)

    def _channel_rate(self, label: str, series: Series, clock: "_Clock") -> Fraction:
        if series is clock.main:
            return clock.rate
        rows, main_rows = series.profile.rows, clock.main.profile.rows
        if not clock.timed:
            # A slow channel is spread among the rows of the main one, where a lead may be short.
            if 2 * rows > main_rows or kind_by_name(label) is Kind.ECG:
                if main_rows - rows > 1:
                    self.problems.append(
                        f"{label!r} has only {rows} of {main_rows} rows, and no times; it is read "
                        "from the same start and at the same rate as the others"
                    )
                return clock.rate
            rate = clock.rate * Fraction(rows, main_rows)
        else:
            timed, uneven = timing.measure_times(
                series.profile, {clock.timed.column: clock.timed.unit}
            )
            if timed and abs(timed.rate / clock.timed.rate - 1) < _SAME_RATE:
                if uneven is not None:
                    self._report_uneven(uneven)
                return clock.rate
            if timed and uneven is None:
                return timed.rate
            rate = timed.rate if timed else clock.mean_rate(series)
        rate = rate.limit_denominator(10**6) or Fraction(1)
        self.problems.append(
            f"no even times give the rate of {label!r}, so its rows are read as evenly spaced at "
            f"{float(rate):.4g} Hz"
        )
        return rate


@dataclass(frozen=True)
class _Clock:
    """How the channel with the most rows keeps time, by which the others are measured."""

    main: Series
    heading: Heading
    times: list[int]
    timed: Timing | None
    rate: Fraction

    def first_seconds(self, series: Series, rate: Fraction) -> float:
        seconds = timing.first_seconds(series[0], self.timed, rate) if self.timed else None
        if seconds is None and series is not self.main:
            return self.first_seconds(self.main, self.rate)
        return seconds or 0

    def mean_rate(self, series: Series) -> Fraction:
        assert self.timed is not None
        first, last = series[0], series[len(series.page_numbers) - 1]
        span = timing.seconds_at(last, self.timed, -1) - timing.seconds_at(first, self.timed, 0)
        return Fraction((series.profile.rows - 1) / span if 1e-9 < span < 1e12 else 1)


def _counts_the_others(series: Series, row: int, columns: list[int]) -> bool:
    """Tell whether a row has the number of the other rows in each of the columns."""
    others = series.profile.rows - 1
    if others < _LEAST_ROWS or min(series.profile.peaks[columns], default=0) < others:
        return False
    index = series.holding(row, row + 1)[0]
    page, at = series[index], row - series.first_rows[index]
    return all(page.present[n, at] and page.floats(n, at + 1)[-1] == others for n in columns)


def _leads(
    series: Series, heading: Heading, times: list[int], rate: Fraction, stretches: list[Stretch]
) -> list[Lead]:
    columns = fit_columns(series, [n for n in series.profile.numeric if n not in times])
    return [
        Lead(series, c, heading.names[n], heading.units[n], rate, heading.kinds[n], "", stretches)
        for c in columns
        for n in [c.index]
    ]


def _named_after(
    leads: list[Lead], label: str, title: str, heading: Heading, group: str
) -> list[Lead]:
    """Name a channel's leads after its label, which stands in the column `title`."""
    name, unit = split_unit(label)
    name = f"{title or 'channel'} {name}" if name.isdigit() else name
    for column in (n for n, name in enumerate(heading.names) if UNIT_COLUMN.fullmatch(name)):
        for lead in leads[:1]:
            unit = unit_of(decoded(lead.series[0].token(column, 0), heading.charset))
    named = []
    for number, lead in enumerate(leads, 1):
        is_bare = len(leads) == 1 and (VALUE_COLUMN.fullmatch(lead.name) or len(heading.names) < 4)
        own = name if is_bare else f"{name} {lead.name or number}"
        named.append(replace(lead, name=own.strip(), unit=unit or lead.unit, group=group))
    return named
