"""The bitstream of the predictive codecs, and their one prediction step.

See spec/codecs/mlp-predictor.md. A linear predictor is a network without hidden units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, CoderPlugin, Section, Sections, choose
from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.references import pack_plugin, unpack_plugin
from ecgcodec_builtin.codecs.published.fixed_point import BITS, ONE, tanh
from ecgcodec_builtin.codecs.published.options import (
    MAX_ORDER,
    MAX_PREDICTOR_UNITS,
    MAX_WEIGHT_BITS,
)
from ecgcodec_builtin.integers import (
    HIGHEST,
    LOWEST,
    Fields,
    Integers,
    rounded,
    within,
)

Trainer = Callable[[NDArray[np.float64], float | None], NDArray[np.float64]]
"""Gives parameters for a span scaled to between -1 and 1, and the size there of a millivolt."""

_SHORTEST_SPAN = 256
_WEIGHT_LIMIT = 2**33
_WIDEST = 2**32


@dataclass(frozen=True)
class Setup:
    order: int
    hidden: int
    weight_bits: int
    spans: int

    @property
    def weights(self) -> int:
        return (self.order + 2) * self.hidden + 1 if self.hidden else self.order + 1

    def cut(self, lead: Integers) -> list[Integers]:
        edges = [len(lead) * index // self.spans for index in range(self.spans + 1)]
        return [lead[start:stop] for start, stop in pairwise(edges)]


def encode(
    block: Block, setup: Setup, train: Trainer, coder: str, tolerances: Integers
) -> Sections:
    plugin, settings = choose(CoderPlugin, coder)
    heads, weights, firsts = Fields.writer(), Fields.writer(), Fields.writer()
    for field in (setup.order, setup.hidden, setup.weight_bits, setup.spans):
        heads.put([field])
    streams = []
    for index, lead in enumerate(block.samples.astype(np.int64)):
        tolerance = int(tolerances[index])
        gain = block.counts_per_mv[index] if block.counts_per_mv else None
        residues = []
        heads.put([tolerance])
        for span in setup.cut(lead):
            centre = int(span.min() + span.max()) >> 1
            scale = min((int(span.max()) - centre + tolerance).bit_length(), 32)
            trained = train((span - centre) / 2**scale, gain / 2**scale if gain else None)
            stored = rounded(trained * 2**setup.weight_bits, _WEIGHT_LIMIT)
            heads.put([centre])
            heads.put([scale])
            weights.put(stored)
            firsts.put(span[: setup.order] - centre)
            residues.append(np.zeros(max(len(span) - setup.order, 0), dtype=np.int64))
            _run(span, residues[-1], stored, setup, (centre, scale, tolerance), encoding=True)
        streams.append(plugin.worker.encode(np.concatenate(residues), settings))
        heads.put([len(streams[-1])])
    return {
        Section.NETWORK_SETUP: heads.finish(),
        Section.WEIGHTS: weights.finish(),
        Section.FIRST_SAMPLES: firsts.finish(),
        Section.RESIDUES: pack_plugin(plugin) + b"".join(streams),
    }


def decode(sections: Sections, shape: BlockShape) -> Samples:
    heads, weights, firsts = (
        Fields.reader(sections.get(section, b""))
        for section in (Section.NETWORK_SETUP, Section.WEIGHTS, Section.FIRST_SAMPLES)
    )
    setup = Setup(
        heads.take_one(1, MAX_ORDER, "the predictor's order"),
        heads.take_one(0, MAX_PREDICTOR_UNITS, "the number of hidden units"),
        heads.take_one(0, MAX_WEIGHT_BITS, "the precision of the weights"),
        heads.take_one(1, max(1, shape.frames // _SHORTEST_SPAN), "the number of spans"),
    )
    plugin, streams = unpack_plugin(CoderPlugin, sections.get(Section.RESIDUES, b""))
    samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
    lead = np.empty(shape.frames, dtype=np.int64)
    for row in samples:
        tolerance = heads.take_one(0, _WIDEST, "the tolerance")
        scales = [
            (heads.take_one(LOWEST, HIGHEST, "a centre"), heads.take_one(0, 32, "a scale"))
            for _ in range(setup.spans)
        ]
        size = heads.take_one(0, len(streams), "the size of a lead's residues")
        count = max(shape.frames - setup.spans * setup.order, 0)
        residues, streams = plugin.worker.decode(streams[:size], count), streams[size:]
        limit = _WIDEST // (2 * tolerance + 1) + 1
        residues = np.array(within(residues, -limit, limit, "a residue"), dtype=np.int64)
        for span, (centre, scale) in zip(setup.cut(lead), scales, strict=True):
            known = min(setup.order, len(span))
            first = firsts.take(known, LOWEST - centre, HIGHEST - centre, "a first sample")
            span[:known] = first + centre
            stored = weights.take(setup.weights, -_WEIGHT_LIMIT, _WEIGHT_LIMIT, "a weight")
            _run(span, residues, stored, setup, (centre, scale, tolerance), encoding=False)
            residues = residues[len(span) - known :]
        row[:] = lead
    if streams:
        raise DamagedError(f"{len(streams)} bytes follow the last lead's residues")
    return samples


def _run(
    span: Integers,
    residues: Integers,
    weights: Integers,
    setup: Setup,
    levels: tuple[int, int, int],
    *,
    encoding: bool,
) -> None:
    inputs = np.zeros(setup.order, dtype=np.int64)
    _predict(span, residues, weights, inputs, setup.hidden, setup.weight_bits, *levels, encoding)


@kernel
def _predict(
    samples: Integers,
    residues: Integers,
    weights: Integers,
    inputs: Integers,
    hidden: int,
    weight_bits: int,
    centre: int,
    scale: int,
    tolerance: int,
    encoding: bool,
) -> None:
    """Leave the decoded span in `samples`: from `residues`, or finding those when encoding."""
    order, units, step = len(inputs), max(hidden, 1), 2 * tolerance + 1
    for frame in range(len(samples)):
        if frame >= order:
            output = weights[-1] * ONE if hidden else 0
            for unit in range(units):
                total = weights[order * units + unit] * ONE
                for tap in range(order):
                    total += weights[tap * units + unit] * inputs[tap]
                if hidden:
                    total = weights[(order + 1) * units + unit] * tanh(total >> weight_bits)
                output += total
            output = min(max(output >> weight_bits, -4 * ONE), 4 * ONE)
            predicted = centre + ((output * (1 << scale) + ONE // 2) >> BITS)
            predicted = min(max(predicted, LOWEST), HIGHEST)
            if encoding:
                residues[frame - order] = (samples[frame] - predicted + tolerance) // step
            samples[frame] = min(max(predicted + step * residues[frame - order], LOWEST), HIGHEST)
        for tap in range(order - 1):
            inputs[tap] = inputs[tap + 1]
        inputs[-1] = min(max(((samples[frame] - centre) * ONE) >> scale, -2 * ONE), 2 * ONE)
