"""The wavelet coding of a block's samples, or of what its beat model leaves of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.measures import sum_of_squares
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import FRACTION_BITS, HALF_COUNT
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.rows import (
    NO_REFINEMENTS,
    predict_row,
    quantise_row,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import lifting
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import MAX_LEVELS
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import Plane, Row, predict
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Floats, Integers

FINEST_STEP = 64.0  # a quarter of a count, at which rounding restores the samples
COARSEST_STEP = 2.0**41
_GUARD_ROUNDS = 10
_CLOSE_ENOUGH = 0.004  # in the logarithm of the squared error


@dataclass(frozen=True)
class Target:
    """Each lead's step, at most `coarsest`, that gives this squared error."""

    squared_error: Floats
    coarsest: Floats


class Guard(Protocol):
    """Asks for a finer step in the zones whose errors are too large."""

    def refine(self, errors: Integers, refinements: Integers) -> tuple[Integers, float]:
        """Return each zone's new refinement, and the largest step in counts that will do."""


def choose_levels(series: Sequence[Integers], fs: float) -> int:
    """Return the levels that leave about 0.2 Hz in the approximation, if the series allow it."""
    peak = max(max(int(lead.max()), -int(lead.min())) for lead in series)
    most = 6 if peak >> FRACTION_BITS > 1 << 29 else MAX_LEVELS  # each adds 23 % to a peak
    wanted = max(round(math.log2(fs)) + 2, 6)
    return max(0, min(wanted, most, len(series[0]).bit_length() - 2))


class PlaneEncoder:
    """Transformed leads, with the weights and the refinements that `search_steps` found."""

    def __init__(
        self,
        series: Sequence[Integers],
        levels: int,
        zones: Zones = NO_ZONES,
        guard: Guard | None = None,
    ) -> None:
        self.series, self.levels, self._zones, self._guard = series, levels, zones, guard
        self.coefficients = [lifting.analyse(lead, levels) for lead in series]
        self._searched: list[Row] = []
        self._latest: tuple[Floats, Plane, list[Integers]] | None = None

    def search_steps(self, target: Target, start: Floats, rounds: int) -> Floats:
        """Return steps near the target, found lead by lead in at most so many rounds."""
        steps = np.clip(np.minimum(start, target.coarsest), FINEST_STEP, COARSEST_STEP)
        unrefined = (
            np.zeros(len(self._zones.anchors), dtype=np.int64) if self._guard else NO_REFINEMENTS
        )
        decoded, self._searched, self._latest = list[Integers](), [], None
        for lead, coefficients in enumerate(self.coefficients):
            prediction = predict_row(coefficients, decoded, self.levels, steps[lead])
            search = _SecantSearch(steps[lead], target.squared_error[lead], target.coarsest[lead])
            refinements = unrefined
            for trial in range(rounds):
                row, result, error = self._try(lead, prediction, search.step, refinements)
                moved = search.observe(error)
                if self._guard and (trial or not moved):
                    refinements, _ = self._guard.refine(error, refinements)
                if not moved and np.array_equal(refinements, row.refinements):
                    break
            steps[lead] = search.step
            self._searched.append(row)
            decoded.append(result)
        return steps

    def quantise(self, steps: Floats) -> tuple[Plane, list[Integers]]:
        """Return the plane at these steps, and each lead's original less its decoded samples."""
        steps = np.clip(steps, FINEST_STEP, COARSEST_STEP)
        if self._latest and np.array_equal(steps, self._latest[0]):
            return self._latest[1:]
        rows, decoded, errors = [], list[Integers](), []
        for lead, searched in enumerate(self._searched):
            prediction = searched.weights, predict(decoded, searched.weights, len(searched.values))
            step, refinements = float(steps[lead]), searched.refinements
            for _ in range(_GUARD_ROUNDS):
                row, result, error = self._try(lead, prediction, step, refinements)
                if not self._guard:
                    break
                refinements, ceiling = self._guard.refine(error, refinements)
                ceiling *= 1 << FRACTION_BITS
                if step > 1.05 * ceiling:
                    step, refinements = ceiling, searched.refinements
                elif np.array_equal(refinements, row.refinements):
                    break
            rows.append(row)
            decoded.append(result)
            errors.append(error)
        self._latest = steps, Plane(self.levels, self._zones, rows), errors
        return self._latest[1:]

    def _try(
        self, lead: int, prediction: tuple[Integers, Integers], step: float, refinements: Integers
    ) -> tuple[Row, Integers, Integers]:
        """Return a lead's row, its decoded coefficients and its errors in counts."""
        row, result = quantise_row(
            self.coefficients[lead], prediction, step, self._zones, refinements
        )
        errors = lifting.synthesise(result, self.levels)
        _to_errors(errors, self.series[lead])
        return row, result, errors


class _SecantSearch:
    """The secant method on the logarithms of the step and of the squared error."""

    def __init__(self, step: float, squared_error: float, coarsest: float) -> None:
        self.step, self._target = step, squared_error
        self._coarsest = max(min(coarsest, COARSEST_STEP), FINEST_STEP)
        self._slope = 1.0
        self._last: tuple[float, float] | None = None

    def observe(self, errors: Integers) -> bool:
        """Take the errors at `step`, move it, and tell whether it moved."""
        if math.isinf(self._target):
            return False
        excess = math.log((sum_of_squares(errors.astype(np.float64)) + 1) / (self._target + 1))
        place = math.log(self.step)
        if self._last and abs(place - self._last[0]) > 0.05:
            self._slope = min(max((excess - self._last[1]) / (place - self._last[0]), 0.5), 2.5)
        self._last = place, excess
        if abs(excess) < _CLOSE_ENOUGH:
            return False
        before, stride = self.step, min(max(-excess / self._slope, -1.0), 0.7)
        self.step = min(max(before * math.exp(stride), FINEST_STEP), self._coarsest)
        return self.step != before


@kernel
def _to_errors(decoded: Integers, series: Integers) -> None:
    """Replace decoded values by the errors that are left once samples are rounded to counts."""
    for frame in range(len(series)):
        excess = decoded[frame] - series[frame]
        decoded[frame] = -((excess + HALF_COUNT) >> FRACTION_BITS)
