"""The codec `beats`: a model of the beats, and a plane of its residual (spec/codecs/beats.md)."""

from collections.abc import Mapping

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.beats.analysis.tuning import tune_beats
from ecgcodec_builtin.codecs.lossy.beats.bitstream.block import decode_block
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import describe_beats
from ecgcodec_builtin.codecs.lossy.options import BeatsOptions, WaveletOptions
from ecgcodec_builtin.codecs.lossy.wavelet.codec import WaveletCodec


class BeatsCodec(WaveletCodec):
    def tune(self, block: Block, options: WaveletOptions) -> Tuner:
        assert isinstance(options, BeatsOptions)
        return tune_beats(block, options)

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return decode_block(sections, shape)

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        return describe_beats(sections, shape.frames)
