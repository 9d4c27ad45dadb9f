"""Decode a block of `near-lossless` (spec/codecs/near-lossless.md)."""

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import BeatModel
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.predictor import (
    INSIDE,
    Predictor,
    new_planes,
    references,
)
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.residuals import ResidualModel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES
from ecgcodec_builtin.integers import Fields, Integers


def decode_block(sections: Sections, shape: BlockShape) -> Samples:
    beats = None
    if sections.get(Section.NETWORK_SETUP):
        beats = BeatModel.read(sections, shape.leads, shape.frames)
    samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
    fields = Fields.reader(sections.get(Section.RESIDUES, b""))
    coder, planes = start_leads(fields, beats, samples)
    for lead, row in enumerate(samples):
        predictor = Predictor.read(fields, len(references(planes, lead)))
        coder.code(predictor.start(planes, lead), row, encoding=False)
    return samples


def start_leads(
    fields: Fields, beats: BeatModel | None, samples: Samples
) -> tuple[ResidualModel, Integers]:
    """Return the coder of the leads, and the fixed-point values of the beats in each."""
    planes = new_planes(*samples.shape)
    if beats:
        beats.add_to([row[INSIDE] for row in planes])
    zones = beats.layout.zones() if beats else NO_ZONES
    return ResidualModel(fields, zones, samples.shape[1]), planes
