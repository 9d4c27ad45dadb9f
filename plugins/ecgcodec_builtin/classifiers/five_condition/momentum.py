"""Gao's other trainer: gradient descent with momentum and an adaptive rate, equation 3.23."""

import numpy as np

from ecgcodec_builtin.classifiers.five_condition.features import Floats
from ecgcodec_builtin.networks import Network

# The paper gives only the least gradient. The rest are the usual values of this method.
_LEAST_GRADIENT = 1e-5
_MOMENTUM, _FIRST_RATE = 0.9, 0.01
_GROWTH, _SHRINKAGE, _TOLERATED_RISE = 1.05, 0.7, 1.04


def train_momentum(
    network: Network, inputs: Floats, targets: Floats, *, goal: float, epochs: int
) -> Network:
    """A step that helps raises the rate. One that hurts lowers it, and is not taken."""
    rate, change = _FIRST_RATE, np.zeros_like(network.parameters)
    trace = network.trace(inputs)
    error = np.mean((trace[-1] - targets) ** 2)
    for _ in range(epochs):
        gradient = network.gradient(trace, trace[-1] - targets) * (2 / targets.size)
        if error <= goal or np.linalg.norm(gradient) < _LEAST_GRADIENT:
            break
        change = _MOMENTUM * change - (1 - _MOMENTUM) * rate * gradient
        candidate = network.with_parameters(network.parameters + change)
        tried = candidate.trace(inputs)
        new_error = np.mean((tried[-1] - targets) ** 2)
        if new_error > _TOLERATED_RISE * error:
            rate, change = rate * _SHRINKAGE, np.zeros_like(change)
            continue
        if new_error < error:
            rate *= _GROWTH
        network, trace, error = candidate, tried, new_error
    return network
