"""The wavelet coding of a block's samples, or of what its beat model leaves of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec.toolkit.measures import sum_of_squares
from ecgcodec_builtin.codecs.lossy import lifting
from ecgcodec_builtin.codecs.lossy.plane_encoder import UNGRADED, predict_row, quantise_row
from ecgcodec_builtin.codecs.lossy.planes import FRACTION_BITS, Plane, Row, predict
from ecgcodec_builtin.codecs.lossy.rare_beats import BeatGuard
from ecgcodec_builtin.codecs.lossy.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Floats, Integers

FINEST_STEP = 64.0  # a quarter of a count, at which rounding restores the samples
COARSEST_STEP = 2.0**41
_GUARD_ROUNDS = 10
_CLOSE_ENOUGH = 0.004  # in the logarithm of the squared error


@dataclass(frozen=True)
class Aim:
    """Where to work: each lead's step, at most `coarsest`, that gives this squared error."""

    squared_error: Floats
    coarsest: Floats


def choose_levels(series: Sequence[Integers], fs: float) -> int:
    """Return the levels that leave about 0.2 Hz in the approximation, if the series allow it."""
    peak = max(max(int(lead.max()), -int(lead.min())) for lead in series)
    most = 6 if peak >> FRACTION_BITS > 1 << 29 else lifting.MAX_LEVELS  # each adds 23 % to a peak
    wanted = max(round(math.log2(fs)) + 2, 6)
    return max(0, min(wanted, most, len(series[0]).bit_length() - 2))


class Remainder:
    """Transformed leads, with the weights between them and the fineness that `settle` found."""

    def __init__(
        self,
        series: Sequence[Integers],
        levels: int,
        zones: Zones = NO_ZONES,
        guard: BeatGuard | None = None,
    ) -> None:
        self.series, self.levels, self._zones, self._guard = series, levels, zones, guard
        self.coefficients = [lifting.analyse(lead, levels) for lead in series]
        self._settled: list[Row] = []
        self._latest: tuple[Floats, Plane, list[Integers]] | None = None

    def settle(self, aim: Aim, start: Floats, rounds: int) -> Floats:
        """Return steps near the aim, found lead by lead in at most so many rounds."""
        steps = np.clip(np.minimum(start, aim.coarsest), FINEST_STEP, COARSEST_STEP)
        ungraded = np.zeros(len(self._zones.centres), dtype=np.int64) if self._guard else UNGRADED
        decoded, self._settled, self._latest = list[Integers](), [], None
        for lead, coefficients in enumerate(self.coefficients):
            prediction = predict_row(coefficients, decoded, self.levels, steps[lead])
            finder = _StepFinder(steps[lead], aim.squared_error[lead], aim.coarsest[lead])
            fineness = ungraded
            for trial in range(rounds):
                row, result, error = self._try(lead, prediction, finder.step, fineness)
                moved = finder.observe(error)
                if self._guard and (trial or not moved):
                    fineness, _ = self._guard.refine(error, fineness)
                if not moved and np.array_equal(fineness, row.fineness):
                    break
            steps[lead] = finder.step
            self._settled.append(row)
            decoded.append(result)
        return steps

    def quantise(self, steps: Floats) -> tuple[Plane, list[Integers]]:
        """Return the plane at these steps, and each lead's original less its decoded samples."""
        steps = np.clip(steps, FINEST_STEP, COARSEST_STEP)
        if self._latest and np.array_equal(steps, self._latest[0]):
            return self._latest[1:]
        rows, decoded, errors = [], list[Integers](), []
        for lead, settled in enumerate(self._settled):
            prediction = settled.weights, predict(decoded, settled.weights, len(settled.values))
            step, fineness = float(steps[lead]), settled.fineness
            for _ in range(_GUARD_ROUNDS):
                row, result, error = self._try(lead, prediction, step, fineness)
                if not self._guard:
                    break
                fineness, ceiling = self._guard.refine(error, fineness)
                ceiling *= 1 << FRACTION_BITS
                if step > 1.05 * ceiling:
                    step, fineness = ceiling, settled.fineness
                elif np.array_equal(fineness, row.fineness):
                    break
            rows.append(row)
            decoded.append(result)
            errors.append(error)
        self._latest = steps, Plane(self.levels, self._zones, rows), errors
        return self._latest[1:]

    def _try(
        self, lead: int, prediction: tuple[Integers, Integers], step: float, fineness: Integers
    ) -> tuple[Row, Integers, Integers]:
        """Return a lead's row, its decoded coefficients and its errors in counts."""
        row, result = quantise_row(self.coefficients[lead], prediction, step, self._zones, fineness)
        errors = lifting.synthesise(result, self.levels)
        _to_errors(errors, self.series[lead])
        return row, result, errors


class _StepFinder:
    """The secant method on the logarithms of the step and of the squared error."""

    def __init__(self, step: float, squared_error: float, coarsest: float) -> None:
        self.step, self._aim = step, squared_error
        self._coarsest = max(min(coarsest, COARSEST_STEP), FINEST_STEP)
        self._slope = 1.0
        self._last: tuple[float, float] | None = None

    def observe(self, errors: Integers) -> bool:
        """Take the errors at `step`, move it, and tell whether it moved."""
        if math.isinf(self._aim):
            return False
        excess = math.log((sum_of_squares(errors.astype(np.float64)) + 1) / (self._aim + 1))
        place = math.log(self.step)
        if self._last and abs(place - self._last[0]) > 0.05:
            self._slope = min(max((excess - self._last[1]) / (place - self._last[0]), 0.5), 2.5)
        self._last = place, excess
        if abs(excess) < _CLOSE_ENOUGH:
            return False
        before, stride = self.step, min(max(-excess / self._slope, -1.0), 0.7)
        self.step = min(max(before * math.exp(stride), FINEST_STEP), self._coarsest)
        return self.step != before


@inline_kernel
def _to_errors(decoded: Integers, series: Integers) -> None:
    """Replace decoded values by the errors that are left once samples are rounded to counts."""
    for frame in range(len(series)):
        excess = decoded[frame] - series[frame]
        decoded[frame] = -((excess + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS)
