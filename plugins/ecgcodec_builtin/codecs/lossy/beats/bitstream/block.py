"""Decode a block of `beats` (spec/codecs/beats.md, "Block")."""

from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, Sections
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import BeatModel
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import round_to_samples
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import block as wavelet_block
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.lead_order import restore_order


def decode_block(sections: Sections, shape: BlockShape) -> Samples:
    model = BeatModel.read(sections, shape)
    if not model:
        return wavelet_block.decode_block(sections, shape)
    series = wavelet_block.read_series(sections, shape, model.layout.zones())
    model.add_to(series)
    return restore_order(round_to_samples(series), sections)
