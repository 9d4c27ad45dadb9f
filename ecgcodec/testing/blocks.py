"""Call a codec directly, where the core's corrections would hide what it gets wrong."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, CodecPlugin, Sections

# Any constant has 100 %.
_WORST_PRDN = 90
_STRETCH_FRAMES = 3000


def block_of(plugin: CodecPlugin, samples: NDArray[Any]) -> Block:
    """Return (frames, leads) samples as a block at 360 Hz, with the codec's model of it."""
    block = Block(np.array(samples.T, np.int32, order="C"), 360.0, [None] * samples.shape[1])
    return replace(block, model=dict(plugin.worker.train(block, plugin.parse_options())))


def decode(plugin: CodecPlugin, block: Block, sections: Sections) -> Samples:
    shape = BlockShape(len(block.samples), block.samples.shape[1], block.model, plugin.version)
    return plugin.worker.decode({key: data for key, data in sections.items() if data}, shape)


def assert_resembles(decoded: Samples, ecg: Block) -> None:
    """Require that every stretch of every lead is nearer to the ECG than a straight line is."""
    count = max(ecg.samples.shape[1] // _STRETCH_FRAMES, 1)
    for was, now in zip(
        *(np.array_split(x, count, axis=1) for x in (ecg.samples, decoded)), strict=True
    ):
        errors = np.sqrt(np.mean((now - was.astype(np.float64)) ** 2, axis=1))
        assert (100 * errors < _WORST_PRDN * was.std(axis=1)).all(), (
            "its own output is nothing like the ECG"
        )
