"""Find the lists of samples in the cells of a table, and scan them as one column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.formats.text.cell_kernels import EMPTY
from ecgcodec_builtin.formats.text.dialect import BOM, Dialect, newline_of
from ecgcodec_builtin.formats.text.pages import Page, Pages, TextFile, page_of, scan_cells
from ecgcodec_builtin.formats.text.shapes import PADDING, cells_of, lines_of

_LEAST_ITEMS = 8
_EARLY_LINES, _EARLY_BYTES = 24, 1 << 12
_ITEM = r"(?:(?:[-+]|\xe2\x88\x92)?\.?\d[\d.{}]*+(?:[eE][-+]?\d++)?|(?i:nan|null|none))"
_RUN = re.compile(
    rf"(?:^|(?<=[\"\[{{(,;|\t])) *+(?:"
    rf"(?:{_ITEM.format('')}(,) *+){{{_LEAST_ITEMS - 1}}}"
    rf"|(?:{_ITEM.format(',')}([;|]) *+){{{_LEAST_ITEMS - 1}}}"
    rf"|(?:{_ITEM.format(',')}( ) *+){{{_LEAST_ITEMS - 1}}})"
)
_CELL = r' *+(?:\[[^\]"]*+\]?|\{{[^}}"]*+\}}?)?(?:"[^"]*+"?|[^"{}\r\n]++)*+'
_STARTS_LIST = re.compile(rf"[\"\[{{( ]*+\s*+(?=(?:{_ITEM.format('')}))")
_ENCLOSING = '"]}) \t\r\n'
_SPACE, _NEWLINE = b" \n"


class ListDialect(NamedTuple):
    """What parts the cells of a row and the items of a list, and the first row's offset."""

    separator: str
    between: str
    start: int


class Row(NamedTuple):
    """The cells of a row, which are "" where they hold a list, and the span of each list."""

    cells: list[str]
    spans: dict[int, tuple[int, int]]


def sniff_lists(head: str) -> ListDialect | None:
    """Tell how a text, given by its first bytes as Latin-1, has lists in its cells, if it does."""
    newline, above = newline_of(head), ""
    origin = len(BOM) * head.startswith(BOM)
    for start, line in lines_of(head[:_EARLY_BYTES], origin, newline, _EARLY_LINES):
        is_long = len(line) > 2 * _LEAST_ITEMS and not line.startswith("#")
        # Without quotes or brackets, a list must stand in a table with another separator.
        if is_long and len(set(line) & set('"[{,;|\t ')) > ("[" not in line):
            for run in _RUN.finditer(line):
                if dialect := _dialect_around(run, above, start):
                    return dialect if _are_mostly_lists(head, dialect) else None
        above = line if line.strip(PADDING) else above
    return None


def _dialect_around(run: re.Match[str], above: str, start: int) -> ListDialect | None:
    line, between = run.string, run[1] or run[2] or run[3]
    before = line[: run.start()].rstrip('"[{( ')
    is_enclosed = bool(line[len(before) : run.start()].strip())
    marks = before[-1:] or ",;\t|"
    separator = max(marks, key=above.count)
    if is_enclosed:
        return ListDialect(separator, between, start) if separator in ",;\t|" else None
    names = cells_of(above, separator)
    is_alike = separator != between and separator in line and len(names) > 1
    column = before.count(separator)
    if is_alike and column < len(names) and len(cells_of(names[column], between)) < 4:
        return ListDialect(separator, between, start)
    return None


def _are_mostly_lists(head: str, dialect: ListDialect) -> bool:
    """Tell a table of lists from a heading that has one, such as the numbers of its channels."""
    spans = (span for row in rows_of(head, dialect) for span in row.spans.values())
    return 5 * sum(stop - start for start, stop in spans) > len(head) - dialect.start


def rows_of(text: str, dialect: ListDialect) -> Iterator[Row]:
    """Yield the rows that have a list. A short one counts only below a long one."""
    cell, at = re.compile(_CELL.format(re.escape(dialect.separator))), dialect.start
    row, list_columns = Row([], {}), set()
    while at <= len(text):
        stop = cell.match(text, at).end()  # type: ignore[union-attr]
        column, opening = len(row.cells), _STARTS_LIST.match(text, at, stop)
        if opening and (column in list_columns or _RUN.match(text[opening.end() : stop][:512])):
            list_columns.add(column)
            row.spans[column] = opening.end(), at + len(text[at:stop].rstrip(_ENCLOSING))
        row.cells.append("" if column in row.spans else text[at:stop].strip(PADDING))
        if text[stop : stop + 1] != dialect.separator:
            if row.spans:
                yield row
            row = Row([], {})
        at = stop + 1


class ListPages(Pages):
    """All of a file as one column, whose rows are the items of its lists.

    `spans` has the start and stop of each list, and `series` the series that it belongs to.
    """

    def __init__(
        self, file: TextFile, between: str, spans: NDArray[np.intp], series: NDArray[np.uint16]
    ) -> None:
        super().__init__(file, Dialect(between, "\0", "", 1, "n", 0), [(0, file.blob.size)])
        self._spans, self._series = spans, series

    def _scan(self, text: bytes, start: int, stop: int) -> Page:
        first = np.searchsorted(self._spans[:, 1], start)
        last = np.searchsorted(self._spans[:, 0], stop)
        spans = np.minimum(np.maximum(self._spans[first:last] - start, 0), len(text))
        sizes = np.diff(spans.ravel(), prepend=0, append=len(text) + 1)
        inside = np.repeat(np.arange(len(sizes)) % 2 == 1, sizes)
        # Scan a copy in which each item is a line, and all else is blank.
        data = np.frombuffer(text + b" ", np.uint8)
        is_spaced = self.dialect.newline == " "
        is_end = inside & (data <= _SPACE if is_spaced else data == ord(self.dialect.newline))
        lines = np.where(inside & (data > _SPACE), data, np.uint8(_SPACE))
        lines[is_end] = lines[spans[:, 1]] = lines[-1] = _NEWLINE
        _, tables, _ = scan_cells(lines.tobytes(), replace(self.dialect, newline="\n"))
        states, ends = tables[0][0], tables[-1][0]
        # Nothing between two commas is a missing sample.
        rows = np.flatnonzero((states != EMPTY) | (is_end[ends] & (not is_spaced)))
        lists = first + np.searchsorted(spans[:, 1], ends[rows])
        page = page_of(text, [table.take(rows, axis=1) for table in tables], np.zeros_like(rows))
        return replace(page, series=self._series[lists])
