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
            deviation = np.sqrt((0.4 if step else 2) / inputs)
            weights.append(rng.normal(0, deviation, (inputs, after)).astype(np.float32))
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
            layer_inputs = _unfold(values, step) if step else values
            layer_inputs = layer_inputs.reshape(-1, layer_inputs.shape[-1])
            result = layer_inputs @ self.weights[i]
            result += self.biases[i]
            if i < len(self.dilations) - 1:
                np.maximum(result, 0, out=result)
            if trace is not None:
                trace.append((layer_inputs, result))
            result = result.reshape(*inputs.shape[:-1], len(self.biases[i]))
            values = values + result if step else result
        return values

    def gradients(self, trace: list[tuple[Floats, Floats]], gradient: Floats) -> list[Floats]:
        """Backpropagate the loss's gradient at the logits to the weights, then the biases."""
        weights: list[Floats] = []
        biases: list[Floats] = []
        for i in reversed(range(len(self.dilations))):
            layer_inputs, result = trace[i]
            deltas = gradient.reshape(result.shape)
            if i < len(self.dilations) - 1:
                deltas = deltas * (result > 0)
            weights.insert(0, layer_inputs.T @ deltas)
            biases.insert(0, np.ones(len(deltas), np.float32) @ deltas)
            if i:
                input_gradient = (deltas @ self.weights[i].T).reshape(*gradient.shape[:-1], -1)
                step = self.dilations[i]
                gradient = gradient + _fold(input_gradient, step) if step else input_gradient
        return weights + biases


class Adam:
    """Kingma and Ba's optimiser with decoupled weight decay and a rate that falls to zero."""

    def __init__(self, network: Rectifier, steps: int, rate: float, decay: float) -> None:
        self._parameters = network.weights + network.biases
        self._first_moments = [np.zeros_like(array) for array in self._parameters]
        self._second_moments = [np.zeros_like(array) for array in self._parameters]
        self._steps, self._rate, self._decay, self._step = steps, rate, decay, 0

    def update(self, gradients: list[Floats]) -> None:
        """Move the network's arrays, in place, one step against `gradients`."""
        self._step += 1
        done = self._step / self._steps
        rate = self._rate * min(done / 0.05, 1.001 - done)
        bias_correction = (1 - 0.99**self._step) ** 0.5 / (1 - 0.9**self._step)
        for array, mean, square, gradient in zip(
            self._parameters, self._first_moments, self._second_moments, gradients, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient + 1e-20 - square)
            if array.ndim == 2:
                array *= 1 - rate * self._decay
            array -= rate * bias_correction * mean / np.sqrt(square)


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
    sample_weights: NDArray[np.float64] | None = None,
    jitter: float = 0.0,
    seed: int = 0,
) -> Rectifier:
    """Fit a network of plain layers, `widths` ending in the number of classes.

    Rows are drawn in proportion to `sample_weights`, and get noise of `jitter` standard deviations.
    """
    rng = np.random.default_rng(seed)
    mean, deviation = features.mean(0, np.float64), features.std(0, np.float64) + 1e-3
    scaled = ((features - mean) / deviation).astype(np.float32)
    network = Rectifier.start([features.shape[1], *widths], rng)
    optimiser = Adam(network, steps, rate=4e-3, decay=decay)
    probabilities = None if sample_weights is None else sample_weights / sample_weights.sum()
    for rows in rng.choice(len(classes), (steps, 256), p=probabilities):
        inputs = scaled[rows]
        if jitter:
            inputs += jitter * rng.standard_normal(inputs.shape, np.float32)
        trace: list[tuple[Floats, Floats]] = []
        gradient = softmax(network(inputs, trace))
        gradient[np.arange(len(rows)), classes[rows]] -= 1
        optimiser.update(network.gradients(trace, gradient))
    # The first layer absorbs the scaling, so that the network takes features as they come.
    network.weights[0] /= deviation[:, None]
    network.biases[0] -= mean @ network.weights[0]
    return network


def _unfold(values: Floats, step: int) -> Floats:
    width = values.shape[2]
    layer_inputs = np.zeros((*values.shape[:2], 3 * width), np.float32)
    layer_inputs[:, step:, :width] = values[:, :-step]
    layer_inputs[:, :, width : 2 * width] = values
    layer_inputs[:, :-step, 2 * width :] = values[:, step:]
    return layer_inputs


def _fold(layer_inputs: Floats, step: int) -> Floats:
    width = layer_inputs.shape[2] // 3
    values = layer_inputs[:, :, width : 2 * width].copy()
    values[:, :-step] += layer_inputs[:, step:, :width]
    values[:, step:] += layer_inputs[:, :-step, 2 * width :]
    return values
