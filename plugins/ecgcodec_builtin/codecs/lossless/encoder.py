"""Decide how each lead of a block is stored, and write it in the order of default.md."""

from dataclasses import replace

import numpy as np

from ecgcodec.registry import Block, Section, Sections
from ecgcodec.toolkit import entropy_kernels as entropy
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import Ints, Longs
from . import dictionary, relations
from . import leads as columns
from .bins import find_bins
from .decoder import Mode
from .edges import MAX_BINS
from .fitting import Effort, Fitted, fit_leads, raw_leads
from .lattice_search import find_lattices
from .lattices import PLAIN, Lattice, Rule, write_lattices
from .leads import INDEX_BITS
from .lockstep import Lockstep
from .predictor import Predictor
from .rans import Streams
from .relations import Relation, find_relations


def encode_block(
    block: Block, effort: Effort, predictor: Predictor, r_peaks: Longs | None
) -> Sections:
    """Return the sections of a block."""
    frames = block.samples.shape[1]
    lattices, indices = find_lattices(block.samples)
    tops = [lattice.top for lattice in lattices]
    derived = _find_derived(indices, tops)
    free = [lead for lead, top in enumerate(tops) if top and lead not in derived]
    packed = {
        lead: dictionary.pack(indices[lead], tops[lead])
        for lead in free
        if dictionary.repeats(indices[lead], tops[lead])
    }
    # Prediction cannot beat a fiftieth of a bit a sample by enough to matter.
    predicted = {
        lead: tops[lead]
        for lead in free
        if lead not in packed or len(packed[lead][1]) > frames / 400
    }
    if predicted.keys() & packed.keys():
        for lead, size in _predicted_sizes(indices, predicted, block.fs, effort, r_peaks).items():
            if lead in packed:
                del (predicted if len(packed[lead][1]) < size else packed)[lead]

    sources = {source for relation in derived.values() for source in relation.sources}
    for lead in packed.keys() - sources:
        # A dictionary coder learns the values that occur, so listing them too may be a waste.
        if gaps := len(lattices[lead].gaps):
            low = lattices[lead].first
            plain = Lattice(Rule(PLAIN), low, int(block.samples[lead].max()) - low)
            rival_pack = dictionary.pack(block.samples[lead] - np.int32(low), plain.top)
            if len(rival_pack[1]) < len(packed[lead][1]) + gaps // 2:
                lattices[lead], packed[lead] = plain, rival_pack

    chosen = (
        dict.fromkeys(predicted, Mode.PREDICTED)
        | dict.fromkeys(derived, Mode.DERIVED)
        | dict.fromkeys(packed, Mode.PACKED)
    )
    modes = [chosen.get(lead, Mode.CONSTANT) for lead in range(len(tops))]
    gaps = sum(len(lattice.gaps) for lattice in lattices)
    fields, parts, sections = Fields.writer(gaps + (MAX_BINS + 64) * len(tops)), [], {}
    fields.put(modes, "mode")
    write_lattices(lattices, fields)
    for method, data in packed.values():
        fields.put([method, len(data)], "size")
        parts.append(data)
    if derived:
        parts.append(_write_derived(derived, indices, lattices, fields))
    if predicted:
        fitted = fit_leads(indices, predicted, block.fs, effort, predictor.most_strips, r_peaks)
        fitted, streams = _unless_noise(fitted, indices, predicted, predictor)
        weights = Fields.writer(fitted.leads.weights.size)
        fitted.leads.code(fields, weights, predictor.most_strips)
        sections[Section.WEIGHTS] = weights.finish()
        sections[Section.BEAT_POSITIONS] = fitted.beats.write(frames)
        for lead, bits in zip(predicted, fitted.leads.table[:, columns.RAW_BITS], strict=True):
            parts += [np.packbits(indices[lead] >> bit & 1).tobytes() for bit in range(bits)]
        fields.put([len(stream) // 4 - 2 for stream in streams[:-1]], "length")
        parts += streams
    sections[Section.PARAMETERS] = fields.finish()
    sections[Section.RESIDUES] = b"".join(parts)
    return {section: data for section, data in sections.items() if data}


def _write_streams(fitted: Fitted, predictor: Predictor) -> list[bytes]:
    count, steps, width = predictor.streams(fitted.leads)
    streams = Streams.to_write(steps, width)
    predictor.code(fitted.leads, fitted.guide, fitted.values, streams)
    return streams.pack(count)


def _unless_noise(
    fitted: Fitted, indices: Ints, tops: dict[int, int], predictor: Predictor
) -> tuple[Fitted, list[bytes]]:
    """Return the settings and their streams, or those of raw bits where prediction loses."""

    def bits(leads: Fitted, streams: list[bytes]) -> int:
        raw_bits = int(leads.leads.table[:, columns.RAW_BITS].sum())
        return raw_bits * len(indices[0]) + 8 * sum(map(len, streams))

    choices = [(fitted, _write_streams(fitted, predictor))]
    if bits(*choices[0]) > indices.shape[1] * sum(top.bit_length() for top in tops.values()):
        raw = raw_leads(indices, tops)
        choices.append((raw, _write_streams(raw, predictor)))
    return min(choices, key=lambda choice: bits(*choice))


def _predicted_sizes(
    indices: Ints, tops: dict[int, int], fs: float, effort: Effort, r_peaks: Longs | None
) -> dict[int, int]:
    """Return about how many bytes each lead takes if it is predicted."""
    predictor = Lockstep()
    fitted = fit_leads(indices, tops, fs, effort, predictor.most_strips, r_peaks)
    streams, table = _write_streams(fitted, predictor), fitted.leads.table
    weights = np.count_nonzero(fitted.leads.weights, axis=1)
    bits = table[:, columns.RAW_BITS] * indices.shape[1] + 2 * table[:, columns.BINS] + 5 * weights
    return {
        lead: sum(map(len, streams[rank :: len(tops)])) + int(bits[rank]) // 8 + 16
        for rank, lead in enumerate(tops)
    }


def _find_derived(indices: Ints, tops: list[int]) -> dict[int, Relation]:
    """Find the derived leads. Of three that add up exactly, derive the most evenly binned."""
    usable = [lead for lead, top in enumerate(tops) if 0 < top < 1 << INDEX_BITS]
    derived = find_relations(indices, tops, usable)
    for lead, relation in derived.items():
        units = all(abs(factor) == relations.ONE for factor in relation.factors)
        if units and relation.context == relations.EXACT:
            if saved := find_bins(indices[lead], tops[lead])[1]:
                least, source = min(
                    (find_bins(indices[i], tops[i])[1], i) for i in relation.sources
                )
                if saved - least > indices.shape[1] / 10:
                    swaps = {lead: source, source: lead}
                    derived = find_relations(indices, tops, [swaps.get(i, i) for i in usable])
            break
    return dict(sorted(derived.items()))


def _write_derived(
    derived: dict[int, Relation], indices: Ints, lattices: list[Lattice], fields: Fields
) -> bytes:
    frames = indices.shape[1]
    coder = entropy.start_encoder(relations.MAX_BYTES * frames * len(derived))
    misses = np.zeros(frames, np.int8)
    for lead, relation in derived.items():
        arguments = (indices, lead, lattices[lead].first, misses, coder, False)
        if not relation.code(*arguments):
            relation = replace(relation, context=relations.BY_TIME)
            relation.code(*arguments)
        relation.write(fields)
    data = entropy.finish_encoder(*coder)
    fields.put([len(data)], "size")
    return data
