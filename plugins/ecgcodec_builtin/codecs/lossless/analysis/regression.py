"""Fit the leads' weights in Python: weighted least squares, rounded as it is solved."""

import math

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.kernels import kernel

from ..bitstream import predictors as groups
from ..bitstream.arrays import Indices, Integers, Records
from ..bitstream.predicted import PredictedLeads
from ..bitstream.predictors import MAX_SHIFT, MAX_WEIGHT
from ..bitstream.samples import FLAT, Lead, find_regime, first_state, predict, update
from ..bitstream.strips import each_lead

_WEIGHT_BITS = 11
_TILE = 96  # Rows that are summed by themselves, which keeps the error of float32 small.
_RIDGE = 300.0
# The columns of the regression: each group's series, and where its newest input is. The lead's own
# differences come last, so that they are rounded first and all others can make up for it.
_SERIES = {
    groups.TEMPLATE: ("template", 2),
    groups.MAINS: ("mains", 0),
    groups.CROSS_DIFFERENCES: ("earlier_difference", 1),
    groups.CROSS_TEMPLATE: ("earlier_template", 1),
    groups.CROSS_RESIDUALS: ("cross_residuals", 0),
    groups.DIFFERENCES: ("difference", -1),
}


def fit_weights(
    leads: PredictedLeads, slopes: list[int], shares: list[float], most_rows: int
) -> None:
    """Part each lead's frames at these `shares` of their activity, and fit each regime."""
    whole = leads._replace(design=leads.design._replace(strips=1))
    for (lead, values), slope in zip(each_lead(whole), slopes, strict=True):
        predictor, activities = lead.predictor, _survey(lead, values)
        seen = np.sort(activities[:: len(values) // 400 | 1])
        lively = seen[seen >= 0]
        thresholds = [int(lively[int(share * len(lively))]) for share in shares]
        predictor.thresholds[: len(shares)] = thresholds
        taps = leads.design.taps_of(lead.rank)
        inputs = [(group, age) for group in _SERIES for age in reversed(range(taps[group]))]
        limits, parts = [-1, *thresholds, 1 << 30], [0, *shares, 1]
        for regime in range(len(shares) + 1):
            expected = (parts[regime + 1] - parts[regime]) * len(values) * len(lively) / len(seen)
            # A stride with a fraction keeps the chosen frames from meeting the mains in one phase.
            stride = 65536 if expected < most_rows else int(65536 * expected / most_rows) | 0x1555
            frames = np.arange(0, len(values) << 16, stride) >> 16
            chosen = activities[frames]
            frames = frames[(limits[regime] < chosen) & (chosen <= limits[regime + 1])]
            if len(frames) > len(inputs) > 0:
                products = _sum_products(lead.history, frames, inputs, slope)
                shift, weights = _solve(products, len(frames), stride / 65536)
                predictor.shifts[regime] = shift
                predictor.weights[regime][*np.transpose(inputs)] = weights << shift
        # Later leads are fitted on the residuals that these weights leave.
        _survey(lead._replace(state=first_state(predictor, lead.rank, 0)), values)


@kernel
def _survey(lead: Lead, values: Indices) -> NDArray[np.int32]:
    """Fill in the lead's history, and return each frame's activity, or -1 where it is flat."""
    activities = np.empty(len(values), np.int32)
    for t in range(len(values)):
        find_regime(lead, t)
        predict(lead, t)
        activities[t] = -1 if lead.state.regime == FLAT else lead.state.activity
        update(lead, t, int(np.int64(values[t])))
    return activities


def _sum_products(
    history: Records, frames: Integers, inputs: list[tuple[int, int]], slope: int
) -> NDArray[np.float32]:
    """Return the normal equations, with the target in the last line and column.

    A frame counts for less where the lead is rough, as its residual will be large there.
    """
    columns = []
    for group, age in inputs:
        name, newest = _SERIES[group]
        series = history[name]
        columns.append(series[frames, age] if series.ndim > 1 else series[frames + newest - age])
    rows = np.column_stack([*columns, history["difference"][frames]]).astype(np.float32)
    around = (history["difference"] - history["template"])[frames[:, None] + np.arange(-4, 5)]
    roughness = np.abs(np.diff(around)).sum(1)
    rows *= (64 * slope / (64 * slope + roughness)).astype(np.float32)[:, None]
    sums = np.zeros((len(inputs) + 1,) * 2, np.float32)
    for tile in np.split(rows, range(_TILE, len(rows), _TILE)):
        sums += (tile[:, :, None] * tile[:, None, :]).sum(0)
    return sums


def _cholesky(products: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return the factor in the upper triangle. A ridge keeps it from being singular."""
    matrix = products.astype(np.float64)
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-6) + _RIDGE)
    for i, line in enumerate(matrix):
        line[i] = math.sqrt(line[i] if line[i] > _RIDGE else _RIDGE)
        line[i + 1 :] /= line[i]
        matrix[i + 1 :, i + 1 :] -= np.outer(line[i + 1 :], line[i + 1 :])
    return matrix


@np.errstate(all="ignore")
def _solve(products: NDArray[np.float32], rows: int, thinning: float) -> tuple[int, Integers]:
    """Return a shift, and the weights in its units.

    Cholesky's factor tells how finely the weights are worth storing. Each is rounded before the
    next is solved for, so the others make up for its rounding (Babai, 1986).
    """
    factor, size = _cholesky(products), len(products) - 1
    *logs, target_log = (math.log2(pivot) for pivot in factor.diagonal())
    # A step of sqrt(12) standard errors balances the weight's bits against the residuals'.
    bits = _WEIGHT_BITS + 2 + target_log - sum(logs) / size - math.log2(rows * thinning) / 2
    shift = int(min(bits, MAX_SHIFT)) if bits > 0 else 0
    unit, limit = 2.0 ** (shift - _WEIGHT_BITS), MAX_WEIGHT >> shift
    noise, rests = factor[size, size] / math.sqrt(rows), factor[:size, size]
    weights = np.zeros(size, np.int64)
    for i in reversed(range(size)):
        if abs(rests[i]) > 1.5 * noise:
            exact = abs(rests[i]) / (factor[i, i] * unit)
            weights[i] = math.copysign(int(exact + 0.5) if exact < limit else limit, rests[i])
        rests[:i] -= factor[:i, i] * (weights[i] * unit)
    return shift, weights
