"""Rebuild a block's stored points with a decompressor that the reader chooses."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgcodec.container.blocks import own_sections
from ecgcodec.decode.corrections import Corrections
from ecgcodec.errors import UsageError, warn
from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, CodecPlugin, DecompressorPlugin, Sections, choose
from ecgcodec.registry.faults import blamed_on


def interpolate(
    codec: CodecPlugin, sections: Sections, shape: BlockShape, own: Samples, choice: str
) -> Samples | None:
    """Return the block by another decompressor, or None where that changes nothing.

    `own` is the codec's own output, whose checksum has vouched for the points.
    """
    decompressor, options = choose(DecompressorPlugin, choice)
    if codec.lossless:
        return None
    with blamed_on(codec):
        leads = codec.worker.points(own_sections(sections), shape)
    if leads is None:
        raise UsageError(f"{codec} stores no points for {decompressor}; leave the decompressor out")
    interpolated = np.stack(
        [_expand(decompressor, options, points, shape.frames) for points in leads]
    )
    if np.array_equal(interpolated, own):
        return None
    warn(
        f"{decompressor} is not the one that this file was encoded for: the stored points are "
        "checked, but the file's bound and measured loss no longer apply"
    )
    return replace(Corrections.unpack(sections, *own.shape), layers=()).apply(interpolated)


def _expand(plugin: DecompressorPlugin, options: Any, points: Any, frames: int) -> Samples:
    with blamed_on(plugin):
        samples = plugin.worker.expand(points, options)
        if samples.dtype != np.int32 or samples.shape != (frames,):
            raise TypeError(f"it gave {samples.dtype} {samples.shape}")
    return samples
