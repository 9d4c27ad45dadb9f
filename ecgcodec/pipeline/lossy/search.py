"""The one search for a quality. It works on logarithms, where error and size are nearly linear."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_MAX_TRIALS = 10
_LONGEST_STRIDE = 2.5
_FLATTEST = 0.1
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
        self._slope, self._backoff = 0.8, window / 2

    def observe(self, excess: float, settling: bool) -> None:
        """Take the excess at `x` and move `x`. When `settling`, take any x that passes."""
        x, passes = self.x, excess <= 0
        if passes:
            self._passed = x
        else:
            self._failed = x
            if self._passed is not None and self._passed >= x:
                self._passed = None  # Another lead has moved, and this one depends on it.
        low, high = self._passed, self._failed
        narrow = low is not None and high is not None and high - low < self._window
        if passes:
            self.done = self.done or settling or narrow or excess >= -self._window
            self.done = self.done or x >= self._highest
        else:
            settling = settling or self.done or narrow
            self.done = x <= self._lowest
        if self.done:
            return
        if settling and low is not None:
            self.x = low
            return
        aim = self._window / 2
        if settling:
            aim = self._backoff = self._backoff * 2
        self.x = min(max(self._next(excess, aim), self._lowest), self._highest)

    def _next(self, excess: float, aim: float) -> float:
        x, low, high = self.x, self._passed, self._failed
        flat = False
        if self._last and abs(x - self._last[0]) > 4 * self._window:
            slope = (excess - self._last[1]) / (x - self._last[0])
            flat, self._slope = slope < _FLATTEST, min(max(slope, _FLATTEST), 4.0)
        elif self._last:
            flat = excess == self._last[1]
            self._slope = max(self._slope / 4, _FLATTEST) if flat else self._slope
        self._last = x, excess
        x += min(max(-(excess + aim) / self._slope, -_LONGEST_STRIDE), _LONGEST_STRIDE)
        if low is not None and high is not None and (flat or not low < x < high):
            return (low + high) / 2
        return x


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
            root.observe(excess, settling=trial + 1 >= _MAX_TRIALS)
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
