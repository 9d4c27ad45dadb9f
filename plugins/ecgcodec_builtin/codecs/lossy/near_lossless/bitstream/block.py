"""Decode a block of `near-lossless` (spec/codecs/near-lossless.md, "Block")."""

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import BeatModel
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.predictor import (
    Lead,
    Predictor,
    run_predictor,
)
from ecgcodec_builtin.codecs.lossy.near_lossless.bitstream.residuals import (
    ResidualModel,
    code_residuals,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.planes import MAX_REFERENCES
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import NO_ZONES, Zones
from ecgcodec_builtin.integers import Fields, Integers


def decode_block(sections: Sections, shape: BlockShape) -> Samples:
    beats, zones = render_beats(BeatModel.read(sections, shape), shape)
    fields = Fields.reader(sections.get(Section.RESIDUES, b""))
    model, references = ResidualModel.start(shape.frames), list[Integers]()
    samples = np.empty((shape.leads, shape.frames), dtype=np.int32)
    for own_beats, own_samples in zip(beats, samples, strict=True):
        lead = Lead(own_beats, np.zeros(shape.frames, dtype=np.int64), own_samples)
        predictor = Predictor.read(fields, len(references))
        code_residuals(fields.coder, fields.stream, model, zones, lead.residuals)
        history = run_predictor(predictor, references, lead, encoding=False)
        references = [*references, history][-MAX_REFERENCES:]
    return samples


def render_beats(model: BeatModel | None, shape: BlockShape) -> tuple[Integers, Zones]:
    """Return the model's (leads, frames) values and its zones: without one, zeros and none."""
    values = np.zeros((shape.leads, shape.frames), dtype=np.int64)
    if not model:
        return values, NO_ZONES
    model.add_to(list(values))
    return values, model.layout.zones()
