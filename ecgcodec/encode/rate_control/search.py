"""The one search for a quality. It works on logarithms, where error and size are nearly linear."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

# From the first of these trials on, the window widens; from the second, any pass will do.
_PATIENT_TRIALS, _MAX_TRIALS = 4, 10
_LONGEST_STRIDE = 2.5
_PLATEAU, _FLATTEST, _USUAL_SLOPE, _STEEPEST = 0.01, 0.05, 0.6, 4.0
_VALLEY_STRIDE = math.log(1.25)
_VALLEY_TRIALS = 12


class _Root:
    """One lead's search for the largest x whose excess is at most 0, and within `window` of it."""

    def __init__(self, start: float, lowest: float, highest: float, window: float) -> None:
        self.x, self.done = min(max(start, lowest), highest), False
        self._lowest, self._highest, self._window = lowest, highest, window
        self._passed: float | None = None
        self._failed: float | None = None
        self._last: tuple[float, float] | None = None
        self._slope, self._backoff = _USUAL_SLOPE, window / 2

    def observe(self, excess: float, trials: int) -> None:
        """Take the excess at `x`, after so many trials, and move `x`."""
        x, passes, settling = self.x, excess <= 0, trials >= _MAX_TRIALS
        window = self._window * 1.5 ** max(trials - _PATIENT_TRIALS, 0)
        if passes:
            self._passed = x
        else:
            self._failed = x
            if self._passed is not None and self._passed >= x:
                self._passed = None  # Another lead has moved, and this one depends on it.
        low, high = self._passed, self._failed
        narrow = low is not None and high is not None and high - low < window
        if passes:
            self.done = self.done or settling or narrow or excess >= -window
            self.done = self.done or x >= self._highest
        else:
            settling = settling or self.done or narrow
            self.done = x <= self._lowest
        if self.done:
            return
        if settling and low is not None:
            self.x = low
            return
        aim = window / 2
        if settling:
            aim = self._backoff = self._backoff * 2
        self.x = min(max(self._next(excess, aim), self._lowest), self._highest)

    def _next(self, excess: float, aim: float) -> float:
        x, low, high = self.x, self._passed, self._failed
        moved, change = (x - self._last[0], excess - self._last[1]) if self._last else (0.0, 0.0)
        self._last = x, excess
        flat = moved != 0 and abs(change) < _PLATEAU * abs(moved)
        if abs(moved) > self._window and not flat:
            self._slope = min(max(change / moved, _FLATTEST), _STEEPEST)
        stride = min(max(-(excess + aim) / self._slope, -_LONGEST_STRIDE), _LONGEST_STRIDE)
        if low is not None and high is not None:
            return x + stride if low < x + stride < high and not flat else (low + high) / 2
        # A lead that is predicted wholly from others, or a whole-number tolerance, has plateaus.
        return x + (math.copysign(max(6 * abs(moved), 0.1), stride) if flat else stride)


def largest_within(
    load: Callable[[Vector], Vector], start: Vector, lowest: Vector, highest: Vector, window: float
) -> Vector:
    """Return the largest values, all searched at once, at which each load is at most 1.

    A load should grow with its own value, but may have steps and lean on the others. One within
    the fraction `window` below 1 is close enough. The result is the last that was tried, and may
    still fail: at `lowest`, or after many trials.
    """
    logs = zip(np.log(start), np.log(lowest), np.log(highest), strict=True)
    roots = [_Root(*limits, window) for limits in logs]
    for trial in range(2 * _MAX_TRIALS):
        x = np.array([root.x for root in roots])
        values: Vector = np.where(x >= np.log(highest), highest, np.exp(x))
        excesses = np.log(np.clip(load(values), 1e-3, 1e30))
        for root, excess in zip(roots, excesses.tolist(), strict=True):
            root.observe(excess, trial + 1)
        if all(root.done for root in roots):
            break
    return values


def cheapest(cost: Callable[[float], float], start: float, lowest: float, highest: float) -> float:
    """Return about the value at which `cost`, which has one valley, is least."""
    start = min(max(start, lowest), highest)
    costs: dict[float, float] = {}

    def value(place: float) -> float:
        return min(max(start * math.exp(place * _VALLEY_STRIDE), lowest), highest)

    def at(place: float) -> float:
        if value(place) not in costs:
            costs[value(place)] = cost(value(place))
        return costs[value(place)]

    place, direction = (-1.0, -1) if at(-1) < at(0) else (0.0, 1)
    while len(costs) < _VALLEY_TRIALS and at(place + direction) < at(place):
        place += direction
    before, here, after = at(place - 1), at(place), at(place + 1)
    if min(before, after) > here:
        vertex = (before - after) / (2 * (before - 2 * here + after))
        if abs(vertex) > 0.15:
            at(place + vertex)
    return min(costs, key=costs.__getitem__)
