"""Decode a block of `wavelet` (spec/codecs/wavelet.md, "Block")."""

from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import round_to_samples
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.lead_order import restore_order
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import PlaneReader
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Integers


def decode_block(sections: Sections, shape: BlockShape) -> Samples:
    return restore_order(round_to_samples(read_series(sections, shape, NO_ZONES)), sections)


def read_series(sections: Sections, shape: BlockShape, zones: Zones) -> list[Integers]:
    """Decode the block's plane to fixed-point rows."""
    reader = PlaneReader(sections.get(Section.COEFFICIENTS, b""))
    return reader.read(shape.leads, shape.frames, zones, adaptive_steps=True).series()
