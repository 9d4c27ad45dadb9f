"""The half of a network that is stored: from a beat's hidden values to its window."""

from dataclasses import dataclass

import numpy as np

from ecgcodec_builtin.codecs.published import fixed_point
from ecgcodec_builtin.codecs.published.beats.windows import WINDOW_BITS, Window
from ecgcodec_builtin.codecs.published.options import MAX_HIDDEN_VALUES
from ecgcodec_builtin.integers import Fields, Integers, rounded
from ecgcodec_builtin.networks.network import Floats

MAX_SIDE, MAX_INNER_UNITS = 4095, 256

_VALUE_BITS = 15  # A layer's inputs lie between -1 and 1, with this many binary places.
_WEIGHT_LIMIT = 2**24
_MAX_SHIFT = 31
_INNER_STEP = 2.0**-7
_RIDGE = 1e-4
_ROUNDING_SHARE = 0.05  # Of the network's own squared error, for weights and hidden values each.
_LEAST_ERROR = 0.01  # In counts squared; below it the samples round to the same integers.


@dataclass(frozen=True)
class Layer:
    """A row of weights for each input, then one of biases. Sums are shifted right."""

    weights: Integers
    shift: int

    @classmethod
    def nearest(cls, weights: Floats, unit_bits: int, step: float) -> "Layer":
        """Round weights to about `step`, for sums that have `unit_bits` binary places."""
        step = max(step, 2 * np.abs(weights).max() / _WEIGHT_LIMIT)
        shift = int(np.clip(_VALUE_BITS - unit_bits - round(np.log2(step)), 0, _MAX_SHIFT))
        scale = 2.0 ** (shift + unit_bits - _VALUE_BITS)
        return cls(rounded(weights * scale, _WEIGHT_LIMIT), shift)

    def __call__(self, inputs: Integers) -> Integers:
        sums: Integers = inputs @ self.weights[:-1] + (self.weights[-1] << _VALUE_BITS)
        return sums >> self.shift


@dataclass(frozen=True)
class DecoderNetwork:
    """Hidden unit `j` is stored with `hidden_bits[j]` binary places. `layers` are one or two."""

    window: Window
    hidden_bits: Integers
    layers: tuple[Layer, ...]

    def __call__(self, hidden_values: Integers) -> Integers:
        return self.layers[-1](_last_inputs(hidden_values, self.hidden_bits, self.layers[:-1]))

    def round_hidden(self, codes: Floats) -> Integers:
        return _round_hidden(codes, self.hidden_bits)

    @classmethod
    def fit(
        cls, window: Window, codes: Floats, inner: Floats | None, rows: Floats
    ) -> "DecoderNetwork":
        """Round a network whose hidden values, `codes`, lie between -1 and 1.

        `inner` is its tanh layer, if it has one. The linear output layer is solved anew for
        the rounded values, and everything is kept only as finely as the network's error merits.
        """

        def features(values: Floats) -> Floats:
            return _with_ones(values if inner is None else np.tanh(_with_ones(values) @ inner))

        exact = features(codes)
        output = _regress(exact, rows)
        allowed = _ROUNDING_SHARE * max(float(np.mean((exact @ output - rows) ** 2)), _LEAST_ERROR)
        units, epsilon = codes.shape[1], 1e-3
        derivatives = [
            (features(codes + epsilon * unit) - exact) / epsilon for unit in np.eye(units)
        ]
        energies = output @ output.T / window.width
        gains = np.array([np.sum((slope @ energies) * slope) / len(rows) for slope in derivatives])
        needed = np.log2(np.maximum(gains * units / (12 * allowed), 1)) / 2
        hidden_bits = np.minimum(np.ceil(needed), _VALUE_BITS).astype(np.int64)
        first = () if inner is None else (Layer.nearest(inner, fixed_point.BITS, _INNER_STEP),)
        inputs = _last_inputs(_round_hidden(codes, hidden_bits), hidden_bits, first)
        design = _with_ones(inputs / 2**_VALUE_BITS)
        step = float(np.sqrt(12 * allowed * len(rows) / np.sum(design**2)))
        last = Layer.nearest(_regress(design, rows), WINDOW_BITS, step)
        return cls(window, hidden_bits, (*first, last))

    def write(self, setup: Fields, weights: Fields) -> None:
        inner_units = self.layers[0].weights.shape[1] if len(self.layers) > 1 else 0
        for field in (self.window.before, self.window.after, len(self.hidden_bits), inner_units):
            setup.put([field])
        setup.put(self.hidden_bits)
        setup.put([layer.shift for layer in self.layers])
        for layer in self.layers:
            weights.put_differences(layer.weights)

    @classmethod
    def read(
        cls, setup: Fields, weights: Fields, resampled: bool, max_width: int
    ) -> "DecoderNetwork":
        """Read a network whose window has at most `max_width` columns."""
        before = setup.take_one(0, min(MAX_SIDE, max_width - 1), "the columns before the R peak")
        after = setup.take_one(
            0, min(MAX_SIDE, max_width - 1 - before), "the columns after the R peak"
        )
        window = Window(before, after, resampled)
        units = setup.take_one(0, MAX_HIDDEN_VALUES, "the number of hidden units")
        inner_units = setup.take_one(0, min(MAX_INNER_UNITS, window.width), "a layer's width")
        hidden_bits = setup.take(units, 0, _VALUE_BITS, "the precision of hidden values")
        widths = [inner_units, window.width] if inner_units else [window.width]
        layers = []
        shifts = setup.take(len(widths), 0, _MAX_SHIFT, "a layer's shift")
        for inputs, width, shift in zip([units, *widths], widths, shifts, strict=False):
            limit = _WEIGHT_LIMIT
            stored = weights.take_differences((inputs + 1, width), -limit, limit, "weights")
            layers.append(Layer(stored, int(shift)))
        return cls(window, hidden_bits, tuple(layers))


def _round_hidden(codes: Floats, hidden_bits: Integers) -> Integers:
    return rounded(np.clip(codes, -1, 1) * 2.0**hidden_bits, 2**_VALUE_BITS)


def _last_inputs(hidden_values: Integers, bits: Integers, inner: tuple[Layer, ...]) -> Integers:
    values = hidden_values << (_VALUE_BITS - bits)
    for layer in inner:
        values = np.ascontiguousarray(layer(values))
        fixed_point.tanh_in_place(values.reshape(-1))
        values >>= fixed_point.BITS - _VALUE_BITS
    return values


def _with_ones(values: Floats) -> Floats:
    return np.column_stack([values, np.ones(len(values))])


def _regress(design: Floats, rows: Floats) -> Floats:
    """Least squares, with a little ridge so that units which move together get small weights."""
    ridge = np.diag(np.append(np.full(design.shape[1] - 1, _RIDGE * len(design)), 0))
    return np.asarray(np.linalg.solve(design.T @ design + ridge, design.T @ rows), np.float64)
