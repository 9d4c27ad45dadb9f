"""Least squares with integer weights, keeping only those that pay for their own bits."""

import math

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.integers import Floats, Integers

_WEIGHT_COST_BITS = 10.0


def sparse_fit(moments: Floats, count: float, bits: int, limit: int, floor: float) -> Integers:
    """Return weights in units of 2**-bits, given the products of the inputs and, last, the target.

    `count` values are coded, at half a bit for each halving of the error above `floor`.
    """
    ridge = 1e-10 * moments.diagonal() + 1e-9
    ridge[-1] += floor
    rest = moments + np.diag(ridge)
    order, weights = np.arange(len(rest)), np.zeros(len(rest) - 1, dtype=np.int64)
    chosen = _eliminate(rest, ridge, float(count), order)
    _back_substitute(rest, order[:chosen], 2.0**bits, float(limit), weights)
    return weights


@kernel
def _eliminate(rest: Floats, ridge: Floats, count: float, order: Integers) -> int:
    """Eliminate the most useful input while that pays. Return how many, which lead `order`."""
    target = len(rest) - 1
    for chosen in range(target):
        best, explained = chosen, -1.0
        for place in range(chosen, target):
            at = order[place]
            rest[at, at] = max(rest[at, at], ridge[at])
            gain = rest[at, target] * rest[at, target] / rest[at, at]
            if gain > explained:
                best, explained = place, gain
        left = max(rest[target, target] - explained, ridge[target])
        if not count * math.log2(1 + explained / left) / 2 >= _WEIGHT_COST_BITS:
            return chosen
        pivot = order[best]
        order[best], order[chosen] = order[chosen], pivot
        for place in range(chosen + 1, target + 1):
            row = order[place]
            factor = rest[row, pivot] / rest[pivot, pivot]
            for column in range(target + 1):
                rest[row, column] -= factor * rest[pivot, column]
    return target


@kernel
def _back_substitute(
    rest: Floats, chosen: Integers, unit: float, limit: float, weights: Integers
) -> None:
    """Substitute back, rounding as it goes, so that each weight makes up for those before it."""
    for place in range(len(chosen) - 1, -1, -1):
        at = chosen[place]
        total = rest[at, len(weights)] * unit
        for other in range(len(weights)):
            total -= rest[at, other] * weights[other]
        weights[at] = math.floor(min(max(total / rest[at, at], -limit), limit) + 0.5)
