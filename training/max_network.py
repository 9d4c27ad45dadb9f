"""Train the network of the codec `max`: python -m training.max_network DATA_DIR OUT.bin

It learns from every third record of five public sets, so the others can judge it. The weights
are part of the bitstream: shipping new ones needs a new version of the codec. OUT.inc gets them
too, for native/src/codecs/max/weights.inc.
"""

import argparse
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.registry import Block
from ecgcodec.toolkit.kernels import kernel
from ecgcodec_builtin.codecs.lossless.analysis.encoder import plan_block
from ecgcodec_builtin.codecs.lossless.bitstream import network, samples
from ecgcodec_builtin.codecs.lossless.bitstream.arrays import Indices
from ecgcodec_builtin.codecs.lossless.bitstream.distributions import CDF, PDF, TABLES
from ecgcodec_builtin.codecs.lossless.bitstream.network_inputs import INPUTS, Inputs, fill_inputs
from ecgcodec_builtin.codecs.lossless.bitstream.rans import ESCAPE
from ecgcodec_builtin.codecs.lossless.bitstream.strips import each_lead
from ecgcodec_builtin.codecs.lossless.codec import MaxCodec
from ecgcodec_builtin.rectifier import Adam, Rectifier

Floats = NDArray[np.float32]

# The share of each set's samples that is kept, so that the long records do not drown the short.
SHARES = {"mitdb": 0.2, "twelve-lead": 1.0, "ludb": 0.8, "qtdb": 0.3, "single-lead": 1.0}
EXCERPT_FRAMES = 300_000
BATCH = 1024
# Turning a lead upside down changes the sign of these inputs and leaves the others.
SIGNS = np.ones(INPUTS, np.float32)
SIGNS[np.r_[0:40, 56:104, 112:121]] = -1


def training_records(folder: Path) -> list[Path]:
    """Return the headers of a set that the network learns from."""
    return sorted(folder.glob("*.hea"))[2::3] if folder.name in SHARES else []


@kernel
def _trace(lead: samples.Lead, values: Indices) -> tuple[Inputs, Floats]:
    """Return each frame's inputs, and its bin's edges in scales from the prediction."""
    inputs = np.empty((len(values), INPUTS), np.int32)
    edges = np.empty((len(values), 2), np.float32)
    for t in range(len(values)):
        samples.find_regime(lead, t)
        samples.predict(lead, t)
        samples.find_scale(lead, t)
        fill_inputs(lead, t, inputs[t])
        value, state = int(np.int64(values[t])), lead.state
        for side in range(2):
            edges[t, side] = 4 * (samples.edge(lead, value + side) - state.prediction) / state.scale
        samples.take_gradient_step(lead, t, value)
        samples.update(lead, t, value)
    return inputs, edges


def examples(
    block: Block, share: float, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.int16], Floats]]:
    """Yield a share of each predicted lead's frames, as `_trace` gives them."""
    prediction = plan_block(block, MaxCodec.effort, None).prediction
    for lead, values in each_lead(prediction.leads) if prediction else ():
        inputs, edges = _trace(lead, values)
        # The first and the last value have the tails of the distribution too.
        kept = (
            (values > 0) & (values < lead.predictor.max_value) & (rng.random(len(values)) < share)
        )
        yield inputs[kept].astype(np.int16), edges[kept]


def _gather(data: Path, rng: np.random.Generator) -> tuple[NDArray[np.int16], Floats]:
    found: list[tuple[NDArray[np.int16], Floats]] = []
    for name, share in SHARES.items():
        for header in training_records(data / name):
            recording = ecgcodec.read(header)
            excerpt = np.ascontiguousarray(recording.digital[:EXCERPT_FRAMES].T, np.int32)
            found += examples(Block(excerpt, float(recording.fs)), share, rng)
    inputs, edges = zip(*found, strict=True)
    return np.concatenate(inputs), np.concatenate(edges)


_TABLES = (TABLES / ESCAPE).astype(np.float32)
_SHAPES = np.array(network.SHAPES)[:, None]


def _loss(outputs: Floats, edges: Floats) -> tuple[float, Floats]:
    """Return the mean bits of the mixture of max.md, and their slope in each output."""
    offsets, powers, gate = outputs.T[0:4:2], outputs.T[1:4:2].clip(-5, 5), outputs[:, 4]
    widths = (1 + powers % 1) * 2 ** np.floor(powers)
    z = ((edges.T[:, None] - offsets) / widths).clip(-15.9, 15.9)  # (edge, component, example)
    knots, rest = np.divmod(z * 256 + 4096, 1)
    density = _TABLES[_SHAPES, PDF, knots.astype(np.int64)]
    cumulative = _TABLES[_SHAPES, CDF, knots.astype(np.int64)] + rest * density / 256
    masses = (cumulative[1] - cumulative[0]).clip(0, None)
    share = 0.5 + 0.5 * gate / (np.abs(gate) + 0.25)
    shares = np.stack([share, 1 - share])
    mass = (shares * masses).sum(0) + 1e-6
    slopes = np.empty_like(outputs)
    slopes.T[0:4:2] = shares * (density[1] - density[0]) / (widths * mass)
    slopes.T[1:4:2] = shares * (z[1] * density[1] - z[0] * density[0]) / ((1 + powers % 1) * mass)
    slopes[:, 4] = (masses[1] - masses[0]) * 0.125 / ((np.abs(gate) + 0.25) ** 2 * mass)
    return float(-np.log2(mass).mean()), slopes.clip(-8, 8)


def train(inputs: NDArray[np.int16], edges: Floats, steps: int, rng: np.random.Generator) -> bytes:
    """Return the weights in the layout of max.md."""
    net = Rectifier.start([INPUTS, *network.UNITS], rng)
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


def as_c(weights: bytes) -> str:
    """Return the weights as the items of an array in C."""
    items = " ".join(f"{weight}," for weight in np.frombuffer(weights, "<i2"))
    heading = "/* spec/codecs/max-network.bin, as training/max_network.py writes it for C. */"
    return f"{heading}\n{textwrap.fill(items, 100)}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=80_000)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    inputs, edges = _gather(arguments.data, rng)
    weights = train(inputs, edges, arguments.steps, rng)
    arguments.out.write_bytes(weights)
    arguments.out.with_suffix(".inc").write_text(as_c(weights))


if __name__ == "__main__":
    main()
