"""The envelope of a table: its heading, and a template of each page (spec/formats/text.md)."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ecgcodec.recording import Blob, BytesBlob, Envelope, JoinedBlob, Recording, read_stored
from ecgcodec_builtin.formats.shared import encodings, template
from ecgcodec_builtin.formats.shared.template import require
from ecgcodec_builtin.formats.text import template_kernels as kernels
from ecgcodec_builtin.formats.text.cell_kernels import Table
from ecgcodec_builtin.formats.text.columns import Column
from ecgcodec_builtin.formats.text.pages import MOST_PAGE_CELLS, Page, Pages
from ecgcodec_builtin.formats.text.styles import Style, prepare

_PAGE_HEAD = struct.Struct("<3I")
_MOST_PAGE_BYTES = 1 << 22


class _Deflated(Blob):
    """Bytes that are kept small in memory."""

    def __init__(self, data: bytes) -> None:
        self._packed, self.size = zlib.compress(data, 1), len(data)

    def fetch(self, start: int, stop: int) -> bytes:
        return zlib.decompress(self._packed)[start:stop]


class TemplatePart(Blob):
    """The envelope's part. It is made on first use, since most readers want only samples."""

    def __init__(self, front: Blob, pages: Pages, columns: Sequence[Column]) -> None:
        self._front, self._pages, self._columns = front, pages, columns

    @cached_property
    def _whole(self) -> Blob:
        hold = _Deflated if len(self._pages.first_rows) > 8 else BytesBlob
        newline = ord(self._pages.dialect.newline)
        pages = (hold(_subtract(page, self._columns, newline)) for page in self._pages)
        return JoinedBlob([self._front, *pages])

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._whole.size

    def fetch(self, start: int, stop: int) -> bytes:
        return self._whole.fetch(start, stop)


def _subtract(page: Page, columns: Sequence[Column], newline: int) -> bytes:
    values = np.empty((len(columns), len(page.lines)), np.int64)
    for row, column in zip(values, columns, strict=True):
        row[:] = column.integers(page)
    times = b"".join(_planes(r) for r, c in zip(values, columns, strict=True) if not c.is_signal)
    printing = prepare(values, [c.style for c in columns], [c.rounded for c in columns])
    indices = np.array([column.index for column in columns])
    cells = indices, page.present, page.exponents, page.places, page.begins, page.ends
    spelled = np.empty(kernels.LONGEST_TOKEN, np.uint8)
    written = np.empty(2 * (len(page.text) + values.size), np.uint8)
    text = np.frombuffer(page.text, np.uint8)
    size = kernels.subtract(text, newline, *cells, *printing, spelled, written)
    head = _PAGE_HEAD.pack(len(page.lines), size, len(page.text))
    return head + written[:size].tobytes() + times


def _planes(times: Table) -> bytes:
    """Return the differences of a column: the lowest byte of each, then the next, and so on."""
    steps = times.astype("<i8")
    steps[1:] -= times[:-1]
    return steps.view(np.uint8).reshape(-1, 8).T.copy().tobytes()


def rebuild(recording: Recording, envelope: Envelope) -> Iterator[bytes]:
    with template.checked_envelope():
        layout, rest = template.split_layout(envelope)
        yield from encodings.widened(_fill(recording, layout, rest), layout["encoding"])


def _fill(recording: Recording, layout: template.Run, rest: Blob) -> Iterator[bytes]:
    styles = [Style.from_json(style) for style in layout["styles"]]
    is_signal = np.ones(len(styles), bool)
    is_signal[layout["times"]] = False
    times, signals = len(styles) - len(recording.signals), recording.signals
    require(signals and is_signal.sum() == len(signals), "a wrong number of columns")
    fresh = (is_signal & bool(recording.history)).tolist()
    at, row, newline = layout["heading"], 0, ord(layout["newline"])
    require(0 <= at <= rest.size, "a heading beyond the envelope")
    yield from rest.slice(0, at).chunks()
    while at < rest.size:
        require(at + _PAGE_HEAD.size <= rest.size, "a page cut short")
        rows, size, text_size = _PAGE_HEAD.unpack(rest.read(at, at + _PAGE_HEAD.size))
        cells, stop = rows * len(styles), at + _PAGE_HEAD.size + size + 8 * rows * times
        require(cells <= MOST_PAGE_CELLS and text_size <= _MOST_PAGE_BYTES, "too large a page")
        require(stop <= rest.size and row + rows <= signals[0].stored, "a page cut short")
        stored = np.frombuffer(rest.read(at + _PAGE_HEAD.size, stop), np.uint8)
        values = np.empty((len(styles), rows), np.int64)
        values[is_signal] = read_stored(signals, row, row + rows)
        steps = np.ascontiguousarray(stored[size:].reshape(times, 8, rows).transpose(0, 2, 1))
        values[~is_signal] = steps.view("<i8")[..., 0].cumsum(axis=1)
        room = text_size + (kernels.LONGEST_TOKEN + 2) * (1 + cells * any(fresh))
        text = np.empty(room, np.uint8)
        printing = prepare(values, styles, fresh, layout["labelling"][0])
        filled = kernels.render(stored[:size], newline, *printing, text)
        require(filled >= 0, "a template that does not fit its rows")
        yield text[:filled].tobytes()
        at, row = stop, row + rows
    require(row == signals[0].stored, "fewer rows than samples")
