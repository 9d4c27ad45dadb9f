"""`fast`: one fit, one piece (spec/codecs/fast.md)."""

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, NoOptions, Section, Sections
from ecgcodec_builtin.codecs.fast.fitting import fit_models
from ecgcodec_builtin.codecs.fast.models import pack_models, unpack_models
from ecgcodec_builtin.codecs.fast.pieces import PieceCoder, step_rows


class FastCodec(Codec):
    """Predicts a lead from its past and two earlier leads, by weights that follow its activity."""

    def __init__(self) -> None:
        # glibc hands freed arrays back to the system until it has seen a larger one freed. Faulting
        # a block's work arrays in again would double the encoding time. This one is never touched.
        np.empty(16 << 20, np.uint8)

    def encode(self, block: Block, options: NoOptions) -> Sections:
        rows = step_rows(block.samples, block.samples[:, 0])
        coder = PieceCoder(fit_models(block.samples, rows))
        residues = coder.encode(block.samples, rows, only=True)
        return {Section.PARAMETERS: pack_models(coder.models), Section.RESIDUES: residues}

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        parameters = iter(sections.get(Section.PARAMETERS, b""))
        models = unpack_models(parameters, shape.leads)
        if bytes(parameters):
            raise DamagedError("the parameters of a fast block are too long")
        samples = np.empty((shape.leads, shape.frames), np.int32)
        PieceCoder(models).decode(sections.get(Section.RESIDUES, b""), samples)
        return samples
