"""Decide what each column of a table is, and how its numbers become integers."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.floats import sample_range
from ecgcodec.toolkit.grids import find_grid, finest_grid
from ecgcodec_builtin.formats.shared.fields import text_of
from ecgcodec_builtin.formats.text.cell_kernels import CLOCK, WORD, tally, track_steps
from ecgcodec_builtin.formats.text.pages import Page, Pages
from ecgcodec_builtin.formats.text.styles import Style, guess_style, shortened

_PROBES = 48
_DATE = re.compile(rb"\[?\d+[-/.]\d+[-/.]\d+\]?")


@dataclass(frozen=True)
class Column:
    """Column `index`, as integers. They are samples, or else times that the envelope carries."""

    index: int
    style: Style
    is_signal: bool
    bits: int = 32
    invalid: int | None = None
    rounded: bool = False
    on_grid: bool = False

    @property
    def gain(self) -> float:
        return self.style.grid.gain if self.style.pattern else 10.0**self.style.scale

    def integers(self, page: Page) -> NDArray[np.int64]:
        """Return the column's integers. Cells without a number are `invalid`, or 0."""
        if self.on_grid:
            values = np.full(len(page.lines), self.invalid or 0, np.int64)
            values[page.present[self.index]] = self.style.grid.counts(page.floats(self.index))
            return values
        scale = round(np.log10(self.gain)) if self.style.pattern else self.style.scale
        return page.scaled(self.index, scale, self.invalid or 0)


@dataclass
class Survey:
    """What one pass over all pages finds. Arrays have an entry for each column.

    `steps` are the least and greatest change between rows, and are kept only for several pages.
    """

    numbers: NDArray[np.int64]
    clocks: NDArray[np.int64]
    faults: NDArray[np.int64]
    scales: NDArray[np.int64]
    peaks: NDArray[np.float64]
    steps: NDArray[np.float64] | None = None
    rows: int = 0
    first_page: Page | None = None
    first_pages: dict[int, int] = field(default_factory=dict)
    odd: list[str] = field(default_factory=list)
    blanks: int = 0
    first_blank: int = 0

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return list((self.numbers > self.faults).nonzero()[0].tolist())

    @property
    def text_columns(self) -> int:
        return int(np.count_nonzero(self.faults > self.numbers))


def survey(pages: Pages, line: int) -> Survey:
    """Read all pages, the first of which starts at `line`."""
    columns = pages.dialect.columns
    numbers, clocks, faults, scales = np.zeros((4, columns), np.int64)
    found = Survey(numbers, clocks, faults, scales, np.zeros(columns))
    strays, surplus, first_stray, lasts = 0, 0, 0, np.full(columns, np.nan)
    first_faults: dict[int, tuple[int, bytes]] = {}
    for number, page in enumerate(pages):
        if len(page.lines):
            found.first_page = found.first_page or page
            _add_page(found, page, number)
            if pages.are_several:
                if found.steps is None:
                    found.steps = np.tile([np.inf, -np.inf], (columns, 1))
                track_steps(page.states, page.mantissas, page.exponents, lasts, found.steps)
            for column in found.faults.nonzero()[0].tolist():
                if column not in first_faults:
                    row = int(page.faulty[column].argmax())
                    first_faults[column] = line + page.lines[row], page.token(column, row)[:40]
        if len(page.blanks):
            found.first_blank = found.first_blank or line + int(page.blanks[0])
            found.blanks += len(page.blanks)
        if len(page.strays) and not strays:
            first_stray = line + page.strays[0]
        strays, surplus = strays + len(page.strays), surplus + page.surplus
        line += page.line_count
    if strays:
        found.odd.append(f"lines that are no rows are skipped: {strays}, from line {first_stray}")
    if surplus:
        found.odd.append(f"{surplus} numbers beyond column {columns} are kept but not read")
    for column, (place, word) in first_faults.items():
        example = f"such as {text_of(word)!r} in line {place}"
        if column in found.numeric:
            found.odd.append(f"column {column + 1} has cells, {example}, that are read as missing")
        elif found.numbers[column] or (re.match(rb"[-+]?\d", word) and not _DATE.fullmatch(word)):
            found.odd.append(f"column {column + 1} is text, {example}, and is kept but not read")
    return found


def _add_page(found: Survey, page: Page, number: int) -> None:
    tally(page.states, page.mantissas, page.exponents, found.numbers, found.scales, found.peaks)
    found.rows += len(page.lines)
    if page.states.max() == WORD:
        found.faults += np.count_nonzero(page.faulty, axis=1)
    found.clocks += page.states[:, 0] == CLOCK
    for column in found.numbers.nonzero()[0].tolist():
        found.first_pages.setdefault(column, number)


def fit_columns(pages: Pages, found: Survey, times: list[int]) -> list[Column]:
    """Return how the numeric columns become integers. Times that have no step stay text."""
    wide = [index for index in found.numeric if not _fits_as_decimal(found, index, index in times)]
    guesses = ((index, _float_style(pages[found.first_pages[index]], index)) for index in wide)
    styles = {index: style for index, style in guesses if style}
    for page in pages if styles else ():
        styles = {i: style for i, style in styles.items() if _near(style, page.floats(i))}
    columns = []
    for index in found.numeric:
        scale, peak, is_signal = int(found.scales[index]), found.peaks[index], index not in times
        if index in styles:
            columns.append(Column(index, styles[index], is_signal, on_grid=True))
        elif is_signal and index in wide:
            grid = finest_grid(peak)
            rough = Style(pattern="shortest", factor=grid.factor, divide=grid.divide)
            columns.append(Column(index, rough, is_signal, rounded=True, on_grid=True))
        elif scale <= 18 and peak * 10.0**scale <= 4e18:
            columns.append(Column(index, Style(scale=scale), is_signal))
    group = pages.dialect.group
    return [_completed(c, pages[found.first_pages[c.index]], found, group) for c in columns]


def _fits_as_decimal(found: Survey, index: int, is_time: bool) -> bool:
    scale, peak = int(found.scales[index]), float(found.peaks[index])
    if is_time:
        # Times of more than 15 digits are floats, unless they are whole.
        return scale <= 9 and peak * 10.0**scale <= (1e15 if scale else 4e18)
    return scale <= 18 and peak * 10.0**scale <= 2**31 - 2


def _completed(column: Column, page: Page, found: Survey, group: str) -> Column:
    """Add a column's width, its invalid value and the way that its numbers are written."""
    index, is_signal, peak = column.index, column.is_signal, float(found.peaks[column.index])
    bits = sample_range(0, peak * column.gain + abs(column.style.baseline) + 1)
    lacking = is_signal and found.numbers[index] < found.rows
    invalid = -(1 << bits - 1) if lacking else None
    if column.rounded:
        marks = guess_style(page, index, Style(), partial(column.integers, page), group)
        style = replace(column.style, mark=marks.mark)
    else:
        style = guess_style(page, index, column.style, partial(column.integers, page), group)
    return Column(index, style, is_signal, bits, invalid, column.rounded, column.on_grid)


def _float_style(page: Page, index: int) -> Style | None:
    """Find the step of numbers that were printed as floats, all digits and all."""
    values = page.floats(index)
    order = values.argsort()
    rows = np.flatnonzero(page.present[index])[order[np.diff(values[order], prepend=np.inf) != 0]]
    # Neighbours show the step, and a spread of values sharpens it.
    middle = rows[len(rows) // 2 :][:_PROBES]
    rows = np.concatenate([middle, rows[:: len(rows) // _PROBES + 1], rows[-1:]])
    try:
        words = (page.text[a:b].decode().replace(",", ".") for a, b in page.spans(index, rows))
        probes = np.unique([float(word.replace("−", "-")) for word in words])
    except ValueError:
        return None
    coarse = find_grid(np.unique(probes.astype(np.float32))) if _are_singles(probes) else None
    grid = coarse or find_grid(probes)
    single = bool(coarse and coarse.misses(probes))
    if grid is None:
        return None
    return Style(
        pattern="shortest",
        factor=grid.factor,
        divide=grid.divide,
        baseline=grid.baseline,
        single=single,
    )


def _are_singles(values: NDArray[np.float64]) -> bool:
    """Tell whether values are 32-bit floats, printed in full or as briefly as can be."""
    if np.abs(values).max() > np.finfo(np.float32).max:
        return False
    singles = values.astype(np.float32)
    return np.array_equal(singles, values) or (
        shortened(singles[:2]) == values[:2].tolist() and shortened(singles) == values.tolist()
    )


def _near(style: Style, values: NDArray[np.float64]) -> bool:
    """Tell whether values lie on a style's grid, but for floating-point rounding."""
    counts, spacing = style.grid.counts(values), 2.0**-23 if style.single else 2.0**-52
    slack = 16 * spacing * np.abs(values).max(initial=0)
    fits = np.abs(counts).max(initial=0) < 2**31 - 1
    return bool(fits and np.abs(style.grid.values(counts) - values).max(initial=0) <= slack)
