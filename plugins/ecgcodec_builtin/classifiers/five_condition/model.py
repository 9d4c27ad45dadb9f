"""Train the network on features, and label features with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec_builtin.classifiers.five_condition import LABELS, FiveConditionOptions
from ecgcodec_builtin.classifiers.five_condition.features import FEATURES, Floats
from ecgcodec_builtin.classifiers.five_condition.momentum import train_momentum
from ecgcodec_builtin.networks import Activation, Network, train_levenberg_marquardt

Weights = Mapping[str, NDArray[Any]]
Labels = NDArray[np.str_]

# Tables 3.4 and 3.5: the outputs that stand for each of LABELS.
_CODES = {3: np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]]), 5: np.eye(5)}
_ACTIVATIONS: tuple[Activation, ...] = ("logistic", "logistic")
_FARTHEST_INPUT = 3.0


def draw(labels: Labels, count: int, seed: int) -> NDArray[np.intp]:
    """Return the positions of up to `count` beats of each class, at random."""
    random = np.random.default_rng(seed)
    return np.concatenate(
        [random.permutation(np.flatnonzero(labels == label))[:count] for label in LABELS]
    )


def train(features: Floats, labels: Labels, options: FiveConditionOptions) -> Weights:
    """Fit a network to all these beats, whose labels are among LABELS."""
    low, high = np.percentile(features[:, : options.inputs], [1, 99], axis=0)
    scale = {"centre": (low + high) / 2, "spread": np.where(high > low, (high - low) / 2, 1.0)}
    classes = (labels[:, None] == np.array(LABELS)).argmax(axis=1)
    widths = (options.inputs, options.hidden, options.outputs)
    start = Network.start(widths, _ACTIVATIONS, options.seed)
    inputs, targets, goal = _inputs(features, scale), _CODES[options.outputs][classes], options.goal
    if options.trainer == "momentum":
        network = train_momentum(start, inputs, targets, goal=goal, epochs=options.epochs or 20_000)
    else:
        network = train_levenberg_marquardt(
            start, inputs, targets, goal=goal, epochs=options.epochs or 200, decay=options.decay
        )
    known = np.isin(LABELS, labels)
    return scale | {"widths": np.array(widths), "parameters": network.parameters, "known": known}


def predict(features: Floats, weights: Weights) -> Labels:
    """Give each beat the label whose code is nearest the outputs, of those that were trained."""
    network = _network(weights)
    outputs = network(_inputs(features, weights))
    distances = ((outputs[:, None] - _CODES[network.widths[-1]]) ** 2).sum(axis=2)
    return np.asarray(np.array(LABELS)[np.where(weights["known"], distances, np.inf).argmin(1)])


def _inputs(features: Floats, scale: Weights) -> Floats:
    scaled: Floats = (features[:, : len(scale["centre"])] - scale["centre"]) / scale["spread"]
    return scaled.clip(-_FARTHEST_INPUT, _FARTHEST_INPUT)


def _network(weights: Weights) -> Network:
    try:
        inputs, hidden, outputs = (int(width) for width in weights["widths"])
        sizes = {"centre": inputs, "spread": inputs, "known": len(LABELS)}
        sizes["parameters"] = (inputs + 1) * hidden + (hidden + 1) * outputs
        usable = (
            inputs <= FEATURES
            and hidden > 0
            and outputs in _CODES
            and all(weights[key].shape == (size,) for key, size in sizes.items())
            and all(np.isfinite(weights[key]).all() for key in sizes)
            and (weights["spread"] > 0).all()
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        raise InputError(
            "these are not weights of classifier five-condition; make them with `ecgcodec train`"
        )
    return Network((inputs, hidden, outputs), _ACTIVATIONS, weights["parameters"])
