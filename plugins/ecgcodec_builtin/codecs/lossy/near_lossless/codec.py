"""The codec `near-lossless`: no sample is further off than its lead's tolerance."""

from collections.abc import Mapping

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import describe_beats
from ecgcodec_builtin.codecs.lossy.near_lossless.analysis.tuning import NearLosslessTuner
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.block import decode_block
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.predictor import (
    MAX_TOLERANCE,
)
from ecgcodec_builtin.codecs.lossy.options import NearLosslessOptions


class NearLosslessCodec(Codec):
    def encode(self, block: Block, options: NearLosslessOptions) -> Sections:
        tolerances = np.full(len(block.samples), float(min(options.tolerance, MAX_TOLERANCE)))
        return self.tune(block, options).encode(tolerances)

    def tune(self, block: Block, options: NearLosslessOptions) -> Tuner:
        return NearLosslessTuner(block, options)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return decode_block(sections, shape)

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        return describe_beats(sections, shape.frames)
