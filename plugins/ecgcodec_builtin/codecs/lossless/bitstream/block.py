"""Write and read a block's sections in the order of default.md."""

from ctypes import c_int, c_int32, c_void_p
from typing import NamedTuple

import numpy as np

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec.registry import BlockShape, Section, Sections

from . import predictors as settings
from .arrays import Indices
from .beats import Beats, read_beats, write_beats
from .derived import Relation, read_derived, read_relation, write_derived, write_relation
from .fields import FieldReader, FieldWriter, require
from .lattices import Lattice, read_lattices, write_lattices
from .packed import LZMA2, Packed, unpack
from .predicted import PredictedLeads

PREDICTED, DERIVED, CONSTANT, PACKED = range(4)


class Prediction(NamedTuple):
    """A block's predicted leads, coded."""

    leads: PredictedLeads
    beats: Beats
    streams: list[bytes]


class Plan(NamedTuple):
    """How each lead of a block is stored. One that has no other mode is constant."""

    indices: Indices
    lattices: list[Lattice]
    packed: dict[int, Packed]
    derived: dict[int, Relation]
    prediction: Prediction | None


def write_streams(leads: PredictedLeads) -> list[bytes]:
    """Code the values of the predicted leads."""
    if not native.path():
        from .streams import encode_values

        return encode_values(leads)
    # A value and its escape take at most 36 bits. A stream is written back from its row's end.
    most_values = -(-len(leads.predictors) * leads.values.shape[1] // leads.stream_count) + 8
    words = np.empty((leads.stream_count, most_values + most_values // 4 + 4), "<u4")
    starts = (c_int32 * leads.stream_count)()
    kernel = "encode_max" if leads.with_network else "encode_default"
    encode = native.function(kernel, c_int, c_void_p, c_void_p, c_int32, c_void_p)
    if not encode(leads.in_c(), words.ctypes.data, words.shape[1], starts):
        raise MemoryError
    return [words[number, start:].tobytes() for number, start in enumerate(starts)]


def write_block(plan: Plan) -> Sections:
    indices, lattices, packed, derived, prediction = plan
    predicted = prediction.leads.predictors["number"].tolist() if prediction else []
    modes = dict.fromkeys(range(len(indices)), CONSTANT) | dict.fromkeys(predicted, PREDICTED)
    modes |= dict.fromkeys(derived, DERIVED) | dict.fromkeys(packed, PACKED)
    fields, parts, sections = FieldWriter(), [], {}
    fields.put("mode", list(modes.values()))
    write_lattices(lattices, fields)
    for method, data in packed.values():
        fields.put("size", [method, len(data)])
        parts.append(data)
    for relation in derived.values():
        write_relation(relation, fields)
    if derived:
        parts.append(write_derived(derived, lattices, indices))
        fields.put("size", [len(parts[-1])])
    if prediction:
        (design, predictors, *_), beats, streams = prediction
        settings.write_design(design, fields)
        settings.write_predictors(predictors, design.strips, fields)
        fields.put("length", [len(stream) // 4 - 2 for stream in streams[:-1]])
        sections[Section.WEIGHTS] = settings.write_weights(design, predictors)
        sections[Section.BEAT_POSITIONS] = write_beats(beats)
        for lead, raw_bits in zip(predicted, predictors["raw_bits"].tolist(), strict=True):
            parts += [np.packbits(indices[lead] >> bit & 1).tobytes() for bit in range(raw_bits)]
        parts += streams
    sections[Section.PARAMETERS] = fields.finish()
    sections[Section.RESIDUES] = b"".join(parts)
    return {section: data for section, data in sections.items() if data}


class _Reader:
    """A block's sections. The residuals are cut into parts from their start."""

    def __init__(self, sections: Sections) -> None:
        self.sections = sections
        self.fields = FieldReader(sections.get(Section.PARAMETERS, b""))
        self.rest = memoryview(sections.get(Section.RESIDUES, b""))

    def take(self, size: int) -> bytes:
        require(size <= len(self.rest), "the residuals are shorter than their parts")
        part, self.rest = self.rest[:size], self.rest[size:]
        return bytes(part)

    def take_counted(self) -> bytes:
        return self.take(self.fields.one("size", 0, len(self.rest)))


def read_block(sections: Sections, shape: BlockShape, *, with_network: bool) -> Samples:
    """Return the samples of a block of `default`, or `with_network` of `max`."""
    reader = _Reader(sections)
    modes = reader.fields.take("mode", shape.leads, 0, PACKED)
    having = [np.flatnonzero(modes == mode).tolist() for mode in range(PACKED + 1)]
    lattices = read_lattices(reader.fields, shape.leads, shape.frames)
    indices = np.zeros((shape.leads, shape.frames), np.uint32)
    for lead in having[PACKED]:
        packed = Packed(reader.fields.one("size", 0, LZMA2), reader.take_counted())
        indices[lead] = unpack(packed, lattices[lead].max_index, shape.frames)
    derived = {lead: read_relation(reader.fields, shape.leads) for lead in having[DERIVED]}
    for source in {source for each in derived.values() for source in (each.left, each.right)}:
        require(
            source not in derived and lattices[source].max_index <= settings.VALUE_LIMIT,
            "a derived lead's source is itself derived, or too wide",
        )
    derived_residuals = reader.take_counted() if derived else b""
    if max_indices := {lead: lattices[lead].max_index for lead in having[PREDICTED]}:
        _read_predicted(reader, max_indices, indices, with_network)
    require(not reader.rest, "the residuals are longer than their parts")
    read_derived(derived, lattices, indices, derived_residuals)
    samples = indices.view(np.int32)
    for lead, lattice in enumerate(lattices):
        samples[lead] = lattice.samples(indices[lead])
    return samples


def _read_predicted(
    reader: _Reader, max_indices: dict[int, int], indices: Indices, with_network: bool
) -> None:
    from .streams import decode_values

    fields, frames = reader.fields, indices.shape[1]
    design = settings.read_design(fields, frames, 1 if with_network else settings.MAX_STRIPS)
    predictors = settings.read_predictors(fields, max_indices, design.strips)
    settings.read_weights(reader.sections.get(Section.WEIGHTS, b""), design, predictors)
    beats = read_beats(reader.sections.get(Section.BEAT_POSITIONS, b""), frames)
    leads = PredictedLeads(design, predictors, beats.chunks(frames), indices, with_network)
    planes = [
        (lead.number, reader.take((frames + 7) // 8))
        for lead in predictors
        for _ in range(lead.raw_bits)
    ]
    lengths = fields.take("length", leads.stream_count - 1, 0, 1 << 30).tolist()
    streams = [reader.take(8 + 4 * length) for length in lengths]
    decode_values(leads, [*streams, reader.take(len(reader.rest))])
    for number, plane in reversed(planes):
        indices[number] <<= 1
        indices[number] |= np.unpackbits(np.frombuffer(plane, np.uint8), count=frames)
