"""Read CSV, TSV and the text that devices export, and make it again."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from ecgcodec.errors import SourceError, UsageError, warn
from ecgcodec.recording import (
    Blob,
    BytesBlob,
    Envelope,
    Folder,
    Notes,
    Recording,
    Samples,
    SampleSource,
    Segment,
    Signal,
    SourceFile,
    to_rate,
)
from ecgcodec.registry import Format
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared import encodings, fields, tables, template
from ecgcodec_builtin.formats.text import templates, timing
from ecgcodec_builtin.formats.text.columns import Column, Survey, fit_columns, survey
from ecgcodec_builtin.formats.text.dialect import Dialect, sniff
from ecgcodec_builtin.formats.text.export import export
from ecgcodec_builtin.formats.text.heading import Heading, read_heading
from ecgcodec_builtin.formats.text.pages import Pages

_HEAD_BYTES = 1 << 16
_MOST_TEXT_COLUMNS = 4
_MOST_USUAL_LEADS = 32
_NUMBERED_SAMPLE = re.compile(r"samples?[ _]?\d+", re.I)


class TextSource(SampleSource):
    def __init__(self, pages: Pages, columns: Sequence[Column]) -> None:
        self._pages, self._columns = pages, columns

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        pages = self._pages
        samples = np.empty((len(channels), stop - start), np.int32)
        for number in range(pages.holding(start), pages.holding(stop - 1) + 1):
            first, last = pages.first_rows[number : number + 2]
            begin, end, page = max(start, first), min(stop, last), pages[number]
            for row, channel in zip(samples, channels, strict=True):
                integers = self._columns[channel].integers(page)
                row[begin - start : end - start] = integers[begin - first : end - first]
        return samples


class Text(Format):
    def read(self, folder: Folder, name: str, options: TextOptions) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        encoding = encodings.wide_encoding(file.read(0, 64))
        dialect, top = _read_top(file, encoding, options, shown)
        start = len(top.decode().encode(encoding) if encoding else top)
        pages = Pages(file, start, encoding, dialect, shown)
        found = survey(pages, top.count(dialect.newline.encode()) + 1)
        # Cells that are not understood are the likeliest cause of what is then lacking.
        cause = f" ({'; '.join(found.odd[:2])})" if found.odd else ""
        if not (page := found.first_page) or not found.numeric:
            raise SourceError(
                f"{shown}: has no column of numbers{cause}; is it a table of samples?"
            )
        labelling = [dialect.separator, dialect.columns, found.numeric[-1] + 1]
        heading = read_heading(top, dialect.separator, dialect.columns, found.numeric[-1] + 1)
        times = timing.time_columns(found, heading, page, options.time)
        if len(times) == len(found.numeric):
            raise SourceError(f"{shown}: holds times but no samples{cause}; is it a table?")
        odd = [*dialect.doubts, *found.odd]
        # Times would show a hole, and a blank after every row is only double spacing.
        if not times and found.blanks and found.blanks not in (found.rows - 1, found.rows):
            odd.append(
                f"empty lines are skipped, so later samples move up: {found.blanks}, from line "
                f"{found.first_blank} (write NaN where a sample is missing)"
            )
        if found.text_columns > _MOST_TEXT_COLUMNS and options.time is None and not heading.rate:
            raise SourceError(
                f"{shown}: has {found.text_columns} columns of text{cause}, like a list of "
                "records; if it holds samples, name its column of times with --read time=N, or 0 "
                "for none"
            )
        timed = timing.measure_times(found, heading, page, times, odd)
        rate = to_rate(options.fs) if options.fs else timing.file_rate(heading, timed, odd)
        if not rate:
            cause = f" ({heading.doubt})" if heading.doubt else cause
            raise UsageError(
                f"{shown}: neither a header nor a column of times gives the sampling rate{cause}; "
                "give it with --fs or fs="
            )
        odd += _doubts_of_shape(found, heading)
        columns = fit_columns(pages, found, times)
        leads = [column for column in columns if column.is_signal]
        source, rate = TextSource(pages, leads), fields.rate_of(rate, shown)
        signals = [
            _signal(source, lead, column, found.rows, rate, heading, options)
            for lead, column in enumerate(leads)
        ]
        if odd:
            warn(f"{shown}: {'; '.join(odd)}")
        if rounded := [s.name for s, c in zip(signals, leads, strict=True) if c.rounded]:
            tables.warn_of_rounding(shown, rounded)
        layout = {
            "encoding": encoding,
            "newline": dialect.newline,
            "heading": len(top),
            "labelling": labelling,
            "times": [number for number, column in enumerate(columns) if not column.is_signal],
            "styles": [column.style.to_json() for column in columns],
        }
        part = templates.TemplatePart(template.with_layout(layout, BytesBlob(top)), pages, columns)
        return Recording(
            signals,
            name=fields.stem_of(name),
            start_time=heading.start_time or timing.first_stamp(page, found),
            envelope=Envelope((SourceFile(name, file),), (part,), reproducible=not rounded),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        return templates.rebuild(recording, envelope)

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, rest = template.split_layout(envelope)
            separator, columns, used = layout["labelling"]
            template.require(0 < used <= columns <= 1024, "too many columns")
            top = rest.read(0, layout["heading"])
            return Notes(read_heading(top, separator, columns, used).comments)

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        return export(recording, name)


def _read_top(file: Blob, encoding: str, options: TextOptions, shown: str) -> tuple[Dialect, bytes]:
    """Return the dialect and the bytes before the first row."""
    head = encodings.narrowed(file.read(0, _HEAD_BYTES), encoding, shown)
    dialect = sniff(head.decode("latin-1"), file.size <= _HEAD_BYTES, options, shown)
    return dialect, head[: dialect.start]


def _doubts_of_shape(found: Survey, heading: Heading) -> list[str]:
    """Say if time seems to run along the rows, as in packets of samples or tables of beats."""
    numbered = sum(bool(_NUMBERED_SAMPLE.fullmatch(name)) for name in heading.names)
    if numbered < 4 and len(found.numeric) <= max(found.rows, _MOST_USUAL_LEADS):
        return []
    return [
        "its columns are read as leads, but each row may hold a run of samples "
        "(if so, save it with a row for each sample)"
    ]


def _signal(
    source: TextSource,
    lead: int,
    column: Column,
    rows: int,
    rate: Fraction,
    heading: Heading,
    options: TextOptions,
) -> Signal:
    unit = heading.units[column.index] or options.unit or ""
    return Signal(
        name=heading.names[column.index] or f"lead {lead + 1}",
        rate=rate,
        segments=(Segment(0, rows, column.gain, column.style.baseline, column.invalid),),
        source=source,
        channel=lead,
        unit=unit,
        bits=column.bits,
        calibrated=bool(unit) or column.gain != 1,
        kind=heading.kinds[column.index],
    )
