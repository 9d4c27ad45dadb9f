"""Read a block's sections in the order of default.md."""

from enum import IntEnum

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.registry import BlockShape, Section, Sections
from ecgcodec.toolkit import entropy_kernels as entropy
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import Ints
from . import dictionary
from .beats import Beats
from .fields import numbers, record
from .lattices import read_lattices
from .leads import INDEX_BITS, RAW_BITS, Leads
from .predictor import Predictor
from .rans import Streams
from .relations import Relation


class Mode(IntEnum):
    PREDICTED = 0
    DERIVED = 1
    CONSTANT = 2
    PACKED = 3


class _Residues:
    """The residues section, which is cut into parts from its start."""

    def __init__(self, data: bytes) -> None:
        self.data, self._position = bytes(data), 0

    def take(self, size: int) -> bytes:
        self._position += size
        if self._position > len(self.data):
            raise DamagedError("the residues are shorter than their parts")
        return self.data[self._position - size : self._position]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self._position)


def decode_block(sections: Sections, shape: BlockShape, predictor: Predictor) -> Ints:
    """Return the samples of a block."""
    fields = Fields.reader(sections.get(Section.PARAMETERS, b""))
    residues = _Residues(sections.get(Section.RESIDUES, b""))
    size = len(residues.data)
    modes = numbers(fields, "mode", shape.leads, 0, len(Mode) - 1)
    lattices = read_lattices(fields, shape.leads, shape.frames)
    leads = [[lead for lead, mode in enumerate(modes) if mode == wanted] for wanted in Mode]

    indices = np.zeros((shape.leads, shape.frames), np.int32)
    for lead in leads[Mode.PACKED]:
        method, length = record(fields, "size", dictionary.LZMA, size)
        dictionary.unpack(method, residues.take(length), lattices[lead].top, indices[lead])
    derived = {lead: Relation.read(fields, shape.leads) for lead in leads[Mode.DERIVED]}
    for source in {source for relation in derived.values() for source in relation.sources}:
        if source in derived or lattices[source].top >> INDEX_BITS:
            raise DamagedError("a derived lead's source is itself derived, or too wide")
    misses_data = residues.take(*record(fields, "size", size)) if derived else b""
    if leads[Mode.PREDICTED]:
        tops = {lead: lattices[lead].top for lead in leads[Mode.PREDICTED]}
        _decode_predicted(indices, tops, sections, fields, residues, predictor)
    elif residues.rest():
        raise DamagedError("the residues are longer than their parts")
    if derived:
        coder, misses = entropy.start_decoder(misses_data), np.zeros(shape.frames, np.int8)
        for lead, relation in derived.items():
            relation.code(indices, lead, lattices[lead].first, misses, coder, True)
    for lattice, row in zip(lattices, indices, strict=True):
        lattice.restore(row)
    return indices


def _decode_predicted(
    indices: Ints,
    tops: dict[int, int],
    sections: Sections,
    fields: Fields,
    residues: _Residues,
    predictor: Predictor,
) -> None:
    frames = indices.shape[1]
    leads = Leads.blank(list(tops), list(tops.values()), frames)
    leads.code(fields, Fields.reader(sections.get(Section.WEIGHTS, b"")), predictor.most_strips)
    raw = [
        (lead, residues.take((frames + 7) // 8))
        for lead, bits in zip(tops, leads.table[:, RAW_BITS].tolist(), strict=True)
        for _ in range(bits)
    ]
    data = residues.rest()
    lengths = numbers(fields, "length", predictor.streams(leads)[0] - 1, 0, 1 << 30)
    streams = Streams.to_read(data, lengths)
    guide = Beats.read(sections.get(Section.BEAT_POSITIONS, b""), frames).guide(frames)
    predictor.code(leads, guide, indices, streams)
    streams.check_ends()
    for lead, plane in reversed(raw):
        indices[lead] <<= 1
        indices[lead] |= np.unpackbits(np.frombuffer(plane, np.uint8), count=frames)
