"""Decide what each column of a table is, and how its numbers become integers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.floats import sample_range
from ecgcodec.toolkit.grids import Grid, find_grid, finest_grid
from ecgcodec_builtin.formats.shared.fields import text_of
from ecgcodec_builtin.formats.text.kernels import CLOCK
from ecgcodec_builtin.formats.text.pages import Page, Pages
from ecgcodec_builtin.formats.text.styles import Style, guess_style

_PROBES = 100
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
        here = page.present[self.index]
        if self.on_grid:
            values = np.full(len(here), self.invalid or 0, np.int64)
            values[here] = self.style.grid.counts(page.floats(self.index))
            return values
        scale = round(np.log10(self.gain)) if self.style.pattern else self.style.scale
        values = page.scaled(self.index, scale)
        return values if here.all() else np.where(here, values, self.invalid or 0)


@dataclass
class Survey:
    """What one pass over all pages finds. Arrays have an entry for each column."""

    numbers: NDArray[np.int64]
    clocks: NDArray[np.int64]
    faults: NDArray[np.int64]
    scales: NDArray[np.int64]
    peaks: NDArray[np.float64]
    rows: int = 0
    first_page: Page | None = None
    first_pages: dict[int, int] = field(default_factory=dict)
    odd: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return [int(column) for column in np.flatnonzero(self.numbers > self.faults)]

    @property
    def text_columns(self) -> int:
        return int(np.count_nonzero(self.faults > self.numbers))


def survey(pages: Pages, line: int) -> Survey:
    """Read all pages, the first of which starts at `line`."""
    columns = pages.dialect.columns
    numbers, clocks, faults, scales = np.zeros((4, columns), np.int64)
    found = Survey(numbers, clocks, faults, scales, np.zeros(columns))
    strays, surplus, first_stray = 0, 0, 0
    first_faults: dict[int, tuple[int, bytes]] = {}
    for number, page in enumerate(pages):
        if len(page.lines):
            found.first_page = found.first_page or page
            _add_page(found, page, number)
            for column in np.flatnonzero(found.faults).tolist():
                if column not in first_faults:
                    row = int(page.faulty[column].argmax())
                    first_faults[column] = line + page.lines[row], page.token(column, row)[:40]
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
    counts = np.count_nonzero(page.present, axis=1)
    mantissas = page.mantissas
    if counts.sum() < page.present.size:
        found.faults += np.count_nonzero(page.faulty, axis=1)
        mantissas = mantissas * page.present
    found.rows += len(page.lines)
    found.numbers += counts
    found.clocks += page.states[:, 0] == CLOCK
    finest, coarsest = page.exponents.min(axis=1), page.exponents.max(axis=1)
    np.maximum(found.scales, -finest, out=found.scales)
    peaks = np.maximum(mantissas.max(axis=1), -mantissas.min(axis=1)) * 10.0**coarsest
    for column in np.flatnonzero(counts).tolist():
        found.first_pages.setdefault(column, number)
        # The quick bound mixes cells, so measure where it is near a limit of width.
        if finest[column] < coarsest[column] and peaks[column] >= 2**15 * 10.0 ** finest[column]:
            peaks[column] = np.abs(page.floats(column)).max()
    np.maximum(found.peaks, peaks, out=found.peaks)


def fit_column(pages: Pages, found: Survey, index: int, is_signal: bool) -> Column | None:
    """Return how a column becomes integers. Times that have no step stay text: None."""
    page = pages[found.first_pages[index]]
    scale, peak = int(found.scales[index]), float(found.peaks[index])
    column = Column(index, Style(scale=scale), is_signal)
    # Times of more than 15 digits are floats, unless they are whole.
    limit = 2**31 - 2 if is_signal else 1e15 if scale else 4e18
    if scale > 18 or peak * 10.0**scale > limit or (scale > 9 and not is_signal):
        style = _float_style(pages, page, index)
        if style is None and not is_signal:
            if scale > 18 or peak * 10.0**scale > 4e18:
                return None
        else:
            grid = finest_grid(peak)
            rough = Style(pattern="shortest", factor=grid.factor, divide=grid.divide)
            column = Column(index, style or rough, is_signal, rounded=not style, on_grid=True)
    bits = sample_range(0, peak * column.gain + abs(column.style.baseline) + 1)
    lacking = is_signal and found.numbers[index] < found.rows
    column = replace(column, bits=bits, invalid=-(1 << bits - 1) if lacking else None)
    if column.rounded:
        marks = guess_style(page, index, Style(), column.integers(page))
        return replace(column, style=replace(column.style, mark=marks.mark))
    return replace(column, style=guess_style(page, index, column.style, column.integers(page)))


def _float_style(pages: Pages, page: Page, index: int) -> Style | None:
    """Find the step of numbers that were printed as floats, all digits and all."""
    rows = np.flatnonzero(page.present[index])
    rows = rows[np.unique(page.floats(index), return_index=True)[1]]
    # Neighbours show the step, and a spread of values sharpens it.
    middle = rows[len(rows) // 2 :][:_PROBES]
    rows = np.union1d(middle, np.append(rows[:: len(rows) // _PROBES + 1], rows[-1]))
    try:
        words = (page.text[a:b].decode().replace(",", ".") for a, b in page.spans(index, rows))
        probes = np.unique([float(word.replace("−", "-")) for word in words])
    except ValueError:
        return None
    coarse = find_grid(np.unique(probes.astype(np.float32))) if _are_singles(probes) else None
    grid = coarse or find_grid(probes)
    single = bool(coarse and coarse.misses(probes))
    dtype = np.float32 if single else np.float64
    if grid is None or not all(_near(grid, values, dtype) for values in _floats(pages, index)):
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
    briefly = (
        float(np.format_float_scientific(single)) for single in singles[:: len(singles) // 16 + 1]
    )
    return np.array_equal(singles, values) or all(
        map(float.__eq__, values[:: len(singles) // 16 + 1].tolist(), briefly)
    )


def _floats(pages: Pages, index: int) -> Iterator[NDArray[np.float64]]:
    return (page.floats(index) for page in pages)


def _near(grid: Grid, values: NDArray[np.float64], dtype: type[np.floating]) -> bool:
    counts = grid.counts(values)
    slack = 16 * np.finfo(dtype).eps * np.abs(values).max(initial=0)
    fits = np.abs(counts).max(initial=0) < 2**31 - 1
    return bool(fits and np.abs(grid.values(counts) - values).max(initial=0) <= slack)
