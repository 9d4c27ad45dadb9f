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
from ecgcodec_builtin.formats.text import kernels
from ecgcodec_builtin.formats.text.dialect import MISSING_WORDS, Dialect
from ecgcodec_builtin.formats.text.kernels import CLOCK, EMPTY, NUMBER, WORD, Table

PAGE_BYTES = 1 << 20
MOST_PAGE_CELLS = 1 << 20
_REMEMBERED_PAGES = 4
# As `scan` packs words. The first is a pair of quotes on a line of its own.
_MISSING = np.array(
    [0, *(int.from_bytes(bytes(b | 32 for b in w.encode())) for w in MISSING_WORDS)]
)
_TENS = 10 ** np.arange(19, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Page:
    """The cells of the rows in some text. `lines` has each row's line, counted from 0."""

    text: bytes
    states: Table
    mantissas: Table
    exponents: Table
    begins: Table
    ends: Table
    lines: NDArray[np.intp]
    line_count: int
    strays: NDArray[np.intp]
    surplus: int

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

    def floats(self, column: int) -> NDArray[np.float64]:
        """Return a column's numbers, to within a rounding or two."""
        here = self.present[column]
        mantissas, exponents = self.mantissas[column, here], self.exponents[column, here]
        return np.asarray(mantissas / 10.0 ** -exponents.astype(np.float64))

    def scaled(self, column: int, scale: int) -> NDArray[np.int64]:
        """Return a column times 10**scale, which must make it whole. Other cells are arbitrary."""
        exponents = self.exponents[column]
        if not scale and not exponents.any():
            return np.asarray(self.mantissas[column])
        return np.asarray(self.mantissas[column] * _TENS.take(exponents + scale, mode="clip"))


def scan_page(text: bytes, dialect: Dialect) -> Page:
    newline, data = ord(dialect.newline), np.frombuffer(text, np.uint8)
    count = int(np.count_nonzero(data == newline)) + (text[-1] != newline)
    types = (np.uint8, np.int64, np.int16, np.int32, np.int32)
    tables = [np.empty((dialect.columns, count), dtype) for dtype in types]
    group = ord(dialect.group or "\0")
    separator = -1 if dialect.separator == "\0" else ord(dialect.separator)
    surplus = kernels.scan(data, newline, separator, group, *tables)
    states, mantissas = tables[:2]
    key = states[dialect.key]
    is_row = key == NUMBER
    strays = np.zeros(0, np.intp)
    if not is_row.all():
        rest = np.flatnonzero(~is_row)
        numbers = (states[:, rest] == NUMBER).sum(axis=0)
        words = (states[:, rest] == WORD).sum(axis=0)
        first = data[np.minimum(tables[3][0, rest], len(data) - 1)]
        missing = (key[rest] == WORD) & np.isin(mantissas[dialect.key, rest], _MISSING)
        comment = (states[0, rest] != EMPTY) & (first == ord("#")) & ~missing
        # A clock's token is its seconds, so look at the whole line for one in a remark.
        clock = key[rest] == CLOCK
        for place in np.flatnonzero(clock & (numbers == 0)):
            clock[place] = dialect.columns > 1 and _is_stamp(
                text, tables[3][dialect.key, rest[place]]
            )
        is_row[rest] = ~comment & (missing | clock | ((key[rest] == EMPTY) & (numbers > 0)))
        strays = rest[~is_row[rest] & ~comment & (numbers + words + (key[rest] == CLOCK) > 0)]
        tables = [np.ascontiguousarray(table[:, is_row]) for table in tables]
    states, mantissas, exponents, begins, ends = tables
    lines = np.flatnonzero(is_row)
    return Page(text, states, mantissas, exponents, begins, ends, lines, count, strays, surplus)


def _is_stamp(text: bytes, seconds: int) -> bool:
    start = max(text.rfind(b"\n", 0, seconds), text.rfind(b"\r", 0, seconds)) + 1
    return text[start:seconds].lstrip(b" \"'[")[:1].isdigit()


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
            page = scan_page(self._text(*self._offsets[number : number + 2]), self.dialect)
            self._remember(number, page)
        return page

    def holding(self, row: int) -> int:
        return bisect_right(self.first_rows, row) - 1

    def _remember(self, number: int, page: Page) -> None:
        # A new dict, so that no thread sees one change.
        self._remembered = dict([*self._remembered.items(), (number, page)][-_REMEMBERED_PAGES:])

    def _text(self, start: int, stop: int) -> bytes:
        return narrowed(self._file.read(start, stop), self._encoding, self._shown) or b" "

    def _discover(self) -> Page:
        start, newline = self._offsets[-1], self.dialect.newline.encode()
        text, stop = self._text(start, start + PAGE_BYTES), self._file.size
        breaks = np.frombuffer(text, np.uint8) == newline[0]
        most_lines = MOST_PAGE_CELLS // self.dialect.columns
        if crowded := np.count_nonzero(breaks) >= most_lines:
            text = text[: np.flatnonzero(breaks)[most_lines - 1] + 1]
        if crowded or start + PAGE_BYTES < stop:
            text = text[: text.rfind(newline) + 1]
            if not text:
                raise SourceError(f"{self._shown}: the line at byte {start} is too long for a row")
            stop = start + len(text.decode().encode(self._encoding) if self._encoding else text)
        if self.dialect.separator == "\0" and b"\n" in text.strip():
            raise SourceError(f"{self._shown}: has leads in rows; save it with a column for each")
        page = scan_page(text, self.dialect)
        self._remember(len(self._offsets) - 1, page)
        self._offsets.append(stop)
        self.first_rows.append(self.first_rows[-1] + len(page.lines))
        return page
