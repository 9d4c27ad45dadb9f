"""The settings of a block's predicted leads, and their fields (default.md, Sections)."""

from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit.entropy_kernels import Coder, Stream
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import WIDTH, Ints, Longs, bound, loop, peek, poke
from .distribution import SHAPES
from .edges import EVEN_SIZE, MAX_BINS, MAX_LEVEL, fill_table, new_edges
from .fields import DESIGN, LEAD, LEVEL, SIZE, code_field, code_periodic, for_kernels
from .planes import MIN_LAG
from .rows import CLASSES, ENDS, MAX_COUNTS, MAX_SHIFT, MAX_WEIGHT, ROW

INDEX_BITS = 24
MAX_RAW_BITS = 31
MAX_STRIPS = 16
LEAST_STRIP = 256
"""Frames. With fewer, rounding up to whole chunks could leave the last strip empty."""

# The design starts with the count of inputs in each group of a row.
GROUPS = len(ENDS)
HUM_RATE, HUM_PERIOD, STRIPS, FRAMES = range(GROUPS, GROUPS + 4)

# The columns of the table. NUMBER is the lead's in the block, and TOP that of its lattice.
RAW_BITS, SHAPE, SPLITS, HUM_BITS, NUMBER, TOP, BINS, FIRST_BIN, UNIT, PERIOD, BINS_AT = range(11)
LIMITS = BINS_AT + 1
SHIFTS = LIMITS + CLASSES - 1
STARTS = SHIFTS + CLASSES
_HIGHS = np.array([MAX_RAW_BITS, SHAPES - 1, CLASSES - 1, 20])
_SHIFT, _WEIGHT = range(2)


class Leads(NamedTuple):
    """What all predicted leads have in common, and then a row for each."""

    design: Longs
    table: Longs
    levels: Longs
    weights: Ints

    @classmethod
    def blank(cls, numbers: list[int], tops: list[int], frames: int) -> "Leads":
        count = len(numbers)
        design = np.zeros(FRAMES + 1, np.int64)
        design[FRAMES] = frames
        table = np.zeros((count, STARTS + MAX_STRIPS), np.int64)
        table[:, NUMBER], table[:, TOP] = numbers, tops
        levels = np.empty((count, MAX_BINS), np.int64)
        return cls(design, table, levels, np.zeros((count, CLASSES * ROW), np.int32))

    def code(self, parameters: Fields, weights: Fields, most_strips: int) -> None:
        """Write the settings to the two sections, or read them."""
        coder = for_kernels(parameters)
        _code_parameters(*coder, self.design, self.table, self.levels, most_strips)
        coder = for_kernels(weights)
        _code_weights(*coder, self.design, self.table, self.weights)

    def edges(self) -> Ints:
        """Return the tables of all leads' bins, and note in BINS_AT where each is."""
        edges = new_edges(len(self.table), sum(self.table[:, BINS].tolist()))
        _fill_edges(edges, self.table, self.levels)
        return edges


def strip_frames(frames: int, strips: int) -> int:
    """Return the length of every strip but the last."""
    return -(-frames // (strips * WIDTH)) * WIDTH


@loop
def _code_parameters(
    coder: Coder,
    stream: Stream,
    models: Longs,
    design: Longs,
    table: Longs,
    levels: Longs,
    most_strips: int,
) -> None:
    most_strips = bound(peek(design, FRAMES) // LEAST_STRIP, 1, most_strips)
    for at in range(FRAMES):
        least = 2 if at == HUM_RATE else MIN_LAG if at == HUM_PERIOD else 1 if at == STRIPS else 0
        more = 4 if at == HUM_RATE else 1 << 16 if at == HUM_PERIOD else most_strips - 1
        more = peek(MAX_COUNTS, at) if at < GROUPS else more
        value = code_field(coder, stream, models, DESIGN, peek(design, at) - least, 0, more)
        poke(design, at, least + value)
    for column in range(len(_HIGHS)):
        for rank in range(len(table)):
            lead, most = table[rank], peek(_HIGHS, column)
            poke(lead, column, code_field(coder, stream, models, LEAD, peek(lead, column), 0, most))
    for rank in range(len(table)):
        lead, limit, most = table[rank], 0, (1 << INDEX_BITS) - 1
        high = peek(lead, TOP) >> peek(lead, RAW_BITS)
        if high > most:
            raise DamagedError("a predicted lead's values are too wide")
        for at in range(STARTS, STARTS + peek(design, STRIPS)):
            poke(lead, at, code_field(coder, stream, models, SIZE, peek(lead, at), 0, high))
        poke(lead, BINS, code_field(coder, stream, models, SIZE, peek(lead, BINS), 0, MAX_BINS))
        for at in range(LIMITS, SHIFTS):
            fitted = at < LIMITS + peek(lead, SPLITS)
            if fitted:
                limit = code_field(coder, stream, models, SIZE, peek(lead, at), limit, most)
            poke(lead, at, limit if fitted else most)
    for rank in range(len(table)):
        lead = table[rank]
        bins = peek(lead, BINS)
        if bins:
            high = peek(lead, TOP) >> peek(lead, RAW_BITS)
            first = code_field(coder, stream, models, SIZE, peek(lead, FIRST_BIN), 0, high)
            unit = code_field(coder, stream, models, SIZE, peek(lead, UNIT), 0, MAX_LEVEL)
            poke(lead, FIRST_BIN, first)
            poke(lead, UNIT, unit)
            most, period = MAX_LEVEL // bound(unit, 1, MAX_LEVEL), peek(lead, PERIOD)
            code_periodic(coder, stream, models, LEVEL, levels[rank][:bins], period, 0, most)


@loop
def _code_weights(
    coder: Coder, stream: Stream, models: Longs, design: Longs, table: Longs, weights: Ints
) -> None:
    for rank in range(len(table)):
        lead = table[rank]
        for at in range(SHIFTS, SHIFTS + peek(lead, SPLITS) + 1):
            poke(lead, at, code_field(coder, stream, models, _SHIFT, peek(lead, at), 0, MAX_SHIFT))
    for rank in range(len(table)):
        lead, rows = table[rank], weights[rank]
        for row in range(peek(lead, SPLITS) + 1):
            shift = peek(lead, SHIFTS + row)
            for turn in range(GROUPS):
                group = -turn % GROUPS
                count = peek(design, group) if rank or group < GROUPS // 2 else 0
                count = bound(count, 0, rank) if group == GROUPS - 1 else count
                newest = row * ROW + peek(ENDS, group) - 1
                for at in range(newest, newest - count, -1):
                    field = peek(rows, at) >> shift
                    field = code_field(
                        coder, stream, models, _WEIGHT, field, -MAX_WEIGHT, MAX_WEIGHT
                    )
                    poke(rows, at, field << shift)


@loop
def _fill_edges(edges: Ints, table: Longs, levels: Longs) -> None:
    at = EVEN_SIZE
    for rank in range(len(table)):
        lead = table[rank]
        bins = peek(lead, BINS)
        if bins:
            poke(lead, BINS_AT, at)
            at = fill_table(edges, at, peek(lead, FIRST_BIN), peek(lead, UNIT), levels[rank][:bins])
