"""codecs/default.md: the block, and its constant, packed and derived leads."""

from ..entropy import RangeDecoder, fresh_bit_models
from ..fields import Fields, expand
from ..notation import Samples, Sections, clamp, clamp_abs, unzigzag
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
    residuals = Fields(sections[5], "the section of residuals")
    modes = parameters.fields("mode", leads, 0, 3)
    having = {mode: [lead for lead in range(leads) if modes[lead] == mode] for mode in range(4)}
    lattices = read_lattices(parameters, leads, frames)
    max_indices = [lattice.max_index for lattice in lattices]

    index = {lead: [0] * frames for lead in having[CONSTANT]}
    for lead in having[PACKED]:
        method, length = parameters.field("size", 0, 2), parameters.field("size", 0)
        index[lead] = unpack_lead(method, residuals.take(length), max_indices[lead], frames)
    relations = {lead: Relation(parameters, leads) for lead in having[DERIVED]}
    derived = DerivedLeads(residuals.take(parameters.field("size", 0) if relations else 0), frames)
    if having[PREDICTED]:
        predicted_max_indices = [max_indices[lead] for lead in having[PREDICTED]]
        predicted = predict_leads(
            sections, parameters, residuals, predicted_max_indices, frames, reader
        )
        index.update(zip(having[PREDICTED], predicted, strict=True))
    residuals.finish()

    for lead, relation in relations.items():
        for source in (relation.left, relation.right):
            must(modes[source] != DERIVED, "a lead is derived from a derived lead")
            must(
                max_indices[source] < 2**24,
                "a lead is derived from one with too many indices",
            )
        left, right = index[relation.left], index[relation.right]
        index[lead] = derived.derive(relation, left, right, lattices[lead].first)
    must(
        all(max(index[lead]) <= max_indices[lead] for lead in index),
        "an index is above its lead's max_index",
    )
    return [[lattices[lead].sample(i) for i in index[lead]] for lead in range(leads)]


def unpack_lead(method: int, stream: bytes, max_index: int, frames: int) -> list[int]:
    """Give the indices of one of the "Packed leads"."""
    width = 1 if max_index < 2**8 else 2 if max_index < 2**16 else 4
    n = frames * width
    content = expand(("deflate", "bzip2", "lzma2")[method], stream, n, clamp(n, 4096, 2**22))
    must(len(content) == n, "a packed lead has the wrong size")
    return [int.from_bytes(content[at : at + width], "little") for at in range(0, n, width)]


class DerivedLeads:
    """What the "Derived leads" of a block share."""

    def __init__(self, stream: bytes, frames: int) -> None:
        self.stream = RangeDecoder(stream)
        self.context1 = [0] * frames
        self.context2 = [0] * frames

    def derive(
        self, relation: Relation, left: list[int], right: list[int], first: int
    ) -> list[int]:
        """Give the indices of the next derived lead."""
        adaptive, context1, context2 = self.stream.adaptive, self.context1, self.context2
        bit_models = fresh_bit_models()
        last = [0] * 4
        index = []
        for t in range(len(left)):
            exact = relation.a * left[t] + relation.b * right[t] + relation.c
            prediction, residual = exact >> 12, 0
            if relation.context != 0:
                fraction = (exact >> 10) & 3
                sign = clamp_abs(prediction + first, 1) + 1
                other = context2[t] if relation.context == 1 else last[fraction]
                n = 0
                while n < 8 and adaptive(
                    bit_models["unary", fraction, sign, context1[t], other, n]
                ):
                    n += 1
                residual = (
                    unzigzag(n)
                    if n < 8
                    else sum(adaptive(bit_models["raw", k]) << k for k in range(32))
                )
                context2[t] = context1[t]
                context1[t] = last[fraction] = clamp_abs(2 * residual + 1 - (fraction >> 1), 2) + 2
            index.append((prediction + residual) % 2**32)
        return index


def predict_leads(
    sections: Sections,
    parameters: RangeDecoder,
    residuals: Fields,
    max_indices: list[int],
    frames: int,
    reader: ValueReader,
) -> Samples:
    """Give the indices of the "Predicted leads", by rank."""
    design = Design(parameters, frames)
    predictors = read_predictors(parameters, max_indices, design.strips)
    read_weights(sections[2], design, predictors)
    strips = cut_strips(design, Beats(sections[4], frames), frames)
    raw = [[residuals.take((frames + 7) // 8) for _ in range(p.raw_bits)] for p in predictors]
    indices = []
    for values, planes in zip(reader(strips, predictors, parameters, residuals), raw, strict=True):
        index = [value << len(planes) for value in values]
        for k, plane in enumerate(planes):
            for t in range(frames):
                index[t] += ((plane[t >> 3] >> (7 - t % 8)) & 1) << k
        indices.append(index)
    return indices
