"""`fast`: one fit, one piece (spec/codecs/fast.md)."""

import numpy as np

from ecgcodec import native
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, NoOptions, Section, Sections
from ecgcodec_builtin.codecs.fast import dispatch
from ecgcodec_builtin.codecs.fast.fitting import fit_predictors
from ecgcodec_builtin.codecs.fast.leads import Piece, pack_predictors, unpack_predictors


class FastCodec(Codec):
    """Predicts a lead from its past and two earlier leads, by weights that follow its activity."""

    def encode(self, block: Block, options: NoOptions) -> Sections:
        leads = fit_predictors(block.samples)
        data = dispatch.encode(Piece(leads, block.samples, restarts=True), may_be_verbatim=True)
        return {Section.PARAMETERS: pack_predictors(leads), Section.RESIDUES: data}

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        if native.path():
            return native.decode("fast", sections, shape.leads, shape.frames)
        from ecgcodec_builtin.codecs.fast import pieces

        parameters = iter(sections.get(Section.PARAMETERS, b""))
        leads = unpack_predictors(parameters, shape.leads)
        if bytes(parameters):
            raise DamagedError("the parameters of a fast block are too long")
        samples = np.empty((shape.leads, shape.frames), np.int32)
        pieces.decode(Piece(leads, samples, restarts=True), sections.get(Section.RESIDUES, b""))
        return samples
