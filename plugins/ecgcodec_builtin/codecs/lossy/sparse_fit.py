"""Least squares with integer weights, keeping only those that pay for their own bits."""

import numpy as np

from ecgcodec_builtin.codecs.lossy.channel import Floats, Integers

_WEIGHT_COST_BITS = 10.0


def sparse_fit(moments: Floats, count: float, bits: int, limit: int, floor: float = 0) -> Integers:
    """Return weights in units of 2**-bits, given the products of the inputs and, last, the target.

    `count` values are coded, at half a bit for each halving of the error above `floor`.
    """
    inputs = len(moments) - 1
    ridge = np.append(1e-10 * np.diag(moments)[:-1] + 1e-9, floor + 1e-9)
    moments = moments + np.diag(ridge)
    rest, chosen = moments.copy(), list[int]()
    while len(chosen) < inputs:
        explained = rest[-1, :-1] ** 2 / np.maximum(np.diag(rest), ridge)[:-1]
        explained[chosen] = 0
        best = int(explained.argmax())
        left = max(rest[-1, -1] - explained[best], ridge[-1])
        if count * np.log2(1 + explained[best] / left) / 2 < _WEIGHT_COST_BITS:
            break
        chosen.append(best)
        rest -= np.outer(rest[best], rest[best]) / max(rest[best, best], ridge[best])
    weights = np.zeros(inputs, dtype=np.int64)
    if chosen:
        gram = moments[np.ix_(chosen, chosen)]
        weights[chosen] = _round_in_turn(gram, moments[chosen, -1] * 2.0**bits, limit)
    return weights


def _round_in_turn(gram: Floats, products: Floats, limit: int) -> Floats:
    """Round the weights from last to first, so that each makes up for those already rounded."""
    lower = np.linalg.cholesky(gram)
    aims = np.linalg.solve(lower, products)
    weights = np.zeros(len(aims))
    for index in range(len(aims) - 1, -1, -1):
        exact = (aims[index] - lower[:, index] @ weights) / lower[index, index]
        weights[index] = round(min(max(exact, -limit), limit))
    return weights
