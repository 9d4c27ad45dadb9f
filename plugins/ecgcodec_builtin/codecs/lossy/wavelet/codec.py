"""The codec `wavelet`: one plane of all leads (spec/codecs/wavelet.md)."""

from dataclasses import replace
from functools import partial

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.options import WaveletOptions
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.ordering import tune_in_order
from ecgcodec_builtin.codecs.lossy.wavelet.analysis.tuning import PlannedTuner, plan_wavelet
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.block import decode_block


class WaveletCodec(Codec):
    def encode(self, block: Block, options: WaveletOptions) -> Sections:
        tuner = self.tune(replace(block, budget=None), options)
        return tuner.encode(np.full(len(block.samples), options.tolerance))

    def tune(self, block: Block, options: WaveletOptions) -> Tuner:
        return tune_in_order(block, partial(PlannedTuner, plan_wavelet))

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return decode_block(sections, shape)
