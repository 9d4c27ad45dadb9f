"""The loop over a lead's samples, which is both encoder and decoder (default.md, Samples)."""

import numpy as np

from . import planes
from .distribution import (
    CURVES,
    ESCAPE,
    FAR,
    KNOTS,
    QUANTILE_BITS,
    QUANTILES,
    RANGE_BITS,
    cumulative,
)
from .lanes import (
    WIDTH,
    Ints,
    Longs,
    bound,
    clip,
    load,
    loop,
    pack,
    peek,
    poke,
    quotient,
    step,
    store,
    total,
)
from .planes import ERROR_LIMIT, MARGIN, STEP_LIMIT, advance, next_activity
from .rans import DECODING, POSITION, SLOT_MASK, STATE, code_slots

WEIGHT_BITS = 11
CLASSES = 3
"""Quiet, middling and busy frames have their own weights. Flat ones, class 3, have none."""
FLAT_RUN = 24
MAX_BINS = 1024

# A class's row in `model`: weights in the order of the tape, then the weights of the scale.
GROUP_ENDS = (18, 32, 40, 48, 56)
RING_START, SCALE_WEIGHTS, ROW = 56, 64, 72
# After the rows: how far each bin's edge is from its place, then the bin at each eighth of a count.
BENDS = (CLASSES + 1) * ROW
_BIN_AT = BENDS + MAX_BINS + 1
MAX_LEVEL = 31
_FIRST_SCALE_WEIGHTS = np.array([0, 100, 250, 200, 200, 100, 30, 10], np.int32) << 10
_CURVES, _QUANTILES = CURVES.reshape(-1), QUANTILES.reshape(-1)


def new_model(levels: Longs) -> Ints:
    """Return a model without weights for a lead whose bins are `levels` squared wide."""
    model = np.empty(_BIN_AT + len(levels) * (MAX_LEVEL**2 // 8 + 1) + 2 * WIDTH, np.int32)
    model[: BENDS + 1] = 0
    model[BENDS + 1 : BENDS + 1 + len(levels)] = (levels * levels - 64).cumsum()
    return model


@step
def lower_edge(model: Ints, value: int, first_bin: int, bins: int) -> int:
    """Return where a value's bin starts, in 64ths of a count."""
    bend: int = peek(model, BENDS + bound(value - first_bin, 0, bins))
    return 64 * value + bend


@step
def _bin_near(model: Ints, place: int, first_bin: int, bins: int) -> int:
    """Return the value whose bin holds `place`, or one near it."""
    bend: int = peek(model, BENDS + bins)
    inside = place - 64 * first_bin
    if inside < 0:
        return place >> 6
    if inside >= 64 * bins + bend:
        return (place - bend) >> 6
    found: int = peek(model, _BIN_AT + (inside >> 3))
    return found


@loop
def code_lead(
    values: Ints, tape: Ints, setup: Ints, guide: Ints, model: Ints, coder: Longs, words: Ints
) -> None:
    """Write `values` to the coder, or fill them from it. They are 0 to `setup[TOP]`."""
    frames, pitch = peek(setup, planes.FRAMES), peek(setup, planes.PITCH)
    top, shape = peek(setup, planes.TOP), peek(setup, planes.SHAPE)
    first_bin, bins = peek(setup, planes.BINS_START), peek(setup, planes.BINS)
    quiet, busy = peek(setup, planes.QUIET), peek(setup, planes.BUSY)
    ring_pitch = peek(setup, planes.RING_PITCH)
    state, position, decoding = peek(coder, STATE), peek(coder, POSITION), peek(coder, DECODING)
    spare_bits = 0
    while spare_bits < RANGE_BITS and not top >> (RANGE_BITS - 1 - spare_bits):
        spare_bits += 1
    for index in range(bins):
        end = lower_edge(model, index + 1, 0, bins) + 7
        for place in range((lower_edge(model, index, 0, bins) + 3) >> 3, (end >> 3) + 1, WIDTH):
            store(model, _BIN_AT + place, first_bin + index)
    for row in range(0, BENDS, ROW):
        store(model, row + SCALE_WEIGHTS, load(_FIRST_SCALE_WEIGHTS, 0))

    level = 64 * peek(setup, planes.START) + 32
    change = older_change = activity = run = error = rate = 0
    sizes = pack(0, 8192, 8192, 8192, 0, 0, 0, 0)
    advance(tape, setup, guide, -WIDTH)
    for frame in range(frames):
        if not frame & (WIDTH - 1):
            advance(tape, setup, guide, frame)
            rate = 2 + quotient(16384, frame + 1024)
        at = MARGIN + frame
        ahead = planes.TEMPLATE * pitch + at
        activity = next_activity(activity, change, peek(tape, ahead + 3))
        row = ROW * (CLASSES if run >= FLAT_RUN else (activity > quiet) + (activity > busy))

        # The last two steps stay scalars: loading them as lanes would wait for their stores.
        terms = load(tape, at - 18) * load(model, row) + load(tape, at - 10) * load(model, row + 8)
        terms = terms + load(tape, ahead - 5) * load(model, row + 24)
        terms = terms + load(tape, planes.HUM * pitch + at - 7) * load(model, row + 32)
        terms = terms + load(tape, planes.EARLIER_STEPS * pitch + at - 6) * load(model, row + 40)
        terms = terms + load(tape, planes.EARLIER_TEMPLATE * pitch + at - 6) * load(model, row + 48)
        ring = planes.RING_PLANE * pitch + MARGIN + frame * ring_pitch
        terms = terms + load(tape, ring) * load(model, row + RING_START)
        recent = older_change * peek(model, row + 16) + change * peek(model, row + 17)
        wrapped = ((total(terms) + recent + (1 << 31)) & 0xFFFFFFFF) - (1 << 31)
        centre = level + ((wrapped + 256) >> 9)

        size = abs(error)
        echo = peek(tape, planes.ECHO * pitch + at)
        spread = peek(tape, planes.EARLIER_SPREAD * pitch + at)
        latest = pack(8, size, size, size, echo, spread, abs(change), abs(peek(tape, ahead + 1)))
        latest = clip(latest, 0, ERROR_LIMIT) << 8
        sizes = sizes + ((latest - sizes) >> pack(0, 2, 4, 7, 0, 0, 1, 1))
        scale_weights = load(model, row + SCALE_WEIGHTS)
        scale = bound(total((sizes >> 6) * (scale_weights >> 10)) >> 8, 8, 1 << 20)
        inverse = quotient(1 << 32, scale)

        slot = state & SLOT_MASK
        if decoding:
            quantile = peek(_QUANTILES, (shape << QUANTILE_BITS) + (slot >> 12))
            place = centre + ((quantile * scale) >> 12)
            value = bound(_bin_near(model, place, first_bin, bins) if bins else place >> 6, 0, top)
        else:
            value = peek(values, frame)
        low, high, reach = 0, top, 1
        while True:
            start, end = 64 * value, 64 * value + 64
            if bins:
                start = lower_edge(model, value, first_bin, bins)
                end = lower_edge(model, value + 1, first_bin, bins)
            below = cumulative(_CURVES, shape * KNOTS, start - centre if value else -FAR, inverse)
            above = cumulative(
                _CURVES, shape * KNOTS, end - centre if value < top else FAR, inverse
            )
            first, last = below >> 36, above >> 36
            if first <= slot < last or not decoding or slot >= ESCAPE:
                break
            if slot < first:
                high = value - 1
                value = bound(value - reach, (low + high) >> 1, high)
            else:
                low = value + 1
                value = bound(value + reach, low, (low + high + 1) >> 1)
            reach *= 2

        if slot >= ESCAPE or first == last:
            state, position = code_slots(words, decoding, state, position, ESCAPE, 4096)
            if decoding:
                value = (state & SLOT_MASK) >> spare_bits
            first, last = value << spare_bits, (value + 1) << spare_bits
            start = lower_edge(model, value, first_bin, bins)
            end = lower_edge(model, value + 1, first_bin, bins)
            pull = 1024
        else:
            moment = (below & 0xFFFFFFFF) - (above & 0xFFFFFFFF)
            pull = bound(quotient(16 * moment, last - first), -256, 1024)
        state, position = code_slots(words, decoding, state, position, first, last - first)
        poke(values, frame, value)

        # `pull` is the slope of the log likelihood in the log of the scale, in 256ths.
        push = clip(sizes >> 6, 0, 2 * scale) * ((pull * rate * inverse) >> 20)
        scale_weights = scale_weights + ((push + 512) >> 10)
        floor = pack(-(1 << 20), 0, 0, 0, 0, 0, 0, 0)
        store(model, row + SCALE_WEIGHTS, clip(scale_weights, floor, (1 << 21) - 1))
        middle = (start + end) >> 1
        run = (run + 1) * (middle == level)
        older_change, change = change, bound((middle - level + 2) >> 2, -STEP_LIMIT, STEP_LIMIT)
        error = bound((middle - centre + 2) >> 2, -ERROR_LIMIT, ERROR_LIMIT)
        level = middle
        poke(tape, at, change)
        poke(tape, planes.ERRORS * pitch + at, error)
    poke(coder, STATE, state)
    poke(coder, POSITION, position)
