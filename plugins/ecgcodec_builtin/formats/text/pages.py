"""A table's rows in pages of about a megabyte, so that a large file is read in windows."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.shared.encodings import narrowed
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
from ecgcodec_builtin.formats.text.dialect import Dialect
from ecgcodec_builtin.formats.text.shapes import MISSING_WORDS

LONG_MINUS = "−".encode()
PAGE_BYTES = 1 << 20
MOST_PAGE_CELLS = 1 << 20
# Scanned pages take about 30 bytes a cell.
_REMEMBERED_CELLS, _REMEMBERED_PAGES = 1 << 20, 16
# As `scan` packs words. The first is a pair of quotes on a line of its own.
_MISSING = np.array(
    [0, *(int.from_bytes(bytes(b | 32 for b in w.encode()[:7])) for w in MISSING_WORDS)]
)


@dataclass(frozen=True, eq=False)
class Page:
    """The cells of the rows in some text. `lines` has each row's line, counted from 0.

    `places` counts the decimals written in each plain number. `strays` are the lines that hold
    something else, and `blanks` the empty ones before a row.
    """

    text: bytes
    states: Table
    mantissas: Table
    exponents: Table
    places: Table
    begins: Table
    ends: Table
    lines: NDArray[np.intp]
    line_count: int
    strays: NDArray[np.intp]
    surplus: int
    blanks: NDArray[np.intp]

    @cached_property
    def present(self) -> Table:
        """Which cells hold a number."""
        return np.asarray((self.states == NUMBER) | (self.states == CLOCK))

    @cached_property
    def faulty(self) -> Table:
        """Which cells hold a word that is no usual mark of a missing value."""
        words = np.asarray(self.states == WORD)
        if words.any():
            words[words] = ~np.isin(self.mantissas[words], _MISSING)
        return words

    def token(self, column: int, row: int) -> bytes:
        return self.text[self.begins[column, row] : self.ends[column, row]]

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

    @cached_property
    def common_places(self) -> list[int]:
        """For each column, the decimals of its cells if all are plain and alike, or NOT_PLAIN."""
        fewest, most = self.places.min(axis=1).tolist(), self.places.max(axis=1).tolist()
        return [a if a == b else NOT_PLAIN for a, b in zip(fewest, most, strict=True)]

    @cached_property
    def has_long_minus(self) -> bool:
        return not self.text.isascii() and LONG_MINUS in self.text


def scan_page(text: bytes, dialect: Dialect, is_last: bool) -> Page:
    newline = ord(dialect.newline)
    data = np.frombuffer(text if text[-1] == newline else text + bytes([newline]), np.uint8)
    count = int(np.count_nonzero(data == newline))
    types = (np.uint8, np.int64, np.int16, np.int8, np.int32, np.int32)
    tables = [np.empty((dialect.columns, count), dtype) for dtype in types]
    group = ord(dialect.group or "\0")
    separator = -1 if dialect.separator == "\0" else ord(dialect.separator)
    surplus = cell_kernels.scan(data, newline, separator, group, *tables)
    is_row, strays = tables[0][dialect.key] == NUMBER, np.zeros(0, np.intp)
    blanks = strays
    if np.count_nonzero(is_row) < count:
        strays = _judge_lines(data, tables, dialect.key, is_row, is_last)
        last = np.flatnonzero(is_row).max(initial=0) if is_last else count
        blanks = np.flatnonzero((tables[0][:, :last] == EMPTY).all(axis=0))
        if not is_row.all():
            tables = [np.ascontiguousarray(table[:, is_row]) for table in tables]
    lines = is_row.nonzero()[0]
    return Page(text, *tables, lines, count, strays, surplus, blanks)  # type: ignore[call-arg, arg-type]


def _judge_lines(data: Bytes, tables: list[Table], key: int, is_row: Table, is_last: bool) -> Table:
    """Decide on the lines without a number in the key column. Return those that are skipped."""
    rest = np.flatnonzero(~is_row)
    states, mantissas, _, _, begins, _ = (table[:, rest] for table in tables)
    has_number = (states == NUMBER).any(axis=0)
    missing = (states == WORD) & np.isin(mantissas, _MISSING)
    starts_with_hash = data[np.minimum(begins[0], len(data) - 1)] == ord("#")
    remark = (states[0] != EMPTY) & starts_with_hash & ~missing[0]
    faulty = (states == WORD) & ~missing
    # "Ended at 10:20:30" holds a clock too, but has no separator before its last cell.
    before_last = data[np.maximum(begins[-1] - 1, 0)]
    stamped = (states[key] == CLOCK) & (has_number | np.isin(before_last, list(b',;|\t "')))
    is_row[rest] = ~remark & (missing[key] | stamped | ((states[key] == EMPTY) & has_number))
    # Leaving out a faulty row would shift all later times. After the last row, it is a footer.
    last = np.flatnonzero(is_row).max(initial=-1) if is_last else len(is_row)
    is_row[rest] |= ~remark & faulty[key] & (has_number | (len(states) == 1)) & (rest < last)
    return np.extract(~is_row[rest] & ~remark & (states != EMPTY).any(axis=0), rest)


class Pages:
    """The pages of a file from the byte `start`. Making this reads nothing."""

    def __init__(self, file: Blob, start: int, encoding: str, dialect: Dialect, shown: str) -> None:
        self._file, self._encoding, self._shown = file, encoding, shown
        self.dialect = dialect
        self._offsets, self.first_rows = [start], [0]
        self._remembered: dict[int, Page] = {}

    def __iter__(self) -> Iterator[Page]:
        """Yield every page. The first pass, which must end before any other, finds them."""
        number = 0
        while self._offsets[number] < self._file.size:
            yield self[number] if number + 1 < len(self._offsets) else self._discover()
            number += 1

    def __getitem__(self, number: int) -> Page:
        if (page := self._remembered.get(number)) is None:
            start, stop = self._offsets[number : number + 2]
            page = scan_page(self._text(start, stop), self.dialect, stop == self._file.size)
            self._remember(number, page)
        return page

    @property
    def are_several(self) -> bool:
        """Whether the file goes on after the first page, which must have been found."""
        return self._offsets[1] < self._file.size

    def holding(self, row: int) -> int:
        return bisect_right(self.first_rows, row) - 1

    def _remember(self, number: int, page: Page) -> None:
        room = min(_REMEMBERED_CELLS // (page.states.size + 1) + 2, _REMEMBERED_PAGES)
        # A new dict, so that no thread sees one change.
        self._remembered = dict([*self._remembered.items(), (number, page)][-room:])

    def _text(self, start: int, stop: int) -> bytes:
        return narrowed(self._file.read(start, stop), self._encoding, self._shown) or b" "

    def _discover(self) -> Page:
        start, newline = self._offsets[-1], self.dialect.newline.encode()
        text, stop = self._text(start, start + PAGE_BYTES), self._file.size
        data, most_lines = np.frombuffer(text, np.uint8), MOST_PAGE_CELLS // self.dialect.columns
        if crowded := len(text) >= most_lines <= np.count_nonzero(data == newline[0]):
            text = text[: np.flatnonzero(data == newline[0])[most_lines - 1] + 1]
        if crowded or start + PAGE_BYTES < stop:
            text = text[: text.rfind(newline) + 1]
            if not text:
                raise SourceError(f"{self._shown}: the line at byte {start} is too long for a row")
            stop = start + len(text.decode().encode(self._encoding) if self._encoding else text)
        if self.dialect.separator == "\0" and b"\n" in text.strip():
            raise SourceError(f"{self._shown}: has leads in rows; save it with a column for each")
        page = scan_page(text, self.dialect, stop == self._file.size)
        self._remember(len(self._offsets) - 1, page)
        self._offsets.append(stop)
        self.first_rows.append(self.first_rows[-1] + len(page.lines))
        return page
