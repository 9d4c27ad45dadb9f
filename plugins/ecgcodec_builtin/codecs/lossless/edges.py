"""The edges of the values' bins, in 64ths of a count (default.md, Bins).

One array holds a table for each lead that has uneven bins: its first such bin, their count, how
far each edge is from its even place, and the bin at each eighth of a count. The one at 0 is empty.
"""

import numpy as np

from .lanes import WIDTH, Ints, Longs, bound, peek, poke, step, store

MAX_BINS = 1024
MAX_LEVEL = 31
_FIRST, _COUNT, BENDS_AT = range(3)
EVEN_SIZE = BENDS_AT + 1


def new_edges(leads: int, bins: int) -> Ints:
    """Return room for the tables of `leads` leads with `bins` bins in all."""
    room = (EVEN_SIZE + 2 * WIDTH) * (leads + 1) + bins * (MAX_LEVEL**2 // 8 + 2)
    edges = np.empty(room, np.int32)
    edges[:EVEN_SIZE] = 0
    return edges


@step
def fill_table(edges: Ints, at: int, first: int, unit: int, levels: Longs) -> int:
    """Write the table of bins that are (unit * level) ** 2 wide, and return where it ends."""
    poke(edges, at + _FIRST, first)
    poke(edges, at + _COUNT, len(levels))
    poke(edges, at + BENDS_AT, 0)
    eighths, edge = at + EVEN_SIZE + len(levels), 0
    for index in range(len(levels)):
        place = (edge + 3) >> 3
        edge += (unit * peek(levels, index)) ** 2
        poke(edges, at + BENDS_AT + index + 1, edge - 64 * (index + 1))
        while 8 * place < edge + 8:
            store(edges, eighths + place, index)
            place += WIDTH
    return eighths + (edge >> 3) + 2 * WIDTH


@step
def lower_edge(edges: Ints, at: int, value: int) -> int:
    """Return where a value's bin starts, by the table at `at`."""
    index = bound(value - peek(edges, at + _FIRST), 0, peek(edges, at + _COUNT))
    bend: int = peek(edges, at + BENDS_AT + index)
    return 64 * value + bend


@step
def bin_near(edges: Ints, at: int, place: int) -> int:
    """Return the value whose bin holds `place`, or one near it: where a search starts."""
    first: int = peek(edges, at + _FIRST)
    count = peek(edges, at + _COUNT)
    bend: int = peek(edges, at + BENDS_AT + count)
    inside = place - 64 * first
    if inside < 0:
        return place >> 6
    if inside >= 64 * count + bend:
        return (place - bend) >> 6
    found: int = peek(edges, at + EVEN_SIZE + count + (inside >> 3))
    return first + found
