"""A table's rows in pages of about a megabyte, so that a large file is read in windows."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, BytesBlob
from ecgcodec_builtin.formats.shared.encodings import narrowed
from ecgcodec_builtin.formats.shared.lazy import lazy_property
from ecgcodec_builtin.formats.text import cell_kernels
from ecgcodec_builtin.formats.text.cell_kernels import (
    CLOCK,
    DIVISORS,
    EMPTY,
    NOT_PLAIN,
    NUMBER,
    UNIT_EXPONENT,
    WORD,
    Bytes,
    Table,
)
from ecgcodec_builtin.formats.text.dialect import SPACED_COMMA, Dialect
from ecgcodec_builtin.formats.text.shapes import MISSING_WORDS

LONG_MINUS = "−".encode()
PAGE_BYTES = 1 << 20
MOST_PAGE_CELLS = 1 << 20
# Scanned pages take about 30 bytes a cell.
_CACHED_CELLS, _CACHED_PAGES = 1 << 20, 16
_NO_LINES = np.zeros(0, np.intp)
# As `scan` packs words. The first is a pair of quotes on a line of its own.
_MISSING = np.array(
    [0, *(int.from_bytes(bytes(b | 32 for b in w.encode()[:7])) for w in MISSING_WORDS)]
)


@dataclass(frozen=True, eq=False)
class Page:
    """The cells of the rows in some text. `lines` has each row's line, counted from 0.

    `places` counts the decimals written in each plain number. `skipped` are the lines that hold
    something else, and `blanks` the empty ones before a row. `series` numbers each row's series,
    if the table has several.
    """

    text: bytes
    states: Table
    mantissas: Table
    exponents: Table
    places: Table
    begins: Table
    ends: Table
    lines: NDArray[np.intp]
    line_count: int = 0
    skipped: NDArray[np.intp] = field(default_factory=_NO_LINES.view)
    extra_cells: int = 0
    blanks: NDArray[np.intp] = field(default_factory=_NO_LINES.view)
    series: NDArray[np.uint16] | None = None

    @lazy_property
    def by_series(self) -> dict[int, "Page"]:
        """A page with the rows of each series alone."""
        assert self.series is not None
        tables = self.states, self.mantissas, self.exponents, self.places, self.begins, self.ends
        return {
            number: page_of(self.text, [t.take(rows, axis=1) for t in tables], self.lines[rows])
            for number, rows in rows_by_series(self.series).items()
        }

    @lazy_property
    def present(self) -> Table:
        """Which cells hold a number."""
        return np.asarray((self.states == NUMBER) | (self.states == CLOCK))

    @lazy_property
    def malformed(self) -> Table:
        """Which cells hold a word that is no usual mark of a missing value."""
        words = np.asarray(self.states == WORD)
        if words.any():
            words[words] = ~np.isin(self.mantissas[words], _MISSING)
        return words

    def token(self, column: int, row: int) -> bytes:
        return self.text[self.begins[column, row] : self.ends[column, row]]

    def distinct_tokens(self, column: int) -> tuple[list[int], NDArray[np.intp]]:
        """Return the first row of each distinct token, and each row's index among those."""
        hashes = np.empty(len(self.lines), np.int64)
        text = np.frombuffer(self.text, np.uint8)
        cell_kernels.hash_tokens(text, self.begins, self.ends, column, hashes)
        _, firsts, indices = np.unique(hashes, return_index=True, return_inverse=True)
        return firsts.tolist(), indices

    def spans(self, column: int, rows: NDArray[np.intp]) -> list[tuple[int, int]]:
        """Return where the tokens of some rows begin and end."""
        begins, ends = self.begins[column, rows].tolist(), self.ends[column, rows].tolist()
        return list(zip(begins, ends, strict=True))

    def floats(self, column: int, rows: int | None = None) -> NDArray[np.float64]:
        """Return a column's numbers, or those in its first rows, to within a rounding or two."""
        cells = column, slice(rows)
        divisors = DIVISORS.take(self.exponents[cells] + UNIT_EXPONENT)
        values, here = self.mantissas[cells] / divisors, self.present[cells]
        return np.asarray(values if here.all() else values[here])

    def scaled(self, column: int, scale: int, absent: int = 0) -> NDArray[np.int64]:
        """Return a column times 10**scale, which must make it whole. Other cells are `absent`."""
        integers = np.empty(len(self.lines), np.int64)
        cells = self.states, self.mantissas, self.exponents
        cell_kernels.rescale(*cells, column, scale, absent, integers)
        return integers

    @lazy_property
    def common_places(self) -> list[int]:
        """For each column, the decimals of its cells if all are plain and alike, or NOT_PLAIN."""
        fewest, most = self.places.min(axis=1).tolist(), self.places.max(axis=1).tolist()
        return [a if a == b else NOT_PLAIN for a, b in zip(fewest, most, strict=True)]

    @lazy_property
    def has_long_minus(self) -> bool:
        return not self.text.isascii() and LONG_MINUS in self.text


def rows_by_series(series: NDArray[np.uint16]) -> dict[int, NDArray[np.intp]]:
    """Return the rows of each series, given the series of each row."""
    order = series.argsort(kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(series[order])) + 1)
    return {int(series[rows[0]]): rows for rows in parts if len(rows)}


def page_of(text: bytes, tables: Sequence[Table], lines: NDArray[np.intp]) -> Page:
    states, mantissas, exponents, places, begins, ends = tables
    return Page(text, states, mantissas, exponents, places, begins, ends, lines)


def scan_cells(text: bytes, dialect: Dialect) -> tuple[Bytes, list[Table], int]:
    """Return the bytes that were scanned, the tables of `scan`, and its count of extra cells."""
    newline, between = ord(dialect.newline), dialect.separator
    if between == SPACED_COMMA:
        scannable, between = dialect.scannable(text.decode("latin-1"))
        text = scannable.encode("latin-1")
    ended = text if not text or text[-1] == newline else text + bytes([newline])
    data = np.frombuffer(ended, np.uint8)
    types = (np.uint8, np.int64, np.int16, np.int8, np.int32, np.int32)
    count = np.count_nonzero(data == newline)
    tables = [np.empty((dialect.columns, count), dtype) for dtype in types]
    separator, group = ord(between) or -1, ord(dialect.group or "\0")
    return data, tables, cell_kernels.scan(data, newline, separator, group, *tables)


def scan_page(text: bytes, dialect: Dialect, is_last: bool) -> Page:
    data, tables, extra_cells = scan_cells(text, dialect)
    count = tables[0].shape[1]
    is_row, skipped = tables[0][dialect.key] == NUMBER, np.zeros(0, np.intp)
    blanks = skipped
    if np.count_nonzero(is_row) < count:
        skipped = _classify_lines(data, tables, dialect.key, is_row, is_last)
        last = np.flatnonzero(is_row).max(initial=0) if is_last else count
        blanks = np.flatnonzero((tables[0][:, :last] == EMPTY).all(axis=0))
        if not is_row.all():
            tables = [np.ascontiguousarray(table[:, is_row]) for table in tables]
    lines = is_row.nonzero()[0]
    return Page(text, *tables, lines, count, skipped, extra_cells, blanks)  # type: ignore[call-arg, arg-type]


def _classify_lines(
    data: Bytes, tables: list[Table], key: int, is_row: Table, is_last: bool
) -> Table:
    """Decide on the lines without a number in the key column. Return those that are skipped."""
    rest = np.flatnonzero(~is_row)
    states, mantissas, _, _, begins, _ = (table[:, rest] for table in tables)
    has_number = (states == NUMBER).any(axis=0)
    missing = (states == WORD) & np.isin(mantissas, _MISSING)
    starts_with_hash = data[np.minimum(begins[0], len(data) - 1)] == ord("#")
    remark = (states[0] != EMPTY) & starts_with_hash & ~missing[0]
    malformed = (states == WORD) & ~missing
    # "Ended at 10:20:30" holds a clock too, but has no separator before its last cell.
    before_last = data[np.maximum(begins[-1] - 1, 0)]
    stamped = (states[key] == CLOCK) & (has_number | np.isin(before_last, list(b',;|\t "')))
    is_row[rest] = ~remark & (missing[key] | stamped | ((states[key] == EMPTY) & has_number))
    # Leaving out a faulty row would shift all later times. After the last row, it is a footer.
    last = np.flatnonzero(is_row).max(initial=-1) if is_last else len(is_row)
    is_row[rest] |= ~remark & malformed[key] & (has_number | (len(states) == 1)) & (rest < last)
    return np.extract(~is_row[rest] & ~remark & (states != EMPTY).any(axis=0), rest)


class TextFile:
    """A file's text as UTF-8 or narrower, and the pages of it that were scanned last."""

    def __init__(self, blob: Blob, encoding: str, shown: str) -> None:
        self.blob, self.encoding, self.shown = blob, encoding, shown
        self.cached: dict[int, Page] = {}

    def text(self, start: int, stop: int) -> bytes:
        return narrowed(self.blob.read(start, stop), self.encoding, self.shown)

    def size_of(self, text: bytes) -> int:
        """Return the bytes that some text takes in the file."""
        return len(text.decode().encode(self.encoding) if self.encoding else text)

    def narrow(self) -> "TextFile":
        """Return the same text with offsets that count its own bytes. Wide text is loaded."""
        blob = BytesBlob(self.text(0, self.blob.size)) if self.encoding else self.blob
        return TextFile(blob, "", self.shown)

    def cache(self, start: int, page: Page) -> None:
        kept = [*self.cached.items(), (start, page)][-_CACHED_PAGES:]
        while sum(other.states.size for _, other in kept[2:]) > _CACHED_CELLS:
            del kept[0]
        # A new dict, so that no thread sees one change.
        self.cached = dict(kept)


class Pages:
    """The pages of a table. Making this reads nothing.

    `bodies` are the (start, stop) of its blocks of rows. The heading between two is a page
    without rows.
    """

    def __init__(self, file: TextFile, dialect: Dialect, bodies: Sequence[tuple[int, int]]) -> None:
        self.file, self.dialect = file, dialect
        self._edges = [edge for body in bodies for edge in body]
        self.offsets, self.first_rows = [self._edges[0]], [0]
        self._series_of: Callable[[Page], NDArray[np.uint16]] | None = None

    def __iter__(self) -> Iterator[Page]:
        """Yield every page. The first pass, which must end before any other, finds them."""
        number = 0
        while self.offsets[number] < self._edges[-1]:
            yield self[number] if number + 1 < len(self.offsets) else self._discover()
            number += 1

    def __getitem__(self, number: int) -> Page:
        start, stop = self.offsets[number : number + 2]
        if (page := self.file.cached.get(start)) is None:
            page = self._scan(self.file.text(start, stop) or b" ", start, stop)
        elif page.series is not None or not self._series_of:
            return page
        if self._series_of:
            page = replace(page, series=self._series_of(page))
        self.file.cache(start, page)
        return page

    @property
    def are_several(self) -> bool:
        """Whether the table goes on after the first page, which must have been found."""
        return self.offsets[1] < self._edges[-1]

    def assign_series(self, series_of: Callable[[Page], NDArray[np.uint16]] | None) -> None:
        """Say how to number each row's series from here on."""
        self._series_of = series_of
        self.file.cached = {at: replace(p, series=None) for at, p in self.file.cached.items()}

    def _scan(self, text: bytes, start: int, stop: int) -> Page:
        edge = bisect_right(self._edges, start)
        if edge % 2 == 0:
            blank = page_of(text, scan_cells(b"", self.dialect)[1], _NO_LINES)
            return replace(blank, line_count=text.count(self.dialect.newline.encode()))
        if self.dialect.separator == "\0" and b"\n" in text.strip():
            raise SourceError(
                f"{self.file.shown}: has leads in rows; save it with a column for each"
            )
        return scan_page(text, self.dialect, stop == self._edges[edge])

    def _discover(self) -> Page:
        start, newline = self.offsets[-1], self.dialect.newline.encode()
        stop = self._edges[bisect_right(self._edges, start)]
        text = self.file.text(start, min(start + PAGE_BYTES, stop)) or b" "
        data, most_lines = np.frombuffer(text, np.uint8), MOST_PAGE_CELLS // self.dialect.columns
        if crowded := len(text) >= most_lines <= np.count_nonzero(data == newline[0]):
            text = text[: np.flatnonzero(data == newline[0])[most_lines - 1] + 1]
        if crowded or start + PAGE_BYTES < stop:
            text = text[: text.rfind(newline) + 1]
            if not text:
                raise SourceError(
                    f"{self.file.shown}: the line at byte {start} is too long for a row"
                )
            stop = start + self.file.size_of(text)
        page = self._scan(text, start, stop)
        self.file.cache(start, page)
        self.offsets.append(stop)
        self.first_rows.append(self.first_rows[-1] + len(page.lines))
        return page
