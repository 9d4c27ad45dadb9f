"""Find the step of each lead of a float array, in one pass over the file."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.toolkit.floats import FloatCode, fit_floats, round_floats
from ecgcodec.toolkit.grids import Grid, find_grid, finest_grid
from ecgcodec.toolkit.templates.records import Items
from ecgcodec_builtin.formats.arrays.items import ItemReader

# Each time that a lead's distinct values pass this many more, it must show that it has a step.
_PROBED_LEVELS = 1 << 18
_MOST_LEVELS = 1 << 24
_LEAST_LEVELS = 8


class FittedLead(NamedTuple):
    """`slack` is how far, in steps, the array's type moves the largest values of the code."""

    code: FloatCode
    is_exact: bool
    slack: float = 0.0


class _Survey:
    """A lead's distinct values, or only its extremes once they are known to have no step."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._levels: Items = np.empty(0, dtype)
        self._has_step, self._probed, self._count = True, 0, 0
        self._bits = np.dtype(f"i{dtype.itemsize}")
        self._missing: Items = np.empty(0, dtype)
        self._exceptions = [np.zeros((2, 0), np.int64)]

    def add(self, values: Items) -> None:
        bits, finite = values.view(self._bits), np.isfinite(values)
        odd = bits == np.iinfo(self._bits).min if self._has_step else np.zeros(len(bits), bool)
        if not finite.all():
            if not len(self._missing):
                patterns, uses = np.unique(bits[~finite], return_counts=True)
                self._missing = patterns[[uses.argmax()]].view(values.dtype)
            odd |= ~finite & (bits != self._missing.view(self._bits))
            values = values[finite]
        if len(at := np.flatnonzero(odd)):
            self._exceptions.append(np.stack([at + self._count, bits[at]]))
        self._count += len(bits)
        if self._has_step:
            self._levels = np.union1d(self._levels, np.unique(values))
            if len(self._levels) > self._probed + _PROBED_LEVELS:
                self._probed = 2 * len(self._levels)
                self._has_step = len(self._levels) <= _MOST_LEVELS and bool(self._fit())
        if not self._has_step and len(both := np.concatenate([self._levels, values])):
            self._levels = np.array([both.min(), both.max()])

    def fitted(self) -> FittedLead:
        peak, exceptions = float(np.abs(self._levels).max(initial=0)), np.hstack(self._exceptions)
        if code := self._has_step and self._fit():
            slack = _rounding_in_steps(code.grid, peak, self._levels.dtype)
            return FittedLead(replace(code, exceptions=exceptions), True, slack)
        code = round_floats(self._pieces, finest_grid(peak))
        not_zero = exceptions[1] != np.iinfo(self._bits).min
        return FittedLead(replace(code, exceptions=exceptions[:, not_zero]), False)

    def _pieces(self) -> list[Items]:
        return [self._levels + self._levels.dtype.type(0), self._missing]

    def _fit(self) -> FloatCode | None:
        is_narrow = self._levels.itemsize == 2
        return fit_floats(self._pieces, _narrow_grid(self._levels) if is_narrow else None)


def fit_leads(reader: ItemReader) -> list[FittedLead]:
    surveys = [_Survey(reader.array.dtype.newbyteorder("=")) for _ in range(reader.leads)]
    for piece in reader.pieces():
        for survey, values in zip(surveys, piece, strict=True):
            survey.add(values)
    return [survey.fitted() for survey in surveys]


def _narrow_grid(levels: Items) -> Grid | None:
    """Find the step of 16-bit floats among the small ones, which alone are fine enough for it."""
    small = levels
    while len(small) >= _LEAST_LEVELS:
        if (grid := find_grid(small)) and not grid.misses(levels):
            step = float(np.diff(small.astype(np.float64)).min())
            if step * grid.gain < 1.5:
                return grid
        small = small[np.abs(small) < np.abs(small).max() / 2]
    return None


def _rounding_in_steps(grid: Grid, peak: float, dtype: np.dtype[Any]) -> float:
    counts = grid.counts(np.array([peak])) - np.arange(32)
    return float(np.abs(grid.values(counts, dtype) - grid.values(counts)).max() * grid.gain)
