"""The codec `near-lossless`: no sample is further off than its lead's tolerance.

Its Python forms import numba, so they are imported only when they are needed.
"""

from collections.abc import Mapping

import numpy as np

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.options import NearLosslessOptions


class NearLosslessCodec(Codec):
    def encode(self, block: Block, options: NearLosslessOptions) -> Sections:
        # No tolerance beyond 32 bits is stored, and a larger one might not fit a float.
        tolerances = np.full(len(block.samples), float(min(options.tolerance, 1 << 32)))
        return self.tune(block, options).encode(tolerances)

    def tune(self, block: Block, options: NearLosslessOptions) -> Tuner:
        from ecgcodec_builtin.codecs.lossy.near_lossless.analysis.tuning import NearLosslessTuner

        return NearLosslessTuner(block, options)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode("near_lossless", sections, shape.leads, shape.frames)
        from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.block import decode_block

        return decode_block(sections, shape)

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import describe_beats

        return describe_beats(sections, shape.frames)
