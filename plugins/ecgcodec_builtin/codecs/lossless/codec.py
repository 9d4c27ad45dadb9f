"""The two codecs. They differ in how a predicted lead is coded, and in the encoder's effort."""

import numpy as np

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, DetectorPlugin, Sections, choose

from . import LosslessOptions
from .decoder import decode_block
from .encoder import encode_block
from .fitting import Effort
from .in_turn import InTurn
from .lockstep import Lockstep
from .predictor import Predictor


class DefaultCodec(Codec):
    """Linear prediction, switched by activity, from the lead, other leads and earlier beats."""

    name = "default"
    effort = Effort(candidates=15, rows=4000, short_rows=1500)
    predictor: Predictor = Lockstep()

    def __init__(self) -> None:
        # Once glibc has seen this much freed, it keeps a block's work arrays for the next block.
        # Faulting them in again would take a fifth of the encoding time.
        np.empty(24 << 20, np.uint8)

    def encode(self, block: Block, options: LosslessOptions) -> Sections:
        r_peaks = None
        if options.detector is not None:
            plugin, settings = choose(DetectorPlugin, options.detector)
            samples = block.samples.astype(np.float64)
            if len(block.counts_per_mv) and all(block.counts_per_mv):
                samples /= np.array(block.counts_per_mv)[:, None]
            r_peaks = np.array(plugin.worker.detect(samples, block.fs, settings), np.int64).ravel()
        return encode_block(block, self.effort, self.predictor, r_peaks)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode(self.name, sections, shape.leads, shape.frames)
        return decode_block(sections, shape, self.predictor)


class MaxCodec(DefaultCodec):
    """The same, with a small network that refines each sample's distribution."""

    name = "max"
    effort = Effort(candidates=64, rows=60000, short_rows=8000)
    predictor = InTurn()
