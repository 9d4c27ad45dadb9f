"""Turn one lead of floats into integer samples, and back to the same bits (spec/floats.md)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError, InputError
from ecgcodec.recording import Samples, Segment
from ecgcodec.toolkit.grids import Floats, Grid, find_grid

__all__ = ["FloatCode", "fit_floats", "round_floats", "sample_range"]

Pieces = Callable[[], Iterable[Floats]]
"""Yields a lead's values in order, in native byte order, each time that it is called."""

Integers = NDArray[np.int64]

# More distinct values than a 24-bit converter has are noise.
_MOST_LEVELS = 1 << 24
_MOST_PROBES = 1 << 18


def _no_pairs() -> Integers:
    return np.zeros((2, 0), np.int64)


@dataclass(frozen=True, eq=False)
class FloatCode:
    """How one lead's samples become floats. Bit patterns are read as signed integers.

    invalid: the sample that stands for what is not finite, and `missing` its usual bits.
    corrections: samples, and what to add to the bits that the grid gives for them.
    exceptions: positions and their bits, for values that their sample alone does not give.
    single: the values were 32-bit floats before they were widened.
    """

    grid: Grid
    bits: int = 32
    invalid: int | None = None
    missing: int = 0
    corrections: Integers = field(default_factory=_no_pairs)
    exceptions: Integers = field(default_factory=_no_pairs)
    single: bool = False

    def segment(self, length: int) -> Segment:
        """Return the calibration of `length` samples."""
        return Segment(0, length, self.grid.gain, self.grid.baseline, self.invalid)

    def to_samples(self, values: Floats) -> Samples:
        counts = self.grid.counts(values)
        if self.invalid is not None:
            counts[~np.isfinite(values)] = self.invalid
        return counts.astype(np.int32)

    def to_floats(self, samples: Samples, dtype: Any, start: int = 0) -> Floats:
        """Return the floats of the samples from position `start`, in native byte order."""
        values = self._predict(samples, np.dtype(dtype).newbyteorder("="))
        first, last = np.searchsorted(self.exceptions[0], [start, start + len(samples)])
        at, bits = self.exceptions[0, first:last] - start, self.exceptions[1, first:last]
        patterns = _bits(values)
        wanted = bits.astype(patterns.dtype).view(values.dtype)
        # After a lossy step, an exception stands only where its sample still means it.
        with np.errstate(invalid="ignore"):
            near = (wanted == values[at]) | (self.grid.counts(wanted) == samples[at])
            stands = np.where(np.isfinite(wanted), near, samples[at] == self.invalid)
        patterns[at[stands]] = _bits(wanted)[stands]
        return values

    def _predict(self, samples: Samples, dtype: np.dtype[Any]) -> Floats:
        values = self.grid.values(samples, np.float32 if self.single else dtype)
        with np.errstate(over="ignore"):
            values = values.astype(dtype, copy=False)
        patterns = _bits(values)
        levels, steps = self.corrections
        if len(levels):
            at = np.minimum(np.searchsorted(levels, samples), len(levels) - 1)
            patterns += np.where(levels[at] == samples, steps[at], 0).astype(patterns.dtype)
        if self.invalid is not None:
            patterns[samples == self.invalid] = np.int64(self.missing).astype(patterns.dtype)
        return values

    def to_json(self) -> dict[str, Any]:
        """Return plain values, without those that are the default."""
        grid = self.grid
        stored: dict[str, Any] = {"divide" if grid.divide else "multiply": grid.factor}
        if grid.baseline:
            stored["baseline"] = grid.baseline
        if self.single:
            stored["single"] = True
        if self.invalid is not None:
            stored |= {"invalid": self.invalid, "missing": self.missing}
        for key, (at, bits) in (("corrections", self.corrections), ("exceptions", self.exceptions)):
            if len(at):
                stored[key] = [np.diff(at, prepend=0).tolist(), bits.tolist()]
        return stored

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "FloatCode":
        """Undo `to_json`. Raise `DamagedError` on anything that it cannot have written."""

        def pairs(key: str) -> Integers:
            steps, bits = np.array(stored.get(key, [[], []]), np.int64).reshape(2, -1)
            if (steps[1:] < 1).any() or (np.abs(steps.astype(float)).sum() > 2**62):
                raise ValueError(f"{key} out of order")
            return np.stack([np.cumsum(steps), bits])

        try:
            divide = "divide" in stored
            factor = float(stored["divide" if divide else "multiply"])
            if not 0 < abs(factor) < np.inf:
                raise ValueError(f"its factor is {factor}")
            grid = Grid(factor, divide, float(stored.get("baseline", 0)))
            invalid = int(np.int32(stored["invalid"])) if "invalid" in stored else None
            missing = int(np.int64(stored.get("missing", 0)))
            lists = pairs("corrections"), pairs("exceptions")
            return FloatCode(grid, 32, invalid, missing, *lists, stored.get("single") is True)
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
            raise DamagedError(f"the description of the floats is malformed: {error}") from error


def sample_range(low: float, high: float) -> int:
    """Return the width, 16, 24 or 32 bits, that holds samples and leaves its lowest value free."""
    return next((bits for bits in (16, 24) if max(-low, high) < 1 << bits - 1), 32)


def fit_floats(
    pieces: Pieces, likely: Grid | None = None, *, insist: bool = False, most_errors: int = 0
) -> FloatCode | None:
    """Return a code that gives back the very bits of a lead, or None if it has no step.

    `likely`, such as another lead's grid, is taken if it is exact and no coarser one shows. With
    `insist` it is taken whenever it is exact. A lead that was computed from others has rounding
    errors on top of its step: up to `most_errors` of those are kept, as exceptions.
    """
    levels: Floats | None = None
    probed = False
    for piece in pieces():
        found = np.unique(piece[np.isfinite(piece)])
        levels = found if levels is None else np.union1d(levels, found)
        if len(levels) > _MOST_LEVELS:
            return None
        if len(levels) > _MOST_PROBES and not probed and not insist:
            if _grid_of(levels)[0] is None:
                return None
            probed = True
    if levels is None:
        return FloatCode(Grid(), 16)
    levels = levels + levels.dtype.type(0)
    grid = likely if likely and not likely.misses(levels) and likely.holds(levels) else None
    if grid and not insist and np.gcd.reduce(np.diff(grid.counts(levels)).astype(np.int64)) > 1:
        grid = None
    grid, single = (grid, False) if grid else _grid_of(levels)
    if grid is None:
        return None
    counts = grid.counts(levels).astype(np.int64)
    width = sample_range(counts.min(initial=0), counts.max(initial=0))
    if (np.diff(counts) == 0).any():
        # Two floats share a count, which a correction cannot tell apart.
        code = FloatCode(grid, width, single=single)
        return _with_exceptions(code, pieces, most_errors=most_errors)
    given = grid.values(counts, np.float32 if single else levels.dtype).astype(levels.dtype)
    steps = (_bits(levels) - _bits(given)).astype(np.int64)
    corrections = np.stack([counts, steps])[:, steps != 0]
    code = FloatCode(grid, width, corrections=corrections, single=single)
    return _with_exceptions(code, pieces, zeros=True)


def round_floats(pieces: Pieces, grid: Grid) -> FloatCode:
    """Return a code that rounds a lead to a grid. What is not finite keeps its bits."""
    peak = 0.0
    for piece in pieces():
        peak = max(peak, np.abs(grid.counts(piece[np.isfinite(piece)])).max(initial=0))
    if peak >= 2**31:
        raise InputError(
            f"a step of {1 / grid.gain:g} needs integers up to {peak:.3g}, more than 32 bits hold; "
            "choose a coarser resolution"
        )
    code = _with_exceptions(FloatCode(grid, sample_range(0, peak)), pieces)
    assert code is not None
    return code


def _grid_of(levels: Floats) -> tuple[Grid | None, bool]:
    """Return the levels' grid, and whether it is that of the 32-bit floats that they were."""
    if levels.itemsize == 8:
        with np.errstate(over="ignore"):
            singles = levels.astype(np.float32)
        grid = find_grid(singles) if np.array_equal(singles, levels) else None
        if grid:
            return grid, grid.misses(levels) > 0
    return find_grid(levels), False


def _bits(values: Floats) -> NDArray[np.signedinteger[Any]]:
    return values.view(f"i{values.itemsize}")


def _with_exceptions(
    code: FloatCode, pieces: Pieces, *, zeros: bool = False, most_errors: float | None = None
) -> FloatCode | None:
    """Add the invalid sample, and an exception for each value that needs its own bits.

    Those are what is not finite and not as usual, and negative `zeros`. With `most_errors` they
    are all that the code gets wrong, unless there are more than that.
    """
    found, start = [_no_pairs()], 0
    for piece in pieces():
        bits, lacking = _bits(piece), ~np.isfinite(piece)
        if code.invalid is None and lacking.any():
            patterns, uses = np.unique(bits[lacking], return_counts=True)
            code = replace(
                code, invalid=-(1 << code.bits - 1), missing=int(patterns[uses.argmax()])
            )
        odd = lacking & (bits != code.missing)
        if zeros:
            odd |= bits == np.iinfo(bits.dtype).min
        if most_errors is not None:
            odd = _bits(code.to_floats(code.to_samples(piece), piece.dtype)) != bits
            if (most_errors := most_errors - int(odd.sum())) < 0:
                return None
        at = np.flatnonzero(odd)
        found.append(np.stack([at + start, bits[at]]))
        start += len(piece)
    return replace(code, exceptions=np.hstack(found))
