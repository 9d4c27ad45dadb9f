"""Networks of rectified linear units, for the default detector, delineator and classifier.

A network is a list of layers. Inputs are (rows, features), or (rows, time, features) where
layers have a dilation: such a layer sees the step `dilation` before, its own and the one after,
and adds its result to its input.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Rectifier:
    """The weights, biases and dilations (0 for a plain layer) of one network."""

    weights: list[Floats]
    biases: list[Floats]
    dilations: list[int]

    @classmethod
    def start(
        cls, widths: Sequence[int], rng: np.random.Generator, dilations: Sequence[int] = ()
    ) -> Rectifier:
        """Draw weights as He et al. (2015) do; dilated layers, which add up, start smaller."""
        steps = list(dilations) or [0] * (len(widths) - 1)
        weights = []
        for (before, after), step in zip(itertools.pairwise(widths), steps, strict=True):
            inputs = 3 * before if step else before
            spread = np.sqrt((0.4 if step else 2) / inputs)
            weights.append(rng.normal(0, spread, (inputs, after)).astype(np.float32))
        weights[-1] *= 0.1
        return cls(weights, [np.zeros(width, np.float32) for width in widths[1:]], steps)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[np.generic]], name: str) -> Rectifier:
        """Rebuild the network that `to_arrays` stored under `name`."""
        dilations = [int(step) for step in arrays[f"{name}_dilations"]]
        layers = range(len(dilations))
        return cls(
            [arrays[f"{name}_weights_{i}"].astype(np.float32) for i in layers],
            [arrays[f"{name}_biases_{i}"].astype(np.float32) for i in layers],
            dilations,
        )

    def to_arrays(self, name: str) -> dict[str, NDArray[np.generic]]:
        """Return plain arrays for `numpy.savez`."""
        arrays: dict[str, NDArray[np.generic]] = {f"{name}_dilations": np.array(self.dilations)}
        for i, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays[f"{name}_weights_{i}"] = weights
            arrays[f"{name}_biases_{i}"] = biases
        return arrays

    def __call__(self, inputs: Floats, trace: list[tuple[Floats, Floats]] | None = None) -> Floats:
        """Return the logits. `trace` collects what `gradients` needs."""
        values = inputs
        for i, step in enumerate(self.dilations):
            seen = _neighbours(values, step) if step else values
            seen = seen.reshape(-1, seen.shape[-1])
            result = seen @ self.weights[i]
            result += self.biases[i]
            if i < len(self.dilations) - 1:
                np.maximum(result, 0, out=result)
            if trace is not None:
                trace.append((seen, result))
            result = result.reshape(*inputs.shape[:-1], len(self.biases[i]))
            values = values + result if step else result
        return values

    def gradients(self, trace: list[tuple[Floats, Floats]], slope: Floats) -> list[Floats]:
        """Carry the loss's slope at the logits back to the weights, then the biases."""
        weights: list[Floats] = []
        biases: list[Floats] = []
        for i in reversed(range(len(self.dilations))):
            seen, result = trace[i]
            local = slope.reshape(result.shape)
            if i < len(self.dilations) - 1:
                local = local * (result > 0)
            weights.insert(0, seen.T @ local)
            biases.insert(0, np.ones(len(local), np.float32) @ local)
            if i:
                back = (local @ self.weights[i].T).reshape(*slope.shape[:-1], -1)
                step = self.dilations[i]
                slope = slope + _fold_neighbours(back, step) if step else back
        return weights + biases


class Adam:
    """Kingma and Ba's optimiser with decoupled weight decay and a rate that falls to zero."""

    def __init__(self, network: Rectifier, steps: int, rate: float, decay: float) -> None:
        self._parameters = network.weights + network.biases
        self._means = [np.zeros_like(array) for array in self._parameters]
        self._squares = [np.zeros_like(array) for array in self._parameters]
        self._steps, self._rate, self._decay, self._step = steps, rate, decay, 0

    def update(self, gradients: list[Floats]) -> None:
        """Move the network's arrays, in place, one step against `gradients`."""
        self._step += 1
        done = self._step / self._steps
        rate = self._rate * min(done / 0.05, 1.001 - done)
        correction = (1 - 0.99**self._step) ** 0.5 / (1 - 0.9**self._step)
        for array, mean, square, gradient in zip(
            self._parameters, self._means, self._squares, gradients, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient + 1e-20 - square)
            if array.ndim == 2:
                array *= 1 - rate * self._decay
            array -= rate * correction * mean / np.sqrt(square)


def sigmoid(logits: Floats) -> Floats:
    """Turn each logit into a probability of its own."""
    return np.asarray(1 / (1 + np.exp(-logits.clip(-16, 16))), np.float32)


def softmax(logits: Floats, axis: int = -1) -> Floats:
    """Turn logits into probabilities along `axis`."""
    # The floor keeps denormal numbers, which are very slow, out of the products that follow.
    powers = np.exp(np.maximum(logits - logits.max(axis, keepdims=True), -30))
    return np.asarray(powers / powers.sum(axis, keepdims=True), np.float32)


def fit_classes(
    features: Floats,
    classes: NDArray[np.int64],
    widths: Sequence[int],
    *,
    steps: int,
    decay: float,
    chances: NDArray[np.float64] | None = None,
    jitter: float = 0.0,
    seed: int = 0,
) -> Rectifier:
    """Fit a network of plain layers, `widths` ending in the number of classes.

    Rows are drawn in proportion to `chances`, and blurred by `jitter` standard deviations.
    """
    rng = np.random.default_rng(seed)
    centre, spread = features.mean(0, np.float64), features.std(0, np.float64) + 1e-3
    scaled = ((features - centre) / spread).astype(np.float32)
    network = Rectifier.start([features.shape[1], *widths], rng)
    optimiser = Adam(network, steps, rate=4e-3, decay=decay)
    shares = None if chances is None else chances / chances.sum()
    for rows in rng.choice(len(classes), (steps, 256), p=shares):
        inputs = scaled[rows]
        if jitter:
            inputs += jitter * rng.standard_normal(inputs.shape, np.float32)
        trace: list[tuple[Floats, Floats]] = []
        slope = softmax(network(inputs, trace))
        slope[np.arange(len(rows)), classes[rows]] -= 1
        optimiser.update(network.gradients(trace, slope))
    # The first layer absorbs the scaling, so that the network takes features as they come.
    network.weights[0] /= spread[:, None]
    network.biases[0] -= centre @ network.weights[0]
    return network


def _neighbours(values: Floats, step: int) -> Floats:
    width = values.shape[2]
    seen = np.zeros((*values.shape[:2], 3 * width), np.float32)
    seen[:, step:, :width] = values[:, :-step]
    seen[:, :, width : 2 * width] = values
    seen[:, :-step, 2 * width :] = values[:, step:]
    return seen


def _fold_neighbours(seen: Floats, step: int) -> Floats:
    width = seen.shape[2] // 3
    values = seen[:, :, width : 2 * width].copy()
    values[:, :-step] += seen[:, step:, :width]
    values[:, step:] += seen[:, :-step, 2 * width :]
    return values
