"""Find the step of floats that are integers times a gain (spec/floats.md)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["Grid", "find_grid", "finest_grid"]

Floats = NDArray[np.floating[Any]]

_LARGEST_COUNT = 2**31 - 2
# How far a value may lie from its grid, in spacings of the largest value. Narrow floats get
# less, since they have few bits to spare for telling a step from noise.
_SPACINGS, _NARROW_SPACINGS = 8, 2
_PROBES = 64


@dataclass(frozen=True)
class Grid:
    """The values (count - baseline) / factor, or (count - baseline) * factor, in float64."""

    factor: float = 1.0
    divide: bool = True
    baseline: float = 0.0

    @property
    def gain(self) -> float:
        """Counts per unit."""
        return self.factor if self.divide else 1 / self.factor

    def values(self, counts: NDArray[Any], dtype: Any = np.float64) -> Floats:
        """Return the values of counts, rounded to `dtype`."""
        shifted = counts.astype(np.float64) - self.baseline
        with np.errstate(all="ignore"):
            exact = shifted / self.factor if self.divide else shifted * self.factor
            return exact.astype(dtype, copy=False)

    def counts(self, values: Floats) -> NDArray[np.float64]:
        """Return the nearest counts, as floats. What is not finite stays so."""
        with np.errstate(all="ignore"):
            wide = values.astype(np.float64, copy=False)
            scaled = wide * self.factor if self.divide else wide / self.factor
            return np.rint(scaled + self.baseline) + 0.0

    def misses(self, values: Floats) -> int:
        """Count the values that the grid does not give exactly."""
        return int(np.count_nonzero(self.values(self.counts(values), values.dtype) != values))

    def holds(self, values: Floats) -> bool:
        """Tell whether finite values are 32-bit counts here, but for floating-point rounding."""
        counts = self.counts(values)
        if not len(values) or not np.abs(counts).max() <= _LARGEST_COUNT:
            return not len(values)
        error = np.abs(self.values(counts, values.dtype).astype(np.float64) - values).max()
        return bool(error <= min(_tolerance(values), 1 / self.gain / 8))


def find_grid(levels: Floats) -> Grid | None:
    """Return a grid that holds sorted, distinct, finite values, or None if they have no step.

    Whole numbers keep a step of 1. Otherwise the step is the largest that fits.
    """
    if not Grid().misses(levels) and Grid().holds(levels):
        return Grid()
    with np.errstate(all="ignore"):
        probes = levels[:: max(len(levels) // _PROBES, 1)]
        best, fewest = None, len(probes) + 1
        for grid in _lattice_grids(levels):
            misses = grid.misses(probes)
            if misses < fewest and grid.holds(levels):
                best, fewest = grid, misses
                if not misses and not grid.misses(levels):
                    break
        if best and not fewest:
            return best
        exact = (grid for grid in _plain_grids(levels) if not grid.misses(probes))
        return best or next((g for g in exact if not g.misses(levels) and g.holds(levels)), None)


def finest_grid(peak: float) -> Grid:
    """Return the decimal grid that keeps nine digits of values up to `peak` in size."""
    digits = math.floor(math.log10(2**30) - math.log10(peak)) if peak else 0
    return Grid(10.0 ** min(abs(digits), 300), divide=digits >= 0)


def _tolerance(values: Floats) -> float:
    spacings = _SPACINGS if values.itemsize == 8 else _NARROW_SPACINGS
    return spacings * float(np.finfo(values.dtype).eps) * float(np.abs(values).max())


def _plain_grids(levels: Floats) -> Iterator[Grid]:
    """Yield decimal steps, a constant, then a binary step, for values that give no measure."""
    peak = float(np.abs(levels).max())
    for digits in range(1, 23):
        if peak * 10**digits <= _LARGEST_COUNT:
            yield Grid(10.0**digits)
            yield Grid(10.0**-digits, divide=False)
    if len(levels) == 1:
        yield Grid(baseline=-float(levels[0]))
    mantissas, exponents = np.frexp(levels[levels != 0].astype(np.float64))
    bits = np.ldexp(mantissas, 53).astype(np.int64)
    lowest = int((exponents - 53 + np.log2(bits & -bits)).min())
    if abs(lowest) < 1000:
        yield Grid(2.0**-lowest)


def _measure_step(values: NDArray[np.float64], tolerance: float) -> float | None:
    """Return the common divisor of the gaps between sorted values, by Euclid's method."""
    gaps = np.diff(values)
    gaps = np.sort(gaps[gaps > 2 * tolerance])
    if not len(gaps):
        return None
    step, doubt = float(gaps[0]), tolerance
    for _ in range(64):
        if not 8 * tolerance < step < math.inf:
            return None
        multiples = np.rint(gaps / step)
        # Only gaps whose number of steps is certain can test the step, or sharpen it.
        slack = multiples * doubt + tolerance
        sure = max(int(np.searchsorted(slack, step / 4)), 1)
        off = np.flatnonzero(np.abs(gaps - multiples * step)[:sure] > slack[:sure])
        if len(off):
            ratio = float(gaps[off[0]] / step)
            most = max(int(min(math.sqrt(step / slack[off[0]]), 1 << 16)), 2)
            parts = max(Fraction(ratio).limit_denominator(most).denominator, 2)
            step, doubt = step / parts, doubt / parts
            continue
        sharper = tolerance * math.sqrt(sure) / float(multiples[:sure].sum())
        step = float(gaps[:sure].sum() / multiples[:sure].sum())
        if sure == len(gaps) or sharper >= doubt:
            return step
        doubt = sharper
    return None


def _lattice_grids(levels: Floats) -> Iterator[Grid]:
    """Yield grids near the measured one, those with the fewest digits first."""
    values, tolerance = levels.astype(np.float64), _tolerance(levels)
    if (step := _measure_step(values, tolerance)) is None:
        return
    counts = np.concatenate([[0], np.cumsum(np.rint(np.diff(values) / step))])
    if not 0 < counts[-1] <= _LARGEST_COUNT:
        return
    step = float((values[-1] - values[0]) / counts[-1])
    nearest = int(np.abs(values).argmin())
    offset = float(values[nearest] / step)
    doubt = tolerance / step * (1 + abs(offset) / counts[-1])
    if abs(offset - round(offset)) <= doubt and abs(offset) + counts[-1] <= _LARGEST_COUNT:
        counts += round(offset) - counts[nearest]
        far = int(np.abs(counts).argmax())
        step, baseline = float(values[far] / counts[far]), 0.0
    else:
        baseline = (round(offset) if abs(offset) < 2**24 else 0) - offset
    if not 1e-300 < step < 1e300:
        return
    near = 2 * tolerance / float(values[-1] - values[0])
    tried = set()
    for digits in range(18):
        for divide, measured in ((True, 1 / step), (False, step)):
            factor = float(f"{measured:.{digits}e}")
            factors = [factor, float(np.float32(factor))] if levels.itemsize < 8 else [factor]
            if digits == 17:
                factors += [math.nextafter(factor, 0), math.nextafter(factor, math.inf)]
            for candidate in factors:
                if abs(candidate / measured - 1) <= near and (candidate, divide) not in tried:
                    tried.add((candidate, divide))
                    yield Grid(candidate, divide, baseline)
