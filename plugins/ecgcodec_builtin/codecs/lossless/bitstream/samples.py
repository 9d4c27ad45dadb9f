"""The steps that each frame of a predicted lead takes (default.md, Samples)."""

from typing import NamedTuple

import numpy as np

from .arithmetic import clamp, step, trunc, wrap
from .arrays import Record, Records, record_type
from .distributions import CDF, MOMENT, interpolate, reciprocal, standardise
from .predictors import (
    CROSS_DIFFERENCES,
    CROSS_RESIDUALS,
    CROSS_TEMPLATE,
    DIFFERENCES,
    FITTED_REGIMES,
    GROUPS,
    MAINS,
    MAX_BINS,
    Design,
)
from .series import AHEAD, DIFFERENCE_LIMIT, RESIDUAL_LIMIT, absorb, recall

FLAT = FITTED_REGIMES
FEATURES = 8
_FLAT_RUN = 24
_WIDE_SCALE = 4096  # From here on, bins are narrow enough to need what lies between knots.
_DECAY_SHIFTS = 0, 1, 3, 6, 0, 0, 1, 1
# Means of what the scale weights had become at the end of leads of many recordings.
_FIRST_SCALE_WEIGHTS = 1024 * np.array(
    [
        [
            [400, 260, 110, 170, 180, 0, 60, 60],
            [50, 330, 150, 200, 190, 0, 50, 60],
            [0, 300, 170, 200, 190, 0, 40, 50],
            [-80, 100, 250, 200, 50, 0, 30, 0],
        ],
        [
            [450, 130, 70, 110, 90, 210, 40, 40],
            [80, 280, 70, 120, 90, 240, 40, 40],
            [0, 250, 80, 130, 120, 240, 30, 40],
            [-80, 100, 250, 200, 50, 50, 30, 0],
        ],
    ]
)
_STATE = record_type(
    previous=np.int64,
    activity=np.int64,
    run_length=np.int64,
    features=(np.int64, FEATURES),
    scale_weights=(np.int64, (FITTED_REGIMES + 1, FEATURES)),
    edge_offsets=(np.int64, MAX_BINS + 1),  # How far the uneven bins move each edge.
    # What steps 1 to 3 found for the frame at hand.
    regime=np.int64,
    prediction=np.int64,
    scale=np.int64,
    inverse_scale=np.int64,
)


class Lead(NamedTuple):
    """One predicted lead in one strip."""

    design: Design
    predictor: Record
    rank: int
    state: Record
    history: Records


def first_state(predictor: Record, rank: int, strip: int) -> Record:
    state = np.zeros(1, _STATE)[0]
    state.previous = 64 * int(predictor.starts[strip]) + 32
    state.features[1:4] = 64 << min(predictor.mains_bits, 16)
    state.scale_weights = _FIRST_SCALE_WEIGHTS[min(rank, 1)]
    widths = (predictor.unit * predictor.root_widths.astype(np.int64)) ** 2
    state.edge_offsets[1:] = (widths - 64).cumsum()
    return state


@step
def edge(lead: Lead, value: int) -> int:
    """Return where a value's bin starts, in 64ths of a count (default.md, Bins)."""
    uneven = clamp(value - int(lead.predictor.first_bin), 0, int(lead.predictor.bins))
    return 64 * value + int(lead.state.edge_offsets[uneven])


@step
def find_regime(lead: Lead, t: int) -> None:
    """Step 1. The averages move on first."""
    state, history, thresholds = lead.state, lead.history, lead.predictor.thresholds
    recall(history, lead.design, t + AHEAD)
    steepness = abs(history[t - 1].difference) + abs(history[t + 3].template)
    state.activity += (steepness - state.activity) >> 2
    regime = int(state.activity > thresholds[0]) + int(state.activity > thresholds[1])
    state.regime = FLAT if state.run_length >= _FLAT_RUN else regime


@step
def _linear_input(history: Records, group: int, t: int, age: int) -> int:
    if group == DIFFERENCES:
        value = history[t - 1 - age].difference
    elif group == CROSS_RESIDUALS:
        value = history[t].cross_residuals[age]
    elif group == CROSS_TEMPLATE:
        value = history[t + 1 - age].earlier_template
    elif group == CROSS_DIFFERENCES:
        value = history[t + 1 - age].earlier_difference
    elif group == MAINS:
        value = history[t - age].mains
    else:
        value = history[t + 2 - age].template
    return int(value)


@step
def weighted_sum(lead: Lead, t: int, regime: int, group: int) -> int:
    """Return the sum of weight * input over one group of inputs."""
    total = 0
    for age in range(0 if regime == FLAT else lead.design.taps[group]):
        weight = int(lead.predictor.weights[regime, group, age])
        total += weight * _linear_input(lead.history, group, t, age)
    return total


@step
def predict(lead: Lead, t: int) -> None:
    """Step 2."""
    total = 256
    for group in range(GROUPS):
        total += weighted_sum(lead, t, lead.state.regime, group)
    lead.state.prediction = lead.state.previous + (wrap(total) >> 9)


@step
def find_scale(lead: Lead, t: int) -> None:
    """Step 3."""
    state, now, before = lead.state, lead.history[t], lead.history[t - 1]
    e = abs(np.int64(before.residual))
    bend = abs(np.int64(before.difference) - lead.history[t - 2].difference)
    coming = abs(np.int64(lead.history[t + 1].template) - now.template)
    observed = 8, e, e, e, np.int64(now.beat_magnitude), np.int64(now.lead_magnitude), bend, coming
    total = 0
    for i in range(FEATURES):
        target = 256 * min(observed[i], RESIDUAL_LIMIT)
        state.features[i] += (target - state.features[i]) >> _DECAY_SHIFTS[i]
        total += (state.features[i] >> 6) * (state.scale_weights[state.regime, i] >> 10)
    scale = clamp(total >> 8, 8, 1 << 20)
    dropped_bits = 0 if scale < _WIDE_SCALE else 4 if scale < 16 * _WIDE_SCALE else 8
    state.scale = scale >> dropped_bits << dropped_bits
    state.inverse_scale = reciprocal(state.scale)


@step
def lookup(lead: Lead, table: int, value: int) -> int:
    """Step 4: read a table of the lead's distribution at the lower edge of a value's bin."""
    state = lead.state
    position = standardise(edge(lead, value) - state.prediction, state.inverse_scale)
    on_knot = position & -16 if state.scale < _WIDE_SCALE else position
    return interpolate(lead.predictor.cdf_shape, table, on_knot)


@step
def take_gradient_step(lead: Lead, t: int, value: int) -> None:
    """Step 5, at the frames that have one."""
    if t % (1 if t < 256 else 4 if t < 8192 else 16):
        return
    state = lead.state
    mass = lookup(lead, CDF, value + 1) - lookup(lead, CDF, value)
    moment = lookup(lead, MOMENT, value) - lookup(lead, MOMENT, value + 1)
    gradient = clamp(trunc(128 * moment, mass), -128, 512) if mass else 512
    rate = 3 + (8 >> min(t >> 10, 4))
    gain = (gradient * rate * state.inverse_scale) >> 18
    weights = state.scale_weights[state.regime]
    for i in range(FEATURES):
        change = (min(state.features[i] >> 6, state.scale) * gain + 512) >> 10
        weights[i] = clamp(weights[i] + change, 0 if i else -(1 << 20), (1 << 21) - 1)


@step
def update(lead: Lead, t: int, value: int) -> None:
    """Step 6."""
    state, frame = lead.state, lead.history[t]
    middle = (edge(lead, value) + edge(lead, value + 1)) >> 1
    state.run_length = state.run_length + 1 if middle == state.previous else 0
    difference, residual = (middle - state.previous + 2) >> 2, (middle - state.prediction + 2) >> 2
    frame.difference = clamp(difference, -DIFFERENCE_LIMIT, DIFFERENCE_LIMIT)
    frame.residual = clamp(residual, -RESIDUAL_LIMIT, RESIDUAL_LIMIT)
    state.previous = middle
    absorb(lead.history, lead.design, t, int(lead.predictor.mains_bits))
