"""Train the network of the codec `max`: python -m training.max_network DATA_DIR OUT.bin

It learns from every third record of five public sets, so the others can judge it. The weights
are part of the bitstream: shipping new ones needs a new version of the codec.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.registry import Block
from ecgcodec_builtin.codecs.lossless import network
from ecgcodec_builtin.codecs.lossless.codec import MaxCodec
from ecgcodec_builtin.codecs.lossless.distribution import DENSITIES, ESCAPE, TABLES
from ecgcodec_builtin.codecs.lossless.encoder import encode_block
from ecgcodec_builtin.codecs.lossless.in_turn import InTurn
from ecgcodec_builtin.codecs.simd.lanes import Floats, Ints
from ecgcodec_builtin.rectifier import Adam, Rectifier

# The share of each set's samples that is kept, so that the long records do not drown the short.
SHARES = {"mitdb": 0.2, "twelve-lead": 1.0, "ludb": 0.8, "qtdb": 0.3, "single-lead": 1.0}
EXCERPT_FRAMES = 300_000
BATCH = 1024
# Turning a lead upside down changes the sign of these inputs and leaves the others.
SIGNS = np.ones(network.INPUTS, np.float32)
SIGNS[np.r_[0:40, 56:104, 112:121]] = -1


def training_records(folder: Path) -> list[Path]:
    """Return the headers of a set that the network learns from."""
    return sorted(folder.glob("*.hea"))[2::3] if folder.name in SHARES else []


class _Tracing(InTurn):
    """Runs a network without weights that keeps every frame's values."""

    def __init__(self) -> None:
        self.traces: list[Ints] = []

    def network(self, frames: int) -> Ints:
        blank = network.new_network(np.zeros(network.WEIGHT_COUNT, np.int16))
        trace = np.concatenate([blank, np.zeros((frames - 1) * network.VALUE_COUNT, np.int32)])
        trace[network.TRACE_PITCH] = network.VALUE_COUNT
        self.traces.append(trace)
        return trace


def _examples(header: Path, share: float, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    """Encode a record, and yield each lead's inputs and targets as the codec computed them."""
    recording = ecgcodec.read(header)
    samples = np.ascontiguousarray(recording.digital[:EXCERPT_FRAMES].T, np.int32)
    tracing = _Tracing()
    encode_block(Block(samples, float(recording.fs)), MaxCodec.effort, tracing, None)
    for trace in tracing.traces:
        values = trace[network.VALUES :].reshape(-1, network.VALUE_COUNT)
        values = values[(values[:, network.TARGET + 3] > 0) & (rng.random(len(values)) < share)]
        yield values[:, : network.INPUTS], values[:, network.TARGET : network.TARGET + 3]


def _gather(data: Path, rng: np.random.Generator) -> tuple[NDArray[np.int16], Floats]:
    """Return inputs, and the edges of each sample's bin in scales from the centre."""
    inputs, edges = [], []
    for name, share in SHARES.items():
        for header in training_records(data / name):
            for values, targets in _examples(header, share, rng):
                inputs.append(values.astype(np.int16))
                edges.append((4 * targets[:, :2] / targets[:, 2:]).astype(np.float32))
    return np.concatenate(inputs), np.concatenate(edges)


_CURVES = (TABLES[list(network.SHAPES)] / ESCAPE).astype(np.float32).reshape(-1)


def _loss(outputs: Floats, edges: Floats) -> tuple[float, Floats]:
    """Return the mean bits of the mixture of max.md, and their slope in each output."""
    offsets, powers, lean = outputs.T[0:4:2], outputs.T[1:4:2].clip(-5, 5), outputs[:, 4]
    widths = (1 + powers % 1) * 2 ** np.floor(powers)
    z = ((edges.T[:, None] - offsets) / widths).clip(-15.9, 15.9)  # (edge, curve, example)
    knots, rest = np.divmod(z * 256 + 4096, 1)
    knots = knots.astype(np.int64) + np.array([[0], [TABLES.shape[1]]])
    density = _CURVES[knots + DENSITIES]
    cumulative = _CURVES[knots] + rest * density / 256
    masses = (cumulative[1] - cumulative[0]).clip(0, None)
    share = 0.5 + 0.5 * lean / (np.abs(lean) + 0.25)
    shares = np.stack([share, 1 - share])
    mass = (shares * masses).sum(0) + 1e-6
    slopes = np.empty_like(outputs)
    slopes.T[0:4:2] = shares * (density[1] - density[0]) / (widths * mass)
    slopes.T[1:4:2] = shares * (z[1] * density[1] - z[0] * density[0]) / ((1 + powers % 1) * mass)
    slopes[:, 4] = (masses[1] - masses[0]) * 0.125 / ((np.abs(lean) + 0.25) ** 2 * mass)
    return float(-np.log2(mass).mean()), slopes.clip(-8, 8)


def train(inputs: NDArray[np.int16], edges: Floats, steps: int, rng: np.random.Generator) -> bytes:
    """Return the weights in the layout of max.md."""
    net = Rectifier.start([network.INPUTS, *(units for units, _ in network.LAYERS)], rng)
    net.weights[0] *= 0.5
    net.biases[-1][:] = [0, -0.2, 0, 0.2, 0]
    optimiser, bits = Adam(net, steps, rate=2e-3, decay=0.02), []
    for step in range(steps):
        chosen = rng.integers(len(inputs), size=BATCH)
        batch, bins = inputs.take(chosen, 0) * np.float32(1 / 256), edges.take(chosen, 0)
        batch[::2] *= SIGNS
        bins[::2] = -bins[::2, ::-1]
        trace: list[tuple[Floats, Floats]] = []
        loss, slopes = _loss(net(batch, trace), bins)
        optimiser.update(net.gradients(trace, slopes))
        bits.append(loss)
        if (step + 1) % (steps // 10) == 0:
            print(f"step {step + 1}: {np.mean(bits[-(steps // 10) :]):.4f} bits", flush=True)
    layers = [np.vstack(layer).T.reshape(-1) for layer in zip(net.weights, net.biases, strict=True)]
    scaled = np.rint(np.concatenate(layers) * (1 << network.WEIGHT_BITS))
    return bytes(scaled.clip(-32767, 32767).astype("<i2").tobytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=80_000)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    inputs, edges = _gather(arguments.data, rng)
    arguments.out.write_bytes(train(inputs, edges, arguments.steps, rng))


if __name__ == "__main__":
    main()
