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
"""Gives parameters for a partition scaled to between -1 and 1, and a millivolt's size there."""

_SHORTEST_PARTITION = 256
_WEIGHT_LIMIT = 2**33
_WIDEST = 2**32


@dataclass(frozen=True)
class Setup:
    order: int
    hidden: int
    weight_bits: int
    partitions: int

    @property
    def weights(self) -> int:
        return (self.order + 2) * self.hidden + 1 if self.hidden else self.order + 1

    def cut(self, lead: Integers) -> list[Integers]:
        edges = [len(lead) * index // self.partitions for index in range(self.partitions + 1)]
        return [lead[start:stop] for start, stop in pairwise(edges)]


def encode(
    block: Block, setup: Setup, train: Trainer, coder: str, tolerances: Integers
) -> Sections:
    plugin, settings = choose(CoderPlugin, coder)
    header, weights, first_samples = Fields.writer(), Fields.writer(), Fields.writer()
    for field in (setup.order, setup.hidden, setup.weight_bits, setup.partitions):
        header.put([field])
    streams = []
    for index, lead in enumerate(block.samples.astype(np.int64)):
        tolerance = int(tolerances[index])
        gain = block.counts_per_mv[index] if block.counts_per_mv else None
        residuals = []
        header.put([tolerance])
        for partition in setup.cut(lead):
            offset = int(partition.min() + partition.max()) >> 1
            scale = min((int(partition.max()) - offset + tolerance).bit_length(), 32)
            trained = train((partition - offset) / 2**scale, gain / 2**scale if gain else None)
            stored = rounded(trained * 2**setup.weight_bits, _WEIGHT_LIMIT)
            header.put([offset])
            header.put([scale])
            weights.put(stored)
            first_samples.put(partition[: setup.order] - offset)
            residuals.append(np.zeros(max(len(partition) - setup.order, 0), dtype=np.int64))
            _run(partition, residuals[-1], stored, setup, (offset, scale, tolerance), encoding=True)
        streams.append(plugin.worker.encode(np.concatenate(residuals), settings))
        header.put([len(streams[-1])])
    return {
        Section.NETWORK_SETUP: header.finish(),
        Section.WEIGHTS: weights.finish(),
        Section.FIRST_SAMPLES: first_samples.finish(),
        Section.RESIDUES: pack_plugin(plugin) + b"".join(streams),
    }


def decode(sections: Sections, shape: BlockShape) -> Samples:
    header, weights, first_samples = (
        Fields.reader(sections.get(section, b""))
        for section in (Section.NETWORK_SETUP, Section.WEIGHTS, Section.FIRST_SAMPLES)
    )
    setup = Setup(
        header.take_one(1, MAX_ORDER, "the predictor's order"),
        header.take_one(0, MAX_PREDICTOR_UNITS, "the number of hidden units"),
        header.take_one(0, MAX_WEIGHT_BITS, "the precision of the weights"),
        header.take_one(1, max(1, shape.frames // _SHORTEST_PARTITION), "the number of partitions"),
    )
    plugin, streams = unpack_plugin(CoderPlugin, sections.get(Section.RESIDUES, b""))
    samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
    lead = np.empty(shape.frames, dtype=np.int64)
    for row in samples:
        tolerance = header.take_one(0, _WIDEST, "the tolerance")
        scales = [
            (header.take_one(LOWEST, HIGHEST, "an offset"), header.take_one(0, 32, "a scale"))
            for _ in range(setup.partitions)
        ]
        size = header.take_one(0, len(streams), "the size of a lead's residuals")
        count = max(shape.frames - setup.partitions * setup.order, 0)
        residuals, streams = plugin.worker.decode(streams[:size], count), streams[size:]
        limit = _WIDEST // (2 * tolerance + 1) + 1
        residuals = np.array(within(residuals, -limit, limit, "a residual"), dtype=np.int64)
        for partition, (offset, scale) in zip(setup.cut(lead), scales, strict=True):
            known = min(setup.order, len(partition))
            first = first_samples.take(known, LOWEST - offset, HIGHEST - offset, "a first sample")
            partition[:known] = first + offset
            stored = weights.take(setup.weights, -_WEIGHT_LIMIT, _WEIGHT_LIMIT, "a weight")
            _run(partition, residuals, stored, setup, (offset, scale, tolerance), encoding=False)
            residuals = residuals[len(partition) - known :]
        row[:] = lead
    if streams:
        raise DamagedError(f"{len(streams)} bytes follow the last lead's residuals")
    return samples


def _run(
    partition: Integers,
    residuals: Integers,
    weights: Integers,
    setup: Setup,
    levels: tuple[int, int, int],
    *,
    encoding: bool,
) -> None:
    inputs = np.zeros(setup.order, dtype=np.int64)
    _predict(
        partition, residuals, weights, inputs, setup.hidden, setup.weight_bits, *levels, encoding
    )


@kernel
def _predict(
    samples: Integers,
    residuals: Integers,
    weights: Integers,
    inputs: Integers,
    hidden: int,
    weight_bits: int,
    offset: int,
    scale: int,
    tolerance: int,
    encoding: bool,
) -> None:
    """Leave the decoded partition in `samples`: from `residuals`, which encoding finds."""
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
            prediction = offset + ((output * (1 << scale) + ONE // 2) >> BITS)
            prediction = min(max(prediction, LOWEST), HIGHEST)
            if encoding:
                residuals[frame - order] = (samples[frame] - prediction + tolerance) // step
            samples[frame] = min(max(prediction + step * residuals[frame - order], LOWEST), HIGHEST)
        for tap in range(order - 1):
            inputs[tap] = inputs[tap + 1]
        inputs[-1] = min(max(((samples[frame] - offset) * ONE) >> scale, -2 * ONE), 2 * ONE)
