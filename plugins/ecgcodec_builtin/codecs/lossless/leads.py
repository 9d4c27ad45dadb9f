"""The predicted leads of a block: their stored settings, and the state they share."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from . import planes, rows
from .beats import Beats
from .distribution import SHAPES, TABLES
from .fields import FieldReader, FieldWriter, best_period
from .lanes import WIDTH, Ints, Longs
from .planes import MARGIN, MIN_LAG, RING
from .predictor import code_lead
from .regression import MAX_WEIGHT
from .rows import CLASSES, MAX_BINS, MAX_LEVEL, ROW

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
        ranges = [(0, most) for most in (*MAX_COUNTS, 6, 1 << 16)]
        *counts, hum_rate, hum_period = fields.numbers("design", *ranges)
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
    first_bin: int
    unit: int
    levels: Longs
    shape: int = 2
    limits: list[int] = field(default_factory=list)
    weights: list[tuple[int, Longs]] = field(default_factory=list)

    def write(self, fields: FieldWriter, weights: FieldWriter) -> None:
        fields.put("lead", [self.raw_bits, self.shape, len(self.limits), self.hum_bits])
        fields.put("size", [self.start, len(self.levels), *self.limits])
        if len(self.levels):
            fields.put("size", [self.first_bin, self.unit])
            fields.put_periodic("level", self.levels, best_period(self.levels))
        weights.put("shift", [shift for shift, _ in self.weights])
        for _, values in self.weights:
            weights.put("weight", values[::-1])

    @classmethod
    def read(cls, fields: FieldReader, weights: FieldReader, top: int, inputs: int) -> "Lead":
        raw = (max(0, top.bit_length() - INDEX_BITS), 31)
        raw_bits, shape, splits, hum_bits = fields.numbers(
            "lead", raw, (0, SHAPES - 1), (0, CLASSES - 1), (0, 20)
        )
        value = (0, top >> raw_bits)
        start, bins, *limits = fields.numbers(
            "size", value, (0, MAX_BINS), *[(0, 1 << 24)] * splits
        )
        lead = cls(raw_bits, start, hum_bits, 0, 1, np.zeros(0, np.int64), shape, limits)
        if bins:
            lead.first_bin, lead.unit = fields.numbers("size", value, (1, MAX_LEVEL))
            lead.levels = fields.periodic("level", bins, 0, MAX_LEVEL // lead.unit)
        for shift in weights.numbers("shift", *[(0, 15)] * (splits + 1)):
            most = MAX_WEIGHT >> shift
            lead.weights.append((shift, weights.array("weight", inputs, -most, most)[::-1]))
        return lead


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
        own = [1 << lead.hum_bits, top, top.bit_length(), lead.start, lead.first_bin]
        self.setup = np.array([*self._common, *own, len(lead.levels), self.rank, 0, 0, 0], np.int32)
        self.model = rows.new_model(lead.levels * lead.unit)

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
