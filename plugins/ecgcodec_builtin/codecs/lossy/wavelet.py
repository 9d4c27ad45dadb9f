"""The codec `wavelet`: one plane of all leads (spec/codecs/wavelet.md)."""

from dataclasses import replace
from functools import partial

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, Section, Sections, Tuner
from ecgcodec_builtin.codecs.lossy.coefficients import CoefficientModel
from ecgcodec_builtin.codecs.lossy.lead_order import restore_order, tune_in_order
from ecgcodec_builtin.codecs.lossy.options import WaveletOptions
from ecgcodec_builtin.codecs.lossy.planes import Plane
from ecgcodec_builtin.codecs.lossy.remainder import PlaneEncoder, Target, choose_levels
from ecgcodec_builtin.codecs.lossy.tuning import Plan, PlannedTuner, fixed_point, round_to_samples
from ecgcodec_builtin.codecs.lossy.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Fields, Floats, Integers


class WaveletCodec(Codec):
    def encode(self, block: Block, options: WaveletOptions) -> Sections:
        tuner = self.tune(replace(block, budget=None), options)
        return tuner.encode(np.full(len(block.samples), options.tolerance))

    def tune(self, block: Block, options: WaveletOptions) -> Tuner:
        return tune_in_order(block, partial(PlannedTuner, plan_wavelet))

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        return restore_order(round_to_samples(read_series(sections, shape, NO_ZONES)), sections)


def plan_wavelet(block: Block, target: Target, start: Floats) -> Plan:
    """Plan to code the samples as they are."""
    series = fixed_point(block.samples)
    encoder = PlaneEncoder(series, choose_levels(series, block.fs))
    return Plan({}, encoder, encoder.search_steps(target, start, rounds=4))


def read_series(sections: Sections, shape: BlockShape, zones: Zones) -> list[Integers]:
    """Decode the block's plane to fixed-point leads."""
    model = CoefficientModel(Fields.reader(sections.get(Section.COEFFICIENTS, b"")))
    plane = Plane.read(model, (shape.leads, shape.frames), zones, adaptive_steps=True)
    return plane.series(overwrite=True)
