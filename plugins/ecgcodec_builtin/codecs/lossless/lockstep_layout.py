"""Where the lockstep predictor keeps what it knows of each lane, and how that starts.

A lane is one strip of one lead. Eight lanes make a group, whose `state` is a run of vectors. All
lanes share a `window` of their series' latest values: a row for each step, used again in rotation.
"""

import numpy as np

from ecgcodec.toolkit.entropy_kernels import bit_length

from ..simd.lanes import WIDTH, Ints, Longs, bound, loop, peek, poke, quotient
from ..simd.pairs import TWO
from . import leads as columns
from . import rows
from .distribution import RANGE_BITS, TABLE_SIZE
from .edges import BENDS_AT, WIDTH_BITS
from .rows import CLASSES, FLAT_RUN, ROW
from .scale import FIRST_SIZES, FIRST_WEIGHTS, MOST_NOISE

SKEW = WIDTH
"""Steps by which a lane follows the one before, whose values it needs a frame ahead."""
WINDOW_ROWS = 128
ECHO, TEMPLATE, HUM, STEPS, ERRORS, SPREAD, VALUE = range(7)
SERIES = 8

# The vectors of a group. These never change. ORIGIN is the strip's first frame in its lead.
DELAY, LAST, ORIGIN, VALUES, PLANE, TOP, SPARE, CURVE, QUIET, BUSY, NOISE = range(0, 88, WIDTH)
# These say where the table of its bins has the bends, and what stretch those cover.
BENDS, FIRST_BIN, BINS, BINS_END = range(88, 120, WIDTH)
# PATIENCE falls with each frame that repeats the one before, and is negative in a flat run.
LEVEL, ACTIVITY, PATIENCE = range(120, 144, WIDTH)
# What `look_ahead` finds for the current frame.
INVERSE, REACH = range(144, 160, WIDTH)
SPAN = 160
"""Not a vector: the group's first step, the step after its last, its lanes and all their bins."""
SIZES = SPAN + TWO
SCALE_WEIGHTS = SIZES + WIDTH * WIDTH
CLASS_PITCH = WIDTH * WIDTH
WEIGHTS = SCALE_WEIGHTS + (CLASSES + 1) * CLASS_PITCH
"""For every two inputs that some lane uses, a pair of vectors for each class."""
GROUP = WEIGHTS + ROW * CLASSES * WIDTH


def _inputs() -> Ints:
    """Return for each place in a row of weights its series, frames ahead and leads back."""
    inputs = np.zeros((ROW, 3), np.int32)
    newest = (STEPS, -1, 0), (TEMPLATE, 2, 0), (HUM, 0, 0), (STEPS, 1, 1), (TEMPLATE, 1, 1)
    for end, count, (series, ahead, back) in zip(rows.ENDS, rows.MAX_COUNTS, newest, strict=False):
        inputs[end - count : end] = [(series, ahead - age, back) for age in range(count)][::-1]
    inputs[rows.EARLIER_ERRORS :] = [(ERRORS, 0, back) for back in range(WIDTH, 0, -1)]
    return inputs.reshape(-1)


_INPUTS = _inputs()


@loop
def arrange(
    state: Ints,
    offsets: Ints,
    design: Longs,
    table: Longs,
    weights: Ints,
    edges: Ints,
    strip: int,
    pitch: int,
    width: int,
) -> int:
    """Fill the state, and where each input is in the window from a lane's place. Count those."""
    frames, leads = peek(design, columns.FRAMES), len(table)
    lanes, taps = leads * peek(design, columns.STRIPS), 0
    for lane in range(lanes, lanes + -lanes % WIDTH):
        poke(state, (lane >> 3) * GROUP + (lane & 7) + LAST, -1)
    for lane in range(lanes):
        group, number = (lane >> 3) * GROUP, quotient(lane, leads)
        at, rank, origin = group + (lane & 7), lane - number * leads, number * strip
        lead, length = table[rank], bound(frames - origin, 0, strip)
        noise = 1 << peek(lead, columns.HUM_BITS)
        poke(state, at + DELAY, SKEW * rank)
        poke(state, at + LAST, length - 1)
        poke(state, at + ORIGIN, origin)
        poke(state, at + VALUES, peek(lead, columns.NUMBER) * frames + origin)
        poke(state, at + PLANE, 2 * pitch * lane)
        top, bins = (
            peek(lead, columns.TOP) >> peek(lead, columns.RAW_BITS),
            peek(lead, columns.BINS),
        )
        poke(state, at + TOP, top)
        poke(state, at + SPARE, RANGE_BITS - bit_length(top))
        poke(state, at + CURVE, TABLE_SIZE * peek(lead, columns.SHAPE))
        bends = peek(lead, columns.BINS_AT) + BENDS_AT
        poke(state, at + BENDS, bends)
        poke(state, at + FIRST_BIN, peek(lead, columns.FIRST_BIN))
        poke(state, at + BINS, bins)
        poke(state, at + BINS_END, 64 * bins + (peek(edges, bends + bins) >> WIDTH_BITS))
        poke(state, at + QUIET, peek(lead, columns.LIMITS))
        poke(state, at + BUSY, peek(lead, columns.LIMITS + 1))
        poke(state, at + NOISE, noise)
        poke(state, at + LEVEL, 64 * peek(lead, columns.STARTS + number) + 32)
        poke(state, at + PATIENCE, FLAT_RUN - 1)
        for place in range(WIDTH):
            size = peek(FIRST_SIZES, place) * bound(noise, 0, MOST_NOISE)
            poke(state, at + SIZES + place * WIDTH, size)
        first = FIRST_WEIGHTS[bound(rank, 0, 1)]
        for place in range(len(first)):
            poke(state, at + SCALE_WEIGHTS + place * WIDTH, peek(first, place))
        span = group + SPAN
        poke(state, span, min(peek(state, span), SKEW * rank) if lane & 7 else SKEW * rank)
        poke(state, span + 1, max(peek(state, span + 1), SKEW * rank + length + WIDTH))
        poke(state, span + 2, (lane & 7) + 1)
        poke(state, span + 3, peek(state, span + 3) + bins)
    for turn in range(ROW):
        # The lead's own newest step is the last input to be known, so it comes last.
        place, used = (turn + rows.TEMPLATE) % ROW, 0
        first_weight = WEIGHTS + (taps >> 1) * CLASSES * TWO + (taps & 1) * WIDTH
        for lane in range(lanes):
            at = (lane >> 3) * GROUP + (lane & 7) + first_weight
            for kind in range(CLASSES):
                weight = peek(weights[lane % leads], kind * ROW + place)
                poke(state, at + kind * TWO, weight)
                used |= weight
        back = peek(_INPUTS, 3 * place + 2)
        row = peek(_INPUTS, 3 * place + 1) - SKEW * back
        poke(offsets, taps, (row * SERIES + peek(_INPUTS, 3 * place)) * width - back)
        taps += used != 0
    return taps + (taps & 1)
