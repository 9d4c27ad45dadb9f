"""The codec `wavelet`: one plane of all leads (spec/codecs/wavelet.md).

Its Python forms import numba, so they are imported only when they are needed.
"""

from dataclasses import replace

import numpy as np

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.options import WaveletOptions


class WaveletCodec(Codec):
    def encode(self, block: Block, options: WaveletOptions) -> Sections:
        tuner = self.tune(replace(block, budget=None), options)
        return tuner.encode(np.full(len(block.samples), options.tolerance))

    def tune(self, block: Block, options: WaveletOptions) -> Tuner:
        from ecgcodec_builtin.codecs.lossy.wavelet.analysis.tuning import tune_wavelet

        return tune_wavelet(block)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode("wavelet", sections, shape.leads, shape.frames)
        from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.block import decode_block

        return decode_block(sections, shape)
