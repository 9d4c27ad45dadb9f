"""The predicted leads of a block: their stored settings, and the state they share."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ecgcodec.errors import DamagedError

from . import planes, rows
from .beats import Beats
from .distribution import SHAPES, TABLES
from .fields import FieldReader, FieldWriter
from .lanes import WIDTH, Ints, Longs
from .planes import MARGIN, MIN_LAG, RING
from .predictor import code_lead
from .regression import MAX_SHIFT, MAX_WEIGHT
from .rows import CLASSES, EVEN_BINS, MAX_BINS, MAX_LEVEL, ROW, Bins

INDEX_BITS = 24
MAX_COUNTS = (rows.OWN_STEPS, 8, 8, 8, 8, RING)
"""Of inputs: own steps, template, hum, the earlier lead's steps and template, earlier errors."""


@dataclass(frozen=True)
class Design:
    """What all predicted leads of a block have in common."""

    counts: tuple[int, ...]
    hum_period: int
    hum_rate: int

    def write(self, fields: FieldWriter) -> None:
        fields.put("design", [*self.counts, self.hum_rate, self.hum_period - MIN_LAG])

    @classmethod
    def read(cls, fields: FieldReader) -> "Design":
        *counts, hum_rate, hum_period = fields.record("design", *MAX_COUNTS, 6, 1 << 16)
        return cls(tuple(counts), hum_period + MIN_LAG, hum_rate)

    def counts_at(self, rank: int) -> tuple[int, ...]:
        """Return the counts of inputs for a lead that has `rank` predicted leads before it."""
        own, template, hum, steps, templates, errors = self.counts
        if not rank:
            return own, template, hum, 0, 0, 0
        return own, template, hum, steps, templates, min(errors, rank)


@cache
def _places(counts: tuple[int, ...]) -> Longs:
    """Return where the stored weights go in a row of the model."""
    starts = (rows.TEMPLATE, rows.HUM, rows.EARLIER_STEPS, rows.EARLIER_TEMPLATE)
    ends = (rows.OWN_STEPS, *(start + WIDTH for start in starts), rows.RING + counts[-1])
    groups = [np.arange(end - count, end) for end, count in zip(ends, counts, strict=True)]
    return np.concatenate([*groups[1:], groups[0]])


@dataclass
class Lead:
    """The settings of one predicted lead. `weights` has a shift and weights for each class."""

    raw_bits: int
    start: int
    hum_bits: int
    shape: int
    bins: Bins = EVEN_BINS
    limits: list[int] = field(default_factory=list)
    weights: list[tuple[int, Longs]] = field(default_factory=list)


def write_leads(leads: list[Lead], fields: FieldWriter) -> bytes:
    """Write the settings to `fields`, and return the section of weights."""
    small = [(each.raw_bits, each.shape, len(each.limits), each.hum_bits) for each in leads]
    fields.put("lead", [number for column in zip(*small, strict=True) for number in column])
    sizes = [(each.start, len(each.bins.levels), *each.limits) for each in leads]
    fields.put("size", [number for numbers in sizes for number in numbers])
    for lead in leads:
        if len(lead.bins.levels):
            fields.put("size", [lead.bins.first, lead.bins.unit])
            fields.put_periodic("level", lead.bins.levels)
    weights = FieldWriter()
    weights.put("shift", [shift for lead in leads for shift, _ in lead.weights])
    weights.put("weight", np.concatenate([row[::-1] for lead in leads for _, row in lead.weights]))
    return weights.finish()


def read_leads(fields: FieldReader, data: bytes, design: Design, tops: list[int]) -> list[Lead]:
    """Read what `write_leads` wrote, for leads whose indices reach `tops`."""
    count = len(tops)
    highs = [high for high in (31, SHAPES - 1, CLASSES - 1, 20) for _ in tops]
    small = fields.record("lead", *highs)
    splits = small[2 * count : 3 * count]
    sizes = iter(fields.numbers("size", 2 * count + sum(splits), 0, (1 << INDEX_BITS) - 1))
    weights = FieldReader(data)
    shifts = iter(weights.numbers("shift", count + sum(splits), 0, MAX_SHIFT))
    inputs = [sum(design.counts_at(rank)) for rank in range(count)]
    wanted = sum(size * (1 + more) for size, more in zip(inputs, splits, strict=True))
    values = weights.array("weight", wanted, -MAX_WEIGHT, MAX_WEIGHT)
    leads = []
    for rank, top in enumerate(tops):
        raw_bits, shape, _, hum_bits = small[rank::count]
        top, start, bins = top >> raw_bits, next(sizes), next(sizes)
        if top >> INDEX_BITS or start > top or bins > MAX_BINS:
            raise DamagedError("a predicted lead's settings are out of range")
        lead = Lead(raw_bits, start, hum_bits, shape)
        lead.limits = [next(sizes) for _ in range(splits[rank])]
        if bins:
            first, unit = fields.record("size", top, MAX_LEVEL)
            levels = fields.periodic("level", bins, 0, MAX_LEVEL // max(unit, 1))
            lead.bins = Bins(first, unit, levels)
        for _ in range(splits[rank] + 1):
            lead.weights.append((next(shifts), values[: inputs[rank]][::-1]))
            values = values[inputs[rank] :]
        leads.append(lead)
    return leads


class Tape:
    """The series that a block's predicted leads are coded from, one lead after another.

    For each lead: `start`, `code`, and `keep` if it is stored as a predicted lead.
    """

    def __init__(self, design: Design, beats: Beats, leads: int, frames: int) -> None:
        self.design, self.rank = design, 0
        self.planes, self._common = planes.new_tape(
            frames, leads, design.hum_period, design.hum_rate
        )
        self.pitch = self._common[planes.PITCH]
        self.guide = beats.guide(frames)
        self._leads = leads
        self._scale_weights = rows.FIRST_SCALE_WEIGHTS[0]

    def start(self, lead: Lead, top: int) -> None:
        """Make the setup and the bins of the next lead, whose indices reach `top`."""
        top >>= lead.raw_bits
        own = [1 << lead.hum_bits, top, top.bit_length(), lead.start, lead.bins.first]
        self.setup = np.array(
            [*self._common, *own, len(lead.bins.levels), self.rank, 0, 0, 0], np.int32
        )
        self.model = rows.new_model(lead.bins)

    def code(
        self, lead: Lead, values: Ints, coder: Longs, words: Ints, network: Ints | None
    ) -> None:
        """Write the lead's values, or read them. The network learns, so pass a fresh one."""
        self.setup[planes.FITTED :] = [len(lead.weights), *lead.limits, 1 << 30, 1 << 30][:3]
        rows.scale_weights(self.model)[:] = self._scale_weights
        places = _places(self.design.counts_at(self.rank))
        for row, (shift, weights) in enumerate(lead.weights):
            self.model[row * ROW :][places] = weights << shift
        table = TABLES[lead.shape]
        code_lead(
            values, self.planes, self.setup, self.guide, self.model, table, coder, words, network
        )

    def keep(self) -> None:
        """Let later leads be predicted from the one just coded."""
        first = rows.FIRST_SCALE_WEIGHTS[1]
        self._scale_weights = rows.scale_weights(self.model) if self.rank else first
        self.rank += 1
        if self.rank < self._leads:
            planes.close_lead(self.planes, self.setup)

    def runs(self) -> Ints:
        """Return where the next lead's inputs and target are, for `regression.accumulate`."""
        own, template, hum, steps, templates, errors = self.design.counts_at(self.rank)
        runs = []
        for plane, end, count in (
            (planes.TEMPLATE, 3, template),
            (planes.HUM, 1, hum),
            (planes.EARLIER_STEPS, 2, steps),
            (planes.EARLIER_TEMPLATE, 2, templates),
        ):
            runs += [plane * self.pitch + MARGIN + end - count, 1, count] if count else []
        if errors:
            runs += [
                planes.RING_PLANE * self.pitch + MARGIN,
                self._common[planes.RING_PITCH],
                errors,
            ]
        for left in range(own + 1, 0, -WIDTH):
            runs += [MARGIN + 1 - left, 1, min(left, WIDTH)]
        return np.array(runs, np.int32)
