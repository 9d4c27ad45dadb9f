"""Write or read a value in each of eight lanes (default.md, Samples, steps 4 and 5).

A vector that stands for a condition is negative where that holds.
"""

from ..simd.lanes import (
    Ints,
    Lanes,
    Longs,
    any_negative,
    choose,
    clip,
    gather,
    load,
    narrow,
    peek,
    quotients,
    rarely,
    step,
    store,
    widen,
)
from . import lockstep_layout as at
from .distribution import END, ESCAPE, INVERSES, MOMENTS, QUANTILES, RANGE_BITS, WIDE_SCALE
from .edges import WIDTH_BITS
from .rans import FLOOR, SLOT_MASK


@step
def look_ahead(
    state: Ints,
    group: int,
    scale: Lanes,
    curves: Ints,
    states: Longs,
    column: int,
    decoding: bool,
) -> Lanes:
    """Finish step 3 and return the scales, cut to twelve bits. Note what needs no centre.

    Looking up takes long, and the processor can sum the centre meanwhile. The results go to the
    state because the compiler would otherwise put the work off until they are used.
    """
    cut = choose(scale - WIDE_SCALE, 0, choose(scale - 16 * WIDE_SCALE, 4, 8))
    if decoding:
        table = load(state, group + at.CURVE) + QUANTILES
        quantile = gather(curves, table + ((narrow(load(states, column)) & SLOT_MASK) >> 12))
        store(state, group + at.REACH, quantile * (scale >> cut) >> (cut * -1 + 12))
    store(state, group + at.INVERSE, gather(curves, (scale >> cut) + INVERSES) >> cut)
    return scale >> cut << cut


@step
def code_values(
    state: Ints,
    group: int,
    idle: Lanes,
    value: Lanes,
    centre: Lanes,
    scale: Lanes,
    inverse: Lanes,
    curves: Ints,
    edges: Ints,
    states: Longs,
    positions: Ints,
    column: int,
    words: Ints,
    symbol: int,
    width: int,
    decoding: bool,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the values, the middles of their bins, and the bins' edges as places on the curve.

    A decoder's streams start at `column`. An encoder's symbols go to the words at `symbol`.
    """
    top, curve = load(state, group + at.TOP), load(state, group + at.CURVE)
    slot = low = top * 0
    if decoding:
        slot = narrow(load(states, column)) & SLOT_MASK
        # This first guess is nearly always right.
        value = _bin_near(state, group, edges, centre + load(state, group + at.REACH))
    escaped = choose(idle, 0, low + (ESCAPE - 1) - slot)
    if rarely(any_negative(escaped)):
        _consume(states, positions, column, words, escaped, low + ESCAPE, low + 4096)
        raw = (narrow(load(states, column)) & SLOT_MASK) >> load(state, group + at.SPARE)
        value = choose(escaped, raw, value)

    high, reach = top, 1
    while True:
        value = clip(value, low, high)
        start, end = value << 6, (value << 6) + 64
        if peek(state, group + at.SPAN + 3):
            entry = _bin_entry(state, group, edges, value)
            start = start + (entry >> WIDTH_BITS)
            end = start + (entry & ((1 << WIDTH_BITS) - 1))
        below, above = (
            _locate(start - centre, scale, inverse),
            _locate(end - centre, scale, inverse),
        )
        first, last = _look_up(curves, curve, scale, below, above)
        first, last = choose(value - 1, 0, first), choose(value - top, last, ESCAPE)
        less, more = (
            choose(idle | escaped, 0, slot - first),
            choose(idle | escaped, 0, last - 1 - slot),
        )
        if not decoding or not rarely(any_negative(less | more)):
            break
        low, high = choose(more, value + 1, low), choose(less, value - 1, high)
        down, up = (
            clip(value - reach, (low + high) >> 1, high),
            clip(value + reach, low, (low + high + 1) >> 1),
        )
        value, reach = choose(less, down, choose(more, up, value)), min(2 * reach, 1 << RANGE_BITS)

    spare, slots = load(state, group + at.SPARE), last - first
    escaped = escaped if decoding else slots - 1
    first = choose(escaped, value << spare, first)
    slots = choose(escaped, (top * 0 + (1 if decoding else -1)) << spare, slots)
    if decoding:
        _consume(states, positions, column, words, choose(idle, 0, -1), first, slots)
    else:
        store(words, symbol, first)
        store(words, symbol + width, choose(idle, 0, slots))
    return value, start + ((end - start) >> 1), below, above


@step
def lessons(
    state: Ints,
    group: int,
    frame: Lanes,
    scale: Lanes,
    inverse: Lanes,
    below: Lanes,
    above: Lanes,
    curves: Ints,
) -> Lanes:
    """Return how far the bins from `below` to `above` push the scale weights."""
    curve = load(state, group + at.CURVE)
    first, last = _look_up(curves, curve, scale, below, above)
    lower, upper = _look_up(curves, curve + MOMENTS, scale, below, above)
    # The slope of the log likelihood in the log of the scale, in 128ths.
    pull = clip(quotients((lower - upper) << 7, clip(last - first, 1, ESCAPE)), -128, 512)
    rate = ((frame * 0 + 8) >> clip(frame >> 10, 0, 4)) + 3
    return _product(choose(last - first - 1, 512, pull) * rate, inverse, 18)


@step
def _product(left: Lanes, right: Lanes, shift: int) -> Lanes:
    return narrow((widen(left) * widen(right)) >> shift)


@step
def _locate(distance: Lanes, scale: Lanes, inverse: Lanes) -> Lanes:
    # Twice the curve's reach is beyond it however the inverse was rounded, and cannot overflow.
    distance = clip(distance, scale * -8, scale * 8)
    # The product has 35 bits. Two narrow ones are quicker than a wide one, and as exact.
    product = distance * (inverse >> 8) + (distance * (inverse & 255) >> 8)
    return clip((product >> 9) + 65536, 0, END)


@step
def _look_up(
    curves: Ints, curve: Lanes, scale: Lanes, below: Lanes, above: Lanes
) -> tuple[Lanes, Lanes]:
    """Read a table at two places: between its knots where the scale is wide."""
    lower, upper = curve + (below >> 4), curve + (above >> 4)
    first, last = gather(curves, lower), gather(curves, upper)
    wide = scale * -1 + (WIDE_SCALE - 1)
    if any_negative(wide):
        fine = choose(wide, 15, 0)
        first = first + (((gather(curves, lower + 1) - first) * (below & fine)) >> 4)
        last = last + (((gather(curves, upper + 1) - last) * (above & fine)) >> 4)
    return first, last


@step
def _bin_entry(state: Ints, group: int, edges: Ints, value: Lanes) -> Lanes:
    index = clip(value - load(state, group + at.FIRST_BIN), -1, load(state, group + at.BINS))
    return gather(edges, load(state, group + at.BENDS) + index)


@step
def _bin_near(state: Ints, group: int, edges: Ints, place: Lanes) -> Lanes:
    """Return the values whose bins hold `place`, or ones near them."""
    if not peek(state, group + at.SPAN + 3):
        return place >> 6
    first, bins = load(state, group + at.FIRST_BIN), load(state, group + at.BINS)
    inside, end = place - (first << 6), load(state, group + at.BINS_END)
    guides = load(state, group + at.BENDS) + bins + 1
    found = (gather(edges, guides + (clip(inside, 0, end) >> 3)) + (inside & 7)) >> 3
    return choose(
        inside, place >> 6, first + choose(inside - end, found, bins + ((inside - end) >> 6))
    )


@step
def _consume(
    states: Longs,
    positions: Ints,
    column: int,
    words: Ints,
    wanted: Lanes,
    first: Lanes,
    slots: Lanes,
) -> None:
    """Take the symbol that owns these slots from the streams that are `wanted`."""
    before, position = load(states, column), load(positions, column)
    word = widen(gather(words, clip(position, 0, len(words) - 1))) & 0xFFFFFFFF
    after = widen(slots) * (before >> RANGE_BITS) + (before & SLOT_MASK) - widen(first)
    after = choose(widen(wanted), after, before)
    store(states, column, choose(after - FLOOR, (after << 32) | word, after))
    store(positions, column, position - narrow((after - FLOOR) >> 63))
