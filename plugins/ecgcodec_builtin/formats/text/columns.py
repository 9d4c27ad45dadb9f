"""Decide how the numbers in each column of a table become integers."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.floats import sample_range
from ecgcodec.toolkit.grids import find_grid, finest_grid
from ecgcodec_builtin.formats.text.pages import Page
from ecgcodec_builtin.formats.text.profile import Profile
from ecgcodec_builtin.formats.text.series import Series
from ecgcodec_builtin.formats.text.styles import Style, guess_style, shortened

_SAMPLED_ROWS = 48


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


def fit_columns(series: Series, indices: list[int], are_times: bool = False) -> list[Column]:
    """Return how columns become integers. Times that have no step stay text."""
    profile, is_signal = series.profile, not are_times
    wide = [index for index in indices if not _fits_as_decimal(profile, index, are_times)]
    guesses = ((index, _float_style(series[profile.first_pages[index]], index)) for index in wide)
    styles = {index: style for index, style in guesses if style}
    for page in series if styles else ():
        styles = {i: style for i, style in styles.items() if _near(style, page.floats(i))}
    columns = []
    for index in indices:
        scale, peak = int(profile.scales[index]), profile.peaks[index]
        if index in styles:
            columns.append(Column(index, styles[index], is_signal, on_grid=True))
        elif is_signal and index in wide:
            grid = finest_grid(peak)
            rough = Style(pattern="shortest", factor=grid.factor, divide=grid.divide)
            columns.append(Column(index, rough, is_signal, rounded=True, on_grid=True))
        elif scale <= 18 and peak * 10.0**scale <= 4e18:
            columns.append(Column(index, Style(scale=scale), is_signal))
    group = series.pages.dialect.group
    return [_completed(c, series[profile.first_pages[c.index]], profile, group) for c in columns]


def _fits_as_decimal(profile: Profile, index: int, is_time: bool) -> bool:
    scale, peak = int(profile.scales[index]), float(profile.peaks[index])
    if is_time:
        # Times of more than 15 digits are floats, unless they are whole.
        return scale <= 9 and peak * 10.0**scale <= (1e15 if scale else 4e18)
    return scale <= 18 and peak * 10.0**scale <= 2**31 - 2


def _completed(column: Column, page: Page, profile: Profile, group: str) -> Column:
    """Add a column's width, its invalid value and the way that its numbers are written."""
    index, is_signal, peak = column.index, column.is_signal, float(profile.peaks[column.index])
    bits = sample_range(0, peak * column.gain + abs(column.style.baseline) + 1)
    lacking = is_signal and profile.numbers[index] < profile.rows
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
    middle = rows[len(rows) // 2 :][:_SAMPLED_ROWS]
    rows = np.concatenate([middle, rows[:: len(rows) // _SAMPLED_ROWS + 1], rows[-1:]])
    try:
        words = (page.text[a:b].decode().replace(",", ".") for a, b in page.spans(index, rows))
        sampled = np.unique([float(word.replace("−", "-")) for word in words])
    except ValueError:
        return None
    coarse = find_grid(np.unique(sampled.astype(np.float32))) if _are_singles(sampled) else None
    grid = coarse or find_grid(sampled)
    single = bool(coarse and coarse.misses(sampled))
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
