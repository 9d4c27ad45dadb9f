"""Decide how each lead of a block is stored, and write it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecgcodec.registry import Block, Section, Sections
from ecgcodec.toolkit import entropy_kernels as entropy

from . import dictionary, rans, regression, relations
from .beats import find_beats
from .bins import find_bins
from .decoder import Mode, Networks
from .fields import FieldWriter
from .lanes import Ints, Longs
from .lattices import NO_LATTICE, Lattice, find_lattice
from .leads import INDEX_BITS, Design, Lead, Tape
from .planes import MIN_LAG
from .relations import Relation


@dataclass(frozen=True)
class Effort:
    """How hard the encoder looks: earlier beats tried, and frames fitted for each class."""

    candidates: int
    rows: int


def encode_block(
    block: Block, effort: Effort, networks: Networks, r_peaks: Longs | None
) -> Sections:
    """Return the sections of a block."""
    frames = block.samples.shape[1]
    indices = np.empty_like(block.samples)
    lattices: list[Lattice] = []
    for values, row in zip(block.samples, indices, strict=True):
        lattices.append(find_lattice(values, lattices, row))
    tops = [lattice.top for lattice in lattices]
    usable = [lead for lead, top in enumerate(tops) if 0 < top < 1 << INDEX_BITS]
    derived = relations.find_relations(indices, tops, usable)
    free = [lead for lead, top in enumerate(tops) if top and lead not in derived]
    packed = {
        lead: dictionary.pack(indices[lead], tops[lead])
        for lead in free
        if dictionary.repeats(indices[lead], tops[lead])
    }
    # Prediction cannot beat a fiftieth of a bit by enough to matter.
    tried = [lead for lead in free if lead not in packed or len(packed[lead][1]) > frames / 400]

    sections = {}
    predicted: dict[int, Lead] = {}
    pairs = []
    if tried:
        beats = find_beats(indices[tried[:8]], block.fs, effort.candidates, r_peaks)
        design = _design(frames, block.fs, len(beats.positions))
        tape = Tape(design, beats, len(tried), frames)
        for lead in tried:
            rival = len(packed[lead][1]) if lead in packed else None
            if result := _predict(indices[lead], tops[lead], tape, effort, networks, rival):
                predicted[lead] = result[0]
                pairs.append(result[1])

    fields, weights = FieldWriter(), FieldWriter()
    if predicted:
        sections[Section.BEAT_POSITIONS] = beats.write()
    modes = [
        Mode.PREDICTED
        if lead in predicted
        else Mode.DERIVED
        if lead in derived
        else Mode.PACKED
        if top
        else Mode.CONSTANT
        for lead, top in enumerate(tops)
    ]
    fields.put("mode", modes)
    for lattice, before in zip(lattices, [NO_LATTICE, *lattices], strict=False):
        lattice.write(fields, before)
    parts = []
    for lead in free:
        if lead not in predicted:
            method, data = packed[lead]
            fields.put("size", [method, len(data)])
            parts.append(data)
    if derived:
        parts.append(_write_derived(derived, indices, lattices, fields))
    if predicted:
        design.write(fields)
    for lead, settings in predicted.items():
        settings.write(fields, weights)
        parts += [
            np.packbits(indices[lead] >> bit & 1).tobytes() for bit in range(settings.raw_bits)
        ]
    sections[Section.PARAMETERS] = fields.finish()
    sections[Section.WEIGHTS] = weights.finish()
    sections[Section.RESIDUES] = b"".join([*parts, rans.finish_encoders(pairs)])
    return {section: data for section, data in sections.items() if data}


COUNTS = (10, 8, 3, 4, 4, 7)
LONG = (18, 8, 4, 4, 4, 8)
SPLITS = [0.82]
LONG_SPLITS = [0.65, 0.9]
SHAPE = 2
HR = 5


def _design(frames: int, fs: float, beats: int) -> Design:
    """Choose as many inputs as the block is long enough to pay for."""
    own, template, hum, steps, templates, errors = LONG if frames > 20000 else COUNTS
    if frames < 500:
        own, hum, steps, errors = min(frames // 16, 4), 0, 0, min(frames // 32, 2)
    if not beats:
        template = templates = 0
    # A tenth of a second holds whole periods of both 50 and 60 Hz.
    tenth = min(max(fs, 1), 1e5) / 10
    periods = [tenth * count for count in range(math.ceil(MIN_LAG / tenth), 0x7FFF)[:5]]
    period = round(min(periods, key=lambda period: abs(period - round(period))))
    return Design((own, template, hum, steps, templates, errors), max(period, MIN_LAG), HR)


def _predict(
    indices: Ints, top: int, tape: Tape, effort: Effort, networks: Networks, rival: int | None
) -> tuple[Lead, Ints] | None:
    """Fit and code a lead. Return its settings and coder's pairs, unless `rival` bytes do."""
    frames = len(indices)
    raw_bits, slope = _raw_bits(indices, top)
    values = (indices.view(np.uint32) >> raw_bits).view(np.int32) if raw_bits else indices
    hum_bits = min((32 * slope >> raw_bits).bit_length(), 20)
    lead = Lead(
        raw_bits,
        int(values[0]),
        hum_bits,
        *find_bins(values, top >> raw_bits),
        2 if frames > 20000 else 1,
    )
    tape.start(lead, top)
    marks = np.empty(frames, np.int32)
    regression.survey(values, tape.planes, tape.setup, tape.guide, tape.model, marks)
    seen = np.sort(marks[:: frames // 500 | 1])
    seen = seen[seen.searchsorted(0) :]
    shares = LONG_SPLITS if frames > 20000 else SPLITS if frames > 1500 else []
    lead.limits = [int(seen[int(share * len(seen))]) for share in shares]
    lead.weights = regression.fit(
        tape.planes, tape.pitch, tape.runs(), marks, lead.limits, effort.rows
    )
    coder, words = rans.start_encoder(frames)
    tape.code(lead, values, coder, words, networks(frames))
    pairs = words[: coder[rans.POSITION]]
    if rival is not None:
        bits = (24 - np.log2(pairs[1::2])).sum() + raw_bits * frames + 2 * len(lead.levels)
        if 8 * rival < bits + 100 + sum(5 * np.count_nonzero(w) for _, w in lead.weights):
            return None
    tape.keep()
    return lead, pairs


def _raw_bits(indices: Ints, top: int) -> tuple[int, int]:
    """Return how many low bits are noise or beyond the predictor's range, and a typical step."""
    stride = len(indices) // 250 | 1
    unsigned = indices.view(np.uint32)
    steps = np.sort(np.abs(unsigned[1::stride].astype(np.int64) - unsigned[:-1:stride]))
    if not len(steps):
        return 0, 0
    typical, large = int(steps[len(steps) // 2]), int(steps[len(steps) * 49 // 50])
    needed = max(top.bit_length() - INDEX_BITS, large.bit_length() - 15, 0)
    if typical > 512:
        bends = np.diff(unsigned[: 1 << 14].astype(np.int64), 2)
        noise = min(typical, int(np.median(np.abs(bends)))) if len(bends) else 0
        needed = max(needed, noise.bit_length() - 9)
    return needed, typical + 1


def _write_derived(
    derived: dict[int, Relation], indices: Ints, lattices: list[Lattice], fields: FieldWriter
) -> bytes:
    frames = indices.shape[1]
    coder = entropy.start_encoder(relations.MAX_BYTES * frames * len(derived))
    misses = np.zeros(frames, np.int8)
    for lead, relation in derived.items():
        arguments = (indices, lead, lattices[lead].first, misses, coder, False)
        exact = replace(relation, context=relations.EXACT)
        if exact.code(*arguments):
            relation.code(*arguments)
            relation.write(fields)
        else:
            exact.write(fields)
    data = entropy.finish_encoder(*coder)
    fields.put("size", [len(data)])
    return data
