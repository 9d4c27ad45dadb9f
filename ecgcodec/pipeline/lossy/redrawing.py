"""Rebuild a block's stored points with a decompressor that the reader chooses."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgcodec.errors import UsageError, warn
from ecgcodec.pipeline.blocks import blamed_on, own_sections
from ecgcodec.pipeline.lossy.sections import Amendments
from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, CodecPlugin, DecompressorPlugin, Sections, choose


def redraw(
    codec: CodecPlugin, sections: Sections, shape: BlockShape, own: Samples, choice: str
) -> Samples | None:
    """Return the block by another decompressor, or None where that changes nothing.

    `own` is the codec's own output, whose checksum has vouched for the points.
    """
    decompressor, options = choose(DecompressorPlugin, choice)
    if codec.lossless:
        return None
    with blamed_on(codec):
        leads = codec.worker.points(own_sections(sections), shape) if codec.stores_points else None
    if leads is None:
        raise UsageError(f"{codec} stores no points for {decompressor}; leave the decompressor out")
    redrawn = np.stack([_expand(decompressor, options, points, shape.frames) for points in leads])
    if np.array_equal(redrawn, own):
        return None
    warn(
        f"{decompressor} is not the one that this file was encoded for: the stored points are "
        "checked, but the file's bound and measured loss no longer apply"
    )
    return replace(Amendments.unpack(sections, *own.shape), layers=()).apply(redrawn)


def _expand(plugin: DecompressorPlugin, options: Any, points: Any, frames: int) -> Samples:
    with blamed_on(plugin):
        samples = plugin.worker.expand(points, options)
        if samples.dtype != np.int32 or samples.shape != (frames,):
            raise TypeError(f"it gave {samples.dtype} {samples.shape}")
    return samples
