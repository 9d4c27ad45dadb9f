"""The predictive codecs. They differ only in how they find their weights."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Sections
from ecgcodec_builtin.codecs.published.options import (
    DpcmOptions,
    LinearOptions,
    MlpOptions,
    PredictorOptions,
)
from ecgcodec_builtin.codecs.published.prediction import stream
from ecgcodec_builtin.codecs.published.tolerance import ToleranceCodec, Tolerances
from ecgcodec_builtin.networks import Network, train_levenberg_marquardt
from ecgcodec_builtin.networks.network import Floats

_FEW_EXAMPLES = 640  # With fewer, epochs are cut in proportion: more would only learn noise.
_INPUT_DEVIATION = 0.1  # A QRS complex, ten deviations out, then lies at about 1.
_LEAST_EIGENVALUE = 1e-7  # Keeps the folded weights within what can be stored.
_REWEIGHTINGS, _NEIGHBOURHOOD = 3, 9
_FITTED_ORDER, _FITTED_BITS = 4, 12
# Oldest sample first, then the bias: equations 4.3 and 4.4 of Alemayehu (2008).
_DPCM_WEIGHTS = {"previous": (1.0, 0.0), "slope": (-1.0, 2.0, 0.0)}


class _TrainedPredictor(Codec):
    """Kannan and Eswaran (2007), with the prediction rounded so that nothing is lost."""

    @abstractmethod
    def fit(self, inputs: Floats, targets: Floats, millivolt: float | None, options: Any) -> Floats:
        """Return the parameters that predict the targets."""

    def encode(self, block: Block, options: PredictorOptions) -> Sections:
        leads, frames = block.samples.shape
        partitions = max(1, frames // options.span) if options.training == "adaptive" else 1
        hidden = getattr(options, "hidden", 0)
        setup = stream.Setup(options.order, hidden, options.weight_bits, partitions)

        def train(partition: Floats, millivolt: float | None) -> Floats:
            if len(partition) <= setup.weights:
                return np.zeros(setup.weights)
            examples = _examples(partition[: options.training_samples], options.order)
            return self.fit(*examples, millivolt, options)

        return stream.encode(block, setup, train, options.coder, np.zeros(leads, dtype=np.int64))

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return stream.decode(sections, shape)


class MlpPredictor(_TrainedPredictor):
    def fit(
        self, inputs: Floats, targets: Floats, millivolt: float | None, options: MlpOptions
    ) -> Floats:
        # Neighbouring samples are nearly equal, which makes training crawl. So train on their
        # principal components, and fold that change of axes into the first layer afterwards.
        eigenvalues, axes = np.linalg.eigh(inputs.T @ inputs / len(inputs))
        axes *= _INPUT_DEVIATION / np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))
        network = train_levenberg_marquardt(
            Network.start((options.order, options.hidden, 1), ("tanh", "linear")),
            inputs @ axes,
            targets[:, None],
            goal=options.goal * millivolt**2 if millivolt else 0.0,
            epochs=options.epochs * min(len(inputs), _FEW_EXAMPLES) // _FEW_EXAMPLES,
        )
        weights = network.layers[0][0]
        weights[:] = axes @ weights
        return network.parameters


class LinearPredictor(_TrainedPredictor):
    def fit(
        self, inputs: Floats, targets: Floats, millivolt: float | None, options: LinearOptions
    ) -> Floats:
        return _least_squares(inputs, targets, _REWEIGHTINGS if options.fit == "weighted" else 0)


class Dpcm(ToleranceCodec):
    def encode_at(self, block: Block, options: DpcmOptions, tolerances: Tolerances) -> Sections:
        fixed = _DPCM_WEIGHTS.get(options.predictor)
        order, bits = (len(fixed) - 1, 0) if fixed else (_FITTED_ORDER, _FITTED_BITS)

        def train(partition: Floats, millivolt: float | None) -> Floats:
            if fixed:
                return np.array(fixed)
            if len(partition) <= order:
                return np.zeros(order + 1)
            return _least_squares(*_examples(partition, order), 0)

        setup = stream.Setup(order, 0, bits, 1)
        return stream.encode(block, setup, train, options.coder, tolerances.astype(np.int64))

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return stream.decode(sections, shape)


def _examples(partition: Floats, order: int) -> tuple[Floats, Floats]:
    return np.ascontiguousarray(sliding_window_view(partition[:-1], order)), partition[order:]


def _least_squares(inputs: Floats, targets: Floats, reweightings: int) -> Floats:
    """Fit weights and a bias. A reweighting divides each squared error by those around it."""
    design = np.column_stack([inputs, np.ones(len(inputs))])
    weighted = design
    for _ in range(reweightings + 1):
        fitted: Floats = np.linalg.lstsq(weighted.T @ design, weighted.T @ targets)[0]
        if reweightings:
            squares = np.pad((design @ fitted - targets) ** 2, _NEIGHBOURHOOD // 2, mode="edge")
            local = np.convolve(squares, np.ones(_NEIGHBOURHOOD), mode="valid")
            weighted = design / (local + 0.1 * local.mean() + 1e-30)[:, None]
    return fitted
