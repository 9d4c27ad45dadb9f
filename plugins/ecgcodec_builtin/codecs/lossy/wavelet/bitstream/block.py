"""Decode a block of `wavelet` (spec/codecs/wavelet.md)."""

from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec_builtin.codecs.lossy.shared.fixed_point import (
    round_to_samples,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.coefficients import CoefficientModel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.lead_order import restore_order
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import Plane
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Fields, Integers


def decode_block(sections: Sections, shape: BlockShape) -> Samples:
    return restore_order(round_to_samples(read_series(sections, shape, NO_ZONES)), sections)


def read_series(sections: Sections, shape: BlockShape, zones: Zones) -> list[Integers]:
    """Decode the block's plane to fixed-point leads."""
    model = CoefficientModel(Fields.reader(sections.get(Section.COEFFICIENTS, b"")))
    plane = Plane.read(model, (shape.leads, shape.frames), zones, adaptive_steps=True)
    return plane.series(overwrite=True)
