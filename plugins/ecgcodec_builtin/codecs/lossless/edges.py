"""The edges of the values' bins, in 64ths of a count (default.md, Bins).

One array holds a table for each lead that has uneven bins. It has the first such bin and their
count. Then, from the bin before those to the one after, come each bin's bend, which is how far its
lower edge is from its even place, and its width. Last is a guide to the bin at each eighth of a
count, which gives it as (guide + place % 8) // 8. The table at 0 is empty.
"""

import numpy as np

from ..simd.lanes import WIDTH, Ints, Longs, bound, peek, poke, step, store

MAX_BINS = 1024
MAX_LEVEL = 31
WIDTH_BITS = 10
"""A bin's width is in the low bits of its entry, below its bend."""
_FIRST, _COUNT, _BEFORE, BENDS_AT = range(4)
EVEN_SIZE = BENDS_AT + 1


def new_edges(leads: int, bins: int) -> Ints:
    """Return room for the tables of `leads` leads with `bins` bins in all."""
    room = (EVEN_SIZE + 2 * WIDTH) * (leads + 1) + bins * (MAX_LEVEL**2 // 8 + 2)
    edges = np.empty(room, np.int32)
    edges[:EVEN_SIZE] = 0, 0, 64, 64
    return edges


@step
def fill_table(edges: Ints, at: int, first: int, unit: int, levels: Longs) -> int:
    """Write the table of bins that are (unit * level) ** 2 wide, and return where it ends."""
    poke(edges, at + _FIRST, first)
    poke(edges, at + _COUNT, len(levels))
    poke(edges, at + _BEFORE, 64)
    eighths, edge = at + EVEN_SIZE + len(levels), 0
    for index in range(len(levels)):
        width = (unit * peek(levels, index)) ** 2
        poke(edges, at + BENDS_AT + index, ((edge - 64 * index) << WIDTH_BITS) + width)
        first_eighth, edge = (edge + 7) >> 3, edge + width
        last_eighth = (edge - 1) >> 3
        for eighth in range(first_eighth, last_eighth + 2, WIDTH):
            store(edges, eighths + eighth, 8 * index)
        if last_eighth >= first_eighth:
            poke(edges, eighths + last_eighth, 8 * index + (-edge & 7))
    poke(edges, at + BENDS_AT + len(levels), ((edge - 64 * len(levels)) << WIDTH_BITS) + 64)
    return eighths + (edge >> 3) + 2 * WIDTH


@step
def lower_edge(edges: Ints, at: int, value: int) -> int:
    """Return where a value's bin starts, by the table at `at`."""
    index = bound(value - peek(edges, at + _FIRST), 0, peek(edges, at + _COUNT))
    bend: int = peek(edges, at + BENDS_AT + index) >> WIDTH_BITS
    return 64 * value + bend


@step
def bin_near(edges: Ints, at: int, place: int) -> int:
    """Return the value whose bin holds `place`, or one near it: where a search starts."""
    first: int = peek(edges, at + _FIRST)
    count = peek(edges, at + _COUNT)
    bend: int = peek(edges, at + BENDS_AT + count) >> WIDTH_BITS
    inside = place - 64 * first
    if inside < 0:
        return place >> 6
    if inside >= 64 * count + bend:
        return (place - bend) >> 6
    guide: int = peek(edges, at + EVEN_SIZE + count + (inside >> 3))
    return first + ((guide + (inside & 7)) >> 3)
