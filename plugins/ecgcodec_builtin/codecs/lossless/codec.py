"""The two codecs. They differ in how a predicted lead is coded, and in the encoder's effort."""

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, DetectorPlugin, Sections, choose

from . import LosslessOptions
from .decoder import LeadCoder, decode_block
from .encoder import Effort, encode_block
from .predictor import code_lead


class DefaultCodec(Codec):
    """Linear prediction, switched by activity, from the lead, other leads and earlier beats."""

    effort = Effort(candidates=16, rows=4000)

    def lead_coder(self) -> LeadCoder:
        return code_lead

    def encode(self, block: Block, options: LosslessOptions) -> Sections:
        r_peaks = None
        if options.detector is not None:
            plugin, settings = choose(DetectorPlugin, options.detector)
            samples = block.samples.astype(np.float64)
            if len(block.counts_per_mv) and all(block.counts_per_mv):
                samples /= np.array(block.counts_per_mv)[:, None]
            r_peaks = np.array(plugin.worker.detect(samples, block.fs, settings), np.int64).ravel()
        return encode_block(block, self.effort, self.lead_coder(), r_peaks)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return decode_block(sections, shape, self.lead_coder())
