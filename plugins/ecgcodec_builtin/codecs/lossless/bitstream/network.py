"""The network of `max`: from a frame's inputs to a mixture, and its learning (max.md)."""

from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from .arithmetic import clamp, step, trunc, wrap
from .arrays import Record, record_type
from .distributions import CDF, MOMENT, PDF, interpolate, reciprocal, standardise
from .network_inputs import INPUT_LIMIT, INPUTS, Inputs, fill_inputs
from .samples import Lead, edge

WEIGHT_BITS = 12
UNITS = _FIRST_UNITS, _SECOND_UNITS, _OUTPUTS = 64, 32, 5
SHAPES = 3, 1
"""Of the mixture's two components."""
_GATE = 4  # The output after the components' offsets and scales.
_ROW_LIMIT = 1 << 23

_WEIGHTS = np.frombuffer(files(__package__).joinpath("max-network.bin").read_bytes(), "<i2")
_ENDS = np.cumsum([_FIRST_UNITS * (INPUTS + 1), _SECOND_UNITS * (_FIRST_UNITS + 1)])
_FIRST, _SECOND, _OUTPUT = (
    layer.astype(np.int32).reshape(units, -1)
    for layer, units in zip(np.split(_WEIGHTS, _ENDS), UNITS, strict=True)
)
_NETWORK = record_type(
    y=(np.int32, INPUTS + _FIRST_UNITS),  # x, then h.
    g=(np.int32, _SECOND_UNITS + 1),
    out=(np.int32, _OUTPUT.shape),
    location_row=(np.int32, INPUTS + _FIRST_UNITS),
    log_scale_row=(np.int32, _FIRST_UNITS),
    offsets=(np.int64, len(SHAPES)),
    inverse_scales=(np.int64, len(SHAPES)),
    mixture_weights=(np.int64, len(SHAPES)),
)


def new_network() -> Record:
    """Return the network with which each lead starts."""
    network = np.zeros(1, _NETWORK)[0]
    network.out, network.g[-1] = 256 * _OUTPUT, 256
    return network


@step
def _rectify(rows: NDArray[np.int32], inputs: Inputs, outputs: Inputs) -> None:
    for unit in range(len(rows)):
        total = 256 * rows[unit, -1] + 2048
        for i in range(len(inputs)):
            total += rows[unit, i] * inputs[i]
        outputs[unit] = clamp(int(np.int32(total)) >> WEIGHT_BITS, 0, INPUT_LIMIT)


@step
def _linear(row: NDArray[np.int32], inputs: Inputs) -> int:
    total = 0
    for i in range(len(row)):
        total += int(row[i] >> 8) * int(inputs[i])
    return wrap(total) >> WEIGHT_BITS


@step
def find_mixture(network: Record, lead: Lead, t: int) -> None:
    """max.md, Mixture."""
    x, h, g, scale = network.y[:INPUTS], network.y[INPUTS:], network.g, lead.state.scale
    fill_inputs(lead, t, x)
    _rectify(_FIRST, x, h)
    _rectify(_SECOND, h, g)
    location = _linear(network.location_row, network.y)
    log_scale = _linear(network.log_scale_row, h)
    for k in range(len(SHAPES)):
        offset = clamp(location + _linear(network.out[2 * k], g), -8192, 8192)
        network.offsets[k] = (offset * scale + 512) >> 10
        power = clamp(log_scale + _linear(network.out[2 * k + 1], g), -1280, 1280) + 1280
        width = (scale * (256 + (power & 255)) << (power >> 8)) >> 13
        network.inverse_scales[k] = reciprocal(clamp(width, 8, 1 << 22))
    gate = _linear(network.out[_GATE], g)
    network.mixture_weights[0] = 2048 + trunc(2047 * gate, abs(gate) + 64)
    network.mixture_weights[1] = 4096 - network.mixture_weights[0]


@step
def _at(network: Record, k: int, table: int, distance: int) -> int:
    """Read a table of component `k` at a distance from the prediction."""
    position = standardise(distance - network.offsets[k], network.inverse_scales[k])
    return interpolate(SHAPES[k], table, position)


@step
def mixture_cdf(network: Record, lead: Lead, value: int) -> int:
    distance, total = edge(lead, value) - lead.state.prediction, 0
    for k in range(len(SHAPES)):
        total += _at(network, k, CDF, distance) * network.mixture_weights[k]
    return total >> 12


@step
def _update(row: NDArray[np.int32], inputs: Inputs, gradient: int) -> None:
    for i in range(len(row)):
        row[i] = clamp(row[i] + ((inputs[i] * gradient + 8192) >> 14), -_ROW_LIMIT, _ROW_LIMIT)


@step
def learn(network: Record, lead: Lead, t: int, value: int) -> None:
    """max.md, Learning."""
    mass = mixture_cdf(network, lead, value + 1) - mixture_cdf(network, lead, value)
    if not 0 < value < lead.predictor.max_value or mass <= 0:
        return
    start = edge(lead, value) - lead.state.prediction
    end = edge(lead, value + 1) - lead.state.prediction
    rate, location_total, scale_total = 80 + 393216 // (t + 2048), 0, 0
    for k, weight in enumerate(network.mixture_weights):
        slope = _at(network, k, PDF, start) - _at(network, k, PDF, end)
        moment = _at(network, k, MOMENT, start) - _at(network, k, MOMENT, end)
        location_gradient = rate * clamp(trunc(slope * weight, 16 * mass), -768, 768)
        scale_gradient = rate * clamp(trunc(moment * weight, 16 * mass), -256, 1024)
        _update(network.out[2 * k], network.g, location_gradient)
        _update(network.out[2 * k + 1], network.g, scale_gradient)
        location_total += location_gradient
        scale_total += scale_gradient
    excess = mass - (_at(network, 1, CDF, end) - _at(network, 1, CDF, start))
    gate_gradient = clamp(trunc(excess * network.mixture_weights[1], 16 * mass), -256, 256)
    _update(network.out[_GATE], network.g, rate * gate_gradient)
    _update(network.location_row, network.y, (3 * location_total) >> 4)
    _update(network.log_scale_row, network.y[INPUTS:], scale_total >> 3)
