"""codecs/default.md: the block, and its constant, packed and derived leads."""

from ..entropy import RangeDecoder, fresh_cells
from ..fields import Fields, expand
from ..notation import Samples, Sections, clamp, hold, unfold
from ..refusal import must
from .default_parameters import (
    CONSTANT,
    DERIVED,
    PACKED,
    PREDICTED,
    Beats,
    Design,
    Relation,
    cut_strips,
    read_lattices,
    read_predictors,
    read_weights,
)
from .default_strips import ValueReader, read_values


def decode(
    sections: Sections, leads: int, frames: int, reader: ValueReader = read_values
) -> Samples:
    """Decode a block of `default`, or of `max` with its reader of predicted values."""
    parameters = RangeDecoder(sections[7])
    residues = Fields(sections[5], "the section of residues")
    modes = parameters.fields("mode", leads, 0, 3)
    having = {mode: [lead for lead in range(leads) if modes[lead] == mode] for mode in range(4)}
    lattices = read_lattices(parameters, leads, frames)
    tops = [lattice.top for lattice in lattices]

    index = {lead: [0] * frames for lead in having[CONSTANT]}
    for lead in having[PACKED]:
        method, length = parameters.field("size", 0, 2), parameters.field("size", 0)
        index[lead] = unpack_lead(method, residues.take(length), tops[lead], frames)
    relations = {lead: Relation(parameters, leads) for lead in having[DERIVED]}
    misses = Misses(residues.take(parameters.field("size", 0) if relations else 0), frames)
    if having[PREDICTED]:
        own_tops = [tops[lead] for lead in having[PREDICTED]]
        predicted = predict_leads(sections, parameters, residues, own_tops, frames, reader)
        index.update(zip(having[PREDICTED], predicted, strict=True))
    residues.finish()

    for lead, relation in relations.items():
        for source in (relation.left, relation.right):
            must(modes[source] != DERIVED, "a lead is derived from a derived lead")
            must(tops[source] < 2**24, "a lead is derived from one with too high a top")
        left, right = index[relation.left], index[relation.right]
        index[lead] = misses.derive(relation, left, right, lattices[lead].first)
    must(all(max(index[lead]) <= tops[lead] for lead in index), "an index is above its lead's top")
    return [[lattices[lead].sample(i) for i in index[lead]] for lead in range(leads)]


def unpack_lead(method: int, stream: bytes, top: int, frames: int) -> list[int]:
    """Give the indices of one of the "Packed leads"."""
    width = 1 if top < 2**8 else 2 if top < 2**16 else 4
    n = frames * width
    content = expand(("deflate", "bzip2", "lzma2")[method], stream, n, clamp(n, 4096, 2**22))
    must(len(content) == n, "a packed lead has the wrong size")
    return [int.from_bytes(content[at : at + width], "little") for at in range(0, n, width)]


class Misses:
    """What the "Derived leads" of a block share."""

    def __init__(self, stream: bytes, frames: int) -> None:
        self.stream = RangeDecoder(stream)
        self.near = [0] * frames
        self.far = [0] * frames

    def derive(
        self, relation: Relation, left: list[int], right: list[int], first: int
    ) -> list[int]:
        """Give the indices of the next derived lead."""
        adaptive, near, far = self.stream.adaptive, self.near, self.far
        cells = fresh_cells()
        last = [0] * 4
        index = []
        for t in range(len(left)):
            exact = relation.a * left[t] + relation.b * right[t] + relation.c
            guess, miss = exact >> 12, 0
            if relation.context != 0:
                quarter = (exact >> 10) & 3
                side = hold(guess + first, 1) + 1
                other = far[t] if relation.context == 1 else last[quarter]
                n = 0
                while n < 8 and adaptive(cells["unary", quarter, side, near[t], other, n]):
                    n += 1
                miss = (
                    unfold(n) if n < 8 else sum(adaptive(cells["raw", k]) << k for k in range(32))
                )
                far[t] = near[t]
                near[t] = last[quarter] = hold(2 * miss + 1 - (quarter >> 1), 2) + 2
            index.append((guess + miss) % 2**32)
        return index


def predict_leads(
    sections: Sections,
    parameters: RangeDecoder,
    residues: Fields,
    tops: list[int],
    frames: int,
    reader: ValueReader,
) -> Samples:
    """Give the indices of the "Predicted leads", by rank."""
    design = Design(parameters, frames)
    predictors = read_predictors(parameters, tops, design.strips)
    read_weights(sections[2], design, predictors)
    strips = cut_strips(design, Beats(sections[4], frames), frames)
    raw = [[residues.take((frames + 7) // 8) for _ in range(p.raw_bits)] for p in predictors]
    indices = []
    for values, planes in zip(reader(strips, predictors, parameters, residues), raw, strict=True):
        index = [value << len(planes) for value in values]
        for k, plane in enumerate(planes):
            for t in range(frames):
                index[t] += ((plane[t >> 3] >> (7 - t % 8)) & 1) << k
        indices.append(index)
    return indices
