"""What the network of `max` sees of a frame (max.md, Inputs)."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.entropy_kernels import bit_length

from .arithmetic import clamp, step, trunc, wrap
from .predictors import (
    CROSS_DIFFERENCES,
    CROSS_RESIDUALS,
    CROSS_TEMPLATE,
    DIFFERENCES,
    MAINS,
    TEMPLATE,
)
from .samples import FLAT, Lead, edge, weighted_sum

INPUTS = 128
INPUT_LIMIT = 2047
Inputs = NDArray[np.int32]
# The c of `normalise` for the first 120 inputs.
_COARSENESS = np.repeat([0, 2, 1, 0], [56, 40, 16, 8])


@step
def fill_inputs(lead: Lead, t: int, x: Inputs) -> None:
    _fill_series(lead, t, x)
    _fill_contributions(lead, t, x[112:120])
    scale = int(lead.state.scale)
    inverse = (1 << 24) // scale
    for i, c in enumerate(_COARSENESS):
        limit = (scale << int(c)) >> 1
        scaled = clamp(x[i], -limit, limit) * inverse + (2048 << c)
        x[i] = clamp(scaled >> (12 + c), -INPUT_LIMIT, INPUT_LIMIT)
    _describe_bin(lead, x[120:INPUTS])


@step
def _fill_series(lead: Lead, t: int, x: Inputs) -> None:
    history = lead.history
    beat_before = max(t - ((int(history[t].lag) + 2) >> 2), -8)
    for u in range(16):
        x[u] = history[t - 16 + u].residual
        x[56 + u] = history[t - 16 + u].difference
        x[72 + u] = history[t - 8 + u].template
    for u in range(8):
        near, past = history[t - 3 + u], history[t - 8 + u]
        x[16 + u] = history[beat_before - 3 + u].residual
        x[24 + u] = near.cross_residuals[0]
        x[32 + u] = history[t - 6 + u].mains
        x[40 + u] = near.beat_magnitude
        x[48 + u] = near.lead_magnitude
        x[88 + u] = near.earlier_difference
        x[96 + u] = past.difference - past.template
        x[104 + u] = lead.state.features[u] >> 8


@step
def _parts(lead: Lead, t: int, regime: int) -> tuple[int, int, int, int]:
    """Split a regime's prediction into `own`, `template`, `mains` and `others`."""
    others = 0
    for group in (CROSS_RESIDUALS, CROSS_TEMPLATE, CROSS_DIFFERENCES):
        others += weighted_sum(lead, t, regime, group)
    return (
        wrap(weighted_sum(lead, t, regime, DIFFERENCES)) >> 11,
        wrap(weighted_sum(lead, t, regime, TEMPLATE)) >> 11,
        wrap(weighted_sum(lead, t, regime, MAINS)) >> 11,
        wrap(others) >> 11,
    )


@step
def _fill_contributions(lead: Lead, t: int, x: Inputs) -> None:
    difference = (lead.state.prediction - lead.state.previous) >> 2
    x[:6] = 0
    for regime in range(lead.predictor.n_thresholds + 1):
        own, template, mains, others = _parts(lead, t, regime)
        x[regime] = own + template + mains + others - difference
        if regime == lead.state.regime:
            x[3], x[4], x[5] = template >> 1, mains, others >> 1
    x[6], x[7] = difference, difference >> 3


@step
def _predicted_value(lead: Lead) -> int:
    """Return the integer, in the lead's range or not, whose bin holds the prediction."""
    # Uneven bins move an edge by less than 2**14 counts.
    prediction = int(lead.state.prediction)
    value = (prediction >> 6) - (1 << 14 if lead.predictor.bins else 0)
    for bit in range(14 if lead.predictor.bins else -1, -1, -1):
        if edge(lead, value + (1 << bit)) <= prediction:
            value += 1 << bit
    return value


@step
def _describe_bin(lead: Lead, x: Inputs) -> None:
    state, value = lead.state, _predicted_value(lead)
    start, end, exponent = edge(lead, value), edge(lead, value + 1), bit_length(state.scale) - 4
    off_centre = trunc((start + end - 2 * state.prediction) * 512, state.scale + 256)
    x[0] = clamp(off_centre, -INPUT_LIMIT, INPUT_LIMIT)
    x[1] = min(4 * (end - start) - 256, INPUT_LIMIT)
    x[2] = 128 * exponent + 16 * (state.scale >> exponent) - 768
    for regime in range(1, FLAT + 1):
        x[2 + regime] = 256 * (state.regime == regime)
    x[6] = 256 * (lead.rank > 0)
    x[7] = 256 * (start <= state.previous < end)
