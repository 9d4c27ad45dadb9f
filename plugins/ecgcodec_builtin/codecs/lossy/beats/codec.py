"""The codec `beats`: a model of the beats, and a plane of its residual (spec/codecs/beats.md).

Its Python forms import numba, so they are imported only when they are needed.
"""

from collections.abc import Mapping

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.options import BeatsOptions, WaveletOptions
from ecgcodec_builtin.codecs.lossy.wavelet.codec import WaveletCodec


class BeatsCodec(WaveletCodec):
    def tune(self, block: Block, options: WaveletOptions) -> Tuner:
        from ecgcodec_builtin.codecs.lossy.beats.analysis.tuning import tune_beats

        assert isinstance(options, BeatsOptions)
        return tune_beats(block, options)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode("beats", sections, shape.leads, shape.frames)
        from ecgcodec_builtin.codecs.lossy.beats.bitstream.block import decode_block

        return decode_block(sections, shape)

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import describe_beats

        return describe_beats(sections, shape.frames)
