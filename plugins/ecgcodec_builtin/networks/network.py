"""A fully connected feed-forward network in floating point. Examples are rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Activation = Literal["linear", "tanh", "logistic"]
Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Network:
    """`widths` runs from input to output; each layer after the input has an activation.

    `parameters` is flat: layer by layer, the (inputs, units) weights and then the biases.
    """

    widths: tuple[int, ...]
    activations: tuple[Activation, ...]
    parameters: Floats

    @classmethod
    def start(
        cls, widths: Sequence[int], activations: Sequence[Activation], seed: int = 0
    ) -> "Network":
        """Return an untrained network for inputs between -1 and 1.

        Sigmoid layers start as in Nguyen and Widrow (1990), with their units' active regions
        spread over the input range. Linear layers start small and random.
        """
        random = np.random.default_rng(seed)
        parts = []
        for (inputs, units), activation in zip(pairwise(widths), activations, strict=True):
            weights = random.uniform(-1, 1, (inputs, units))
            weights /= np.linalg.norm(weights, axis=0)
            if activation == "linear":
                parts += [0.1 * weights.ravel(), np.zeros(units)]
                continue
            # The logistic function is a tanh stretched to twice the width.
            length = 0.7 * units ** (1 / inputs) * (2 if activation == "logistic" else 1)
            offsets = np.linspace(-1, 1, units) if units > 1 else np.zeros(1)
            parts += [length * weights.ravel(), length * offsets * np.sign(weights[0])]
        return cls(tuple(widths), tuple(activations), np.concatenate(parts))

    def with_parameters(self, parameters: Floats) -> "Network":
        return replace(self, parameters=parameters)

    @property
    def layers(self) -> list[tuple[Floats, Floats]]:
        """Each layer's (inputs, units) weights and its biases, as views of `parameters`."""
        layers, start = [], 0
        for inputs, units in pairwise(self.widths):
            rows = self.parameters[start : start + (inputs + 1) * units].reshape(-1, units)
            layers.append((rows[:-1], rows[-1]))
            start += rows.size
        return layers

    def trace(self, inputs: Floats) -> list[Floats]:
        """Return the values of every layer, from the inputs to the outputs."""
        values = [inputs]
        for (weights, biases), activation in zip(self.layers, self.activations, strict=True):
            values.append(activate(values[-1] @ weights + biases, activation))
        return values

    def __call__(self, inputs: Floats) -> Floats:
        return self.trace(inputs)[-1]

    def gradient(self, trace: list[Floats], errors: Floats) -> Floats:
        """Return the gradient of half the summed squared `errors` (outputs less targets)."""
        parts = []
        for inputs, deltas in zip(trace, self._backpropagate(trace, errors), strict=False):
            parts += [(inputs.T @ deltas).ravel(), deltas.sum(axis=0)]
        return np.concatenate(parts)

    def jacobian(self, trace: list[Floats]) -> Floats:
        """Return the derivatives of the outputs, in C order, by the parameters."""
        examples, outputs = trace[-1].shape
        result = np.empty((len(self.parameters), examples, outputs))
        for output in range(outputs):
            unit = np.zeros((examples, outputs))
            unit[:, output] = 1
            row = 0
            for inputs, deltas in zip(trace, self._backpropagate(trace, unit), strict=False):
                by_unit = np.ascontiguousarray(deltas.T)
                for factor in (*inputs.T, 1.0):
                    np.multiply(by_unit, factor, out=result[row : row + len(by_unit), :, output])
                    row += len(by_unit)
        return result.reshape(len(self.parameters), -1).T

    def _backpropagate(self, trace: list[Floats], errors: Floats) -> list[Floats]:
        deltas: list[Floats] = []
        for index, (weights, _) in reversed(list(enumerate(self.layers))):
            values = trace[index + 1]
            if self.activations[index] == "tanh":
                errors = errors * (1 - values * values)
            elif self.activations[index] == "logistic":
                errors = errors * values * (1 - values)
            deltas.insert(0, errors)
            if index:
                errors = errors @ weights.T
        return deltas


def activate(sums: Floats, activation: Activation) -> Floats:
    if activation == "linear":
        return sums
    return np.tanh(sums) if activation == "tanh" else 0.5 + 0.5 * np.tanh(0.5 * sums)
