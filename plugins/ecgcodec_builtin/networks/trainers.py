"""Batch trainers. Each returns a new network, and stops at a mean squared error of `goal`."""

from collections.abc import Callable

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.networks.network import Floats, Network

# Hagan and Menhaj (1994) scale the damping tenfold; past the limit no step helps any more.
_FIRST_DAMPING, _DAMPING_FACTOR, _LEAST_DAMPING, _DAMPING_LIMIT = 1e-3, 10.0, 1e-10, 1e10
# Riedmiller and Braun (1993).
_GROWTH, _SHRINKAGE, _LEAST_STEP, _LARGEST_STEP = 1.2, 0.5, 1e-6, 50.0


def train_levenberg_marquardt(
    network: Network,
    inputs: Floats,
    targets: Floats,
    *,
    goal: float = 0.0,
    epochs: int = 100,
    decay: float = 0.0,
) -> Network:
    """Take damped Gauss-Newton steps: for small networks, as it solves for all weights at once.

    `decay` times the sum of the squared parameters is added to the sum of the squared errors.
    """

    def evaluate(candidate: Network) -> tuple[list[Floats], Floats, float]:
        trace = candidate.trace(inputs)
        errors = (trace[-1] - targets).ravel()
        penalty = decay * np.sum(candidate.parameters**2)
        return trace, errors, float(np.sum(errors**2) + penalty)

    identity = np.eye(len(network.parameters))
    damping = _FIRST_DAMPING
    trace, errors, cost = evaluate(network)
    for _ in range(epochs):
        if np.mean(errors**2) <= goal:
            break
        jacobian = network.jacobian(trace)
        hessian = jacobian.T @ jacobian + decay * identity
        gradient = jacobian.T @ errors + decay * network.parameters
        while damping <= _DAMPING_LIMIT:
            step = np.linalg.solve(hessian + damping * identity, gradient)
            candidate = network.with_parameters(network.parameters - step)
            outcome = evaluate(candidate)
            if outcome[2] < cost:
                network, (trace, errors, cost) = candidate, outcome
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                break
            damping *= _DAMPING_FACTOR
        else:
            break
    return network


def train_rprop(
    network: Network,
    inputs: Floats,
    targets: Floats,
    *,
    goal: float = 0.0,
    epochs: int = 100,
    first_step: float = 0.01,
    stop: Callable[[Floats, float], bool] | None = None,
    penalty: Callable[[Floats], Floats] | None = None,
) -> Network:
    """Resilient backpropagation with backtracking, as in Alemayehu (2008), section 5.4.4.

    `stop` is asked at each epoch, with the outputs and their mean squared error. `penalty` gives
    the gradient, by the outputs, of a term that is added to half the sum of the squared errors.
    """
    network = network.with_parameters(network.parameters.copy())
    parameters = network.parameters
    steps = np.full_like(parameters, first_step)
    changes, last_signs = np.zeros_like(parameters), np.zeros_like(parameters)
    for _ in range(epochs):
        trace = network.trace(inputs)
        errors = trace[-1] - targets
        error = float(np.mean(errors**2))
        if error <= goal or (stop is not None and stop(trace[-1], error)):
            break
        if penalty is not None:
            errors += penalty(trace[-1])
        _rprop_update(network.gradient(trace, errors), parameters, steps, changes, last_signs)
    return network


@kernel
def _rprop_update(
    gradient: Floats, parameters: Floats, steps: Floats, changes: Floats, last_signs: Floats
) -> None:
    """A step grows while its gradient keeps its sign. Otherwise it shrinks, and is taken back."""
    for index in range(len(parameters)):
        sign = np.sign(gradient[index])
        agreement = sign * last_signs[index]
        overshot = agreement < 0
        factor = _SHRINKAGE if overshot else _GROWTH if agreement > 0 else 1.0
        steps[index] = min(max(steps[index] * factor, _LEAST_STEP), _LARGEST_STEP)
        changes[index] = -changes[index] if overshot else -sign * steps[index]
        parameters[index] += changes[index]
        last_signs[index] = 0.0 if overshot else sign
