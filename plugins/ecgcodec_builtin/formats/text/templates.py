"""The envelope of a table: its heading, and a template of each page (spec/formats/text.md)."""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from ecgcodec.recording import (
    Blob,
    BytesBlob,
    Envelope,
    JoinedBlob,
    Recording,
    Samples,
    Signal,
    read_stored,
)
from ecgcodec.toolkit.templates.template import (
    Run,
    checked_envelope,
    require,
    split_layout,
    with_layout,
)
from ecgcodec_builtin.formats.shared import encodings
from ecgcodec_builtin.formats.text import signals
from ecgcodec_builtin.formats.text import template_kernels as kernels
from ecgcodec_builtin.formats.text.cell_kernels import NOT_PLAIN, Table
from ecgcodec_builtin.formats.text.columns import Column
from ecgcodec_builtin.formats.text.pages import MOST_PAGE_CELLS, Page, rows_by_series
from ecgcodec_builtin.formats.text.styles import Style, prepare

_PAGE_HEAD = struct.Struct("<3I")
_MOST_PAGE_BYTES = 1 << 22
_TIME_BYTES, _SERIES_BYTES = 8, 2


class _Deflated(Blob):
    """Bytes that are kept small in memory."""

    def __init__(self, data: bytes) -> None:
        self._packed, self.size = zlib.compress(data, 1), len(data)

    def fetch(self, start: int, stop: int) -> bytes:
        return zlib.decompress(self._packed)[start:stop]


def make_part(table: signals.Table, encoding: str) -> Blob:
    pages = table.pages
    indices = sorted({c.index for c in (*table.times, *(lead.column for lead in table.leads))})
    columns = [{c.index: c for c in table.times} for _ in range(table.series_count)]
    numbers: list[dict[int, int]] = [{} for _ in range(table.series_count)]
    for number, lead in enumerate(table.leads):
        columns[lead.series.number or 0][lead.column.index] = lead.column
        numbers[lead.series.number or 0][lead.column.index] = number
    by_series = [[own.get(index) for index in indices] for own in columns]
    styles = [[c.style.to_json() if c else {} for c in own] for own in by_series]
    layout = {
        "encoding": encoding,
        "newline": pages.dialect.newline,
        "heading": len(table.heading),
        "labelling": table.labelling,
        "times": sorted(indices.index(column.index) for column in table.times),
    }
    if table.series_count == 1:
        layout["styles"] = styles[0]
    else:
        layout["series"] = [
            {"styles": own, "signals": [held.get(index) for index in indices]}
            for own, held in zip(styles, numbers, strict=True)
        ]
    hold = _Deflated if pages.offsets[-1] - pages.offsets[0] > 1 << 23 else BytesBlob
    newline = ord(pages.dialect.newline)
    templates = (hold(_extract(page, indices, by_series, newline)) for page in pages)
    return JoinedBlob([with_layout(layout, BytesBlob(table.heading)), *templates])


def _extract(
    page: Page, indices: list[int], by_series: Sequence[Sequence[Column | None]], newline: int
) -> bytes:
    values = np.zeros((len(indices), len(page.lines)), np.int64)
    series = page.series if len(by_series) > 1 else None
    held = _rows_of_each(series)
    for number, rows in held.items():
        part = page if series is None else page.by_series[number]
        for integers, column in zip(values, by_series[number], strict=True):
            if column:
                integers[rows] = column.integers(part)
    times = (row for row, c in zip(values, by_series[0], strict=True) if c and not c.is_signal)
    planes = b"".join(map(_difference_planes, times))
    if series is not None:
        planes += _planes(series.astype("<u2"))
    columns = [column for number in held for column in by_series[number]]
    styles = [column.style if column else Style() for column in columns]
    formatting = prepare(values, held.values(), styles, [bool(c and c.rounded) for c in columns])
    cells = np.array(indices), page.present, page.exponents, page.places, page.begins, page.ends
    if series is not None:
        # A number where a series has no signal is not one of its cells, and so must stay text.
        present, places = page.present.copy(), page.places.copy()
        for number, rows in held.items():
            for index, column in zip(indices, by_series[number], strict=True):
                if not column:
                    present[index, rows], places[index, rows] = False, NOT_PLAIN
        cells = cells[0], present, page.exponents, places, page.begins, page.ends
    spelled = np.empty(kernels.LONGEST_TOKEN, np.uint8)
    template = np.empty(2 * (len(page.text) + values.size), np.uint8)
    text = np.frombuffer(page.text, np.uint8)
    size = kernels.extract(text, newline, *cells, *formatting, spelled, template)
    head = _PAGE_HEAD.pack(len(page.lines), size, len(page.text))
    return head + template[:size].tobytes() + planes


def _rows_of_each(series: Table | None) -> Mapping[int, Table | slice]:
    return {0: slice(None)} if series is None else rows_by_series(series)


def _planes(integers: Table) -> bytes:
    """Return the lowest byte of each integer, then the next, and so on."""
    return integers.view(np.uint8).reshape(-1, integers.itemsize).T.copy().tobytes()


def _from_planes(planes: Table, dtype: str) -> Table:
    size = np.dtype(dtype).itemsize
    return np.ascontiguousarray(planes.reshape(size, -1).T).view(dtype)[:, 0]


def _difference_planes(times: Table) -> bytes:
    steps = times.astype("<i8")
    steps[1:] -= times[:-1]
    return _planes(steps)


class _Series:
    """A series of a stored layout, and how many of its rows have been written."""

    def __init__(self, stored: Run, table_signals: Sequence[Signal], lossy: bool) -> None:
        self.styles = [Style.from_json(style) for style in stored["styles"]]
        numbers = stored["signals"]
        require(len(numbers) == len(self.styles), "a wrong number of columns")
        self.columns = [column for column, number in enumerate(numbers) if number is not None]
        require(all(numbers[column] >= 0 for column in self.columns), "a negative signal")
        self.signals = [table_signals[numbers[column]] for column in self.columns]
        self.lossy = [lossy and number is not None for number in numbers]
        self.rows = 0

    def take(self, rows: int) -> Samples:
        start, self.rows = self.rows, self.rows + rows
        require(all(self.rows <= signal.stored for signal in self.signals), "a page cut short")
        return read_stored(self.signals, start, self.rows)


def rebuild(recording: Recording, envelope: Envelope) -> Iterator[bytes]:
    with checked_envelope():
        left = recording.signals
        for part in envelope.parts:
            layout, rest = split_layout(replace(envelope, parts=(part,)))
            stored = layout.get("series") or [_only_series(layout)]
            series = [_Series(own, left, bool(recording.history)) for own in stored]
            yield from encodings.widened(_fill(series, layout, rest), layout["encoding"])
            left = left[sum(len(own.signals) for own in series) :]
        require(envelope.parts and not left, "a wrong number of columns")


def _only_series(layout: Run) -> Run:
    numbers, times = count(), layout["times"]
    require(all(0 <= column < len(layout["styles"]) for column in times), "times in no column")
    own = [None if column in times else next(numbers) for column in range(len(layout["styles"]))]
    require(next(numbers), "a table without signals")
    return {"styles": layout["styles"], "signals": own}


def _fill(series: Sequence[_Series], layout: Run, rest: Blob) -> Iterator[bytes]:
    columns, times = len(series[0].styles), sorted(set(layout["times"]))
    require(all(len(own.styles) == columns > 0 for own in series), "a wrong number of columns")
    row_bytes = _TIME_BYTES * len(times) + _SERIES_BYTES * (len(series) > 1)
    at, newline = layout["heading"], ord(layout["newline"])
    require(0 <= at <= rest.size, "a heading beyond the envelope")
    yield from rest.slice(0, at).chunks()
    while at < rest.size:
        require(at + _PAGE_HEAD.size <= rest.size, "a page cut short")
        rows, size, text_size = _PAGE_HEAD.unpack(rest.read(at, at + _PAGE_HEAD.size))
        cells, stop = rows * columns, at + _PAGE_HEAD.size + size + rows * row_bytes
        require(cells <= MOST_PAGE_CELLS and text_size <= _MOST_PAGE_BYTES, "too large a page")
        require(stop <= rest.size, "a page cut short")
        stored = np.frombuffer(rest.read(at + _PAGE_HEAD.size, stop), np.uint8)
        values, planes = np.zeros((columns, rows), np.int64), stored[size:]
        for column in times:
            values[column] = _from_planes(planes[: _TIME_BYTES * rows], "<i8").cumsum()
            planes = planes[_TIME_BYTES * rows :]
        held = _rows_of_each(_from_planes(planes, "<u2") if len(series) > 1 else None)
        for number, own_rows in held.items():
            samples = series[number].take(len(values[0, own_rows]))
            for column, integers in zip(series[number].columns, samples, strict=True):
                values[column, own_rows] = integers
        styles = [style for number in held for style in series[number].styles]
        lossy = [changed for number in held for changed in series[number].lossy]
        room = text_size + (kernels.LONGEST_TOKEN + 2) * (1 + cells * any(lossy))
        text = np.empty(room, np.uint8)
        formatting = prepare(values, held.values(), styles, lossy, layout["labelling"][0])
        filled = kernels.render(stored[:size], newline, *formatting, text)
        require(filled >= 0, "a template that does not fit its rows")
        yield text[:filled].tobytes()
        at = stop
    are_whole = (own.rows == signal.stored for own in series for signal in own.signals)
    require(all(are_whole), "fewer rows than samples")
