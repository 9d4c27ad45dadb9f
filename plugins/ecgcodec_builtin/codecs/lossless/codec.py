"""The two codecs. They differ in how a predicted lead is coded, and in the encoder's effort."""

import numpy as np

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, DetectorPlugin, Sections, choose

from . import LosslessOptions
from .analysis.effort import Effort


class DefaultCodec(Codec):
    """Linear prediction, switched by activity, from the lead, other leads and earlier beats."""

    name = "default"
    effort = Effort(candidates=15, rows=4000, short_rows=1500, with_network=False)

    def encode(self, block: Block, options: LosslessOptions) -> Sections:
        from .analysis.encoder import plan_block
        from .bitstream.block import write_block

        r_peaks = None
        if options.detector is not None:
            plugin, settings = choose(DetectorPlugin, options.detector)
            samples = block.samples.astype(np.float64)
            if len(block.counts_per_mv) and all(block.counts_per_mv):
                samples /= np.array(block.counts_per_mv)[:, None]
            r_peaks = np.array(plugin.worker.detect(samples, block.fs, settings), np.int64).ravel()
        return write_block(plan_block(block, self.effort, r_peaks))

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode(self.name, sections, shape.leads, shape.frames)
        from .bitstream.block import read_block

        return read_block(sections, shape, with_network=self.effort.with_network)


class MaxCodec(DefaultCodec):
    """The same, with a small network that refines each sample's distribution."""

    name = "max"
    effort = Effort(candidates=64, rows=60000, short_rows=8000, with_network=True)
