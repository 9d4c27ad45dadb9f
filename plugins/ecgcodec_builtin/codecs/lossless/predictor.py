"""The loop over a lead's samples, which is both encoder and decoder (default.md, Samples).

It is one long function because it must take under a hundred cycles a sample and compile in
seconds. numba drops the lines for `max` when `network` is None.
"""

from . import planes, rows
from .distribution import END, ESCAPE, MOMENTS, QUANTILES, RANGE_BITS, WIDE_SCALE, between, locate
from .lanes import (
    WIDTH,
    Ints,
    Longs,
    bound,
    clip,
    guard,
    load,
    loop,
    pack,
    peek,
    poke,
    quotient,
    rarely,
    store,
    total,
)
from .network import adapt, mixed_slot, refine
from .planes import ERROR_LIMIT, MARGIN, STEP_LIMIT, advance, next_activity
from .rans import DECODING, POSITION, SLOT_MASK, STATE, code_slots
from .rows import CLASSES, FLAT_RUN, ROW, bin_near, index_bins, lower_edge


@loop
def code_lead(
    values: Ints,
    tape: Ints,
    setup: Ints,
    guide: Ints,
    model: Ints,
    table: Ints,
    coder: Longs,
    words: Ints,
    network: Ints | None,
) -> None:
    """Write `values` to the coder, or fill them from it. They are 0 to `setup[TOP]`."""
    frames, pitch = peek(setup, planes.FRAMES), peek(setup, planes.PITCH)
    top, spare_bits = peek(setup, planes.TOP), RANGE_BITS - peek(setup, planes.TOP_BITS)
    first_bin, bins = peek(setup, planes.FIRST_BIN), peek(setup, planes.BINS)
    quiet, busy = peek(setup, planes.QUIET), peek(setup, planes.BUSY)
    rank, ring_pitch = peek(setup, planes.RANK), peek(setup, planes.RING_PITCH)
    state, position, decoding = peek(coder, STATE), peek(coder, POSITION), peek(coder, DECODING)
    index_bins(model, bins)

    level = 64 * peek(setup, planes.START) + 32
    change = older_change = activity = run = error = lesson = waiting_row = 0
    sizes = pack(0, 64, 64, 64, 0, 0, 0, 0) * min(peek(setup, planes.HUM_LIMIT), 1 << 16)
    push = sizes * 0
    advance(tape, setup, guide, -WIDTH)
    for frame in range(frames):
        if rarely(not frame & (WIDTH - 1)):
            advance(tape, setup, guide, frame)
        at = MARGIN + frame
        ahead = planes.TEMPLATE * pitch + at
        activity = next_activity(activity, change, peek(tape, ahead + 3))
        row = ROW * ((activity > quiet) + (activity > busy))
        if rarely(run >= FLAT_RUN):
            row = ROW * CLASSES

        # The centre. The last two steps stay scalars: as lanes they would wait for their stores.
        terms = load(tape, at - 18) * load(model, row) + load(tape, at - 10) * load(model, row + 8)
        terms = terms + load(tape, ahead - 5) * load(model, row + rows.TEMPLATE)
        terms = terms + load(tape, planes.HUM * pitch + at - 7) * load(model, row + rows.HUM)
        if rank:
            earlier = planes.EARLIER_STEPS * pitch + at - 6
            terms = terms + load(tape, earlier) * load(model, row + rows.EARLIER_STEPS)
            terms = terms + load(tape, earlier + pitch) * load(model, row + rows.EARLIER_TEMPLATE)
            ring = planes.RING_PLANE * pitch + MARGIN + frame * ring_pitch
            terms = terms + load(tape, ring) * load(model, row + rows.RING)
        recent = older_change * peek(model, row + 16) + change * peek(model, row + 17)
        wrapped = ((total(terms) + recent + (1 << 31)) & 0xFFFFFFFF) - (1 << 31)
        centre = level + ((wrapped + 256) >> 9)

        # The scale.
        size, bend = abs(error), abs(change - older_change)
        echo = peek(tape, planes.ECHO * pitch + at)
        spread = peek(tape, planes.EARLIER_SPREAD * pitch + at)
        coming = abs(peek(tape, ahead + 1) - peek(tape, ahead))
        latest = clip(pack(8, size, size, size, echo, spread, bend, coming), 0, ERROR_LIMIT) << 8
        sizes = sizes + ((latest - sizes) >> pack(0, 1, 3, 6, 0, 0, 1, 1))
        scale = total((sizes >> 6) * (load(model, row + rows.SCALE) >> 10)) >> 8
        scale = guard(scale, 8, 1 << 20)
        inverse = quotient(1 << 32, scale)
        if network is not None:
            refine(network, tape, setup, guide, model, frame, row, level, centre, scale, sizes)

        # The value's slots. A decoder's first guess is nearly always right.
        slot = state & SLOT_MASK
        if decoding:
            place = centre + ((peek(table, QUANTILES + (slot >> 12)) * scale) >> 12)
            value = bin_near(model, place, first_bin, bins) if bins else place >> 6
        else:
            value = peek(values, frame)
        low, high, reach = 0, top, 1
        while True:
            rail = rarely(value <= 0) or rarely(value >= top)
            if rail:
                value = bound(value, 0, top)
            start, end = 64 * value, 64 * value + 64
            if bins:
                start = lower_edge(model, value, first_bin, bins)
                end = lower_edge(model, value + 1, first_bin, bins)
            if network is None:
                below, above = locate(start - centre, inverse), locate(end - centre, inverse)
                first, last = peek(table, below >> 4), peek(table, above >> 4)
                if rarely(scale >= WIDE_SCALE):
                    first, last = between(table, 0, below), between(table, 0, above)
            else:
                first, last = mixed_slot(network, start - centre), mixed_slot(network, end - centre)
            if rail:
                first, last = first if value else 0, last if value < top else ESCAPE
            if not decoding or not rarely(slot < first or slot >= last) or slot >= ESCAPE:
                break
            if slot < first:
                high = value - 1
                value = bound(value - reach, (low + high) >> 1, high)
            else:
                low = value + 1
                value = bound(value + reach, low, (low + high + 1) >> 1)
            reach *= 2
        if rarely(slot >= ESCAPE) or rarely(first == last):
            state, position = code_slots(words, decoding, state, position, ESCAPE, 4096)
            if decoding:
                value = (state & SLOT_MASK) >> spare_bits
            first, last = value << spare_bits, (value + 1) << spare_bits
            start = lower_edge(model, value, first_bin, bins)
            end = lower_edge(model, value + 1, first_bin, bins)
        state, position = code_slots(words, decoding, state, position, first, last - first)
        poke(values, frame, value)

        if network is not None:
            adapt(network, frame, start - centre, end - centre, 0 < value < top)
        if rarely(frame == lesson):
            # A lesson is applied at the next one, so that no sample waits for its divisions.
            learnt = load(model, waiting_row + rows.SCALE) + ((push + 512) >> 10)
            floor = pack(-(1 << 20), 0, 0, 0, 0, 0, 0, 0)
            store(model, waiting_row + rows.SCALE, clip(learnt, floor, (1 << 21) - 1))
            below = locate(start - centre, inverse) if value else 0
            above = locate(end - centre, inverse) if value < top else END
            mass = between(table, 0, above) - between(table, 0, below)
            moment = between(table, MOMENTS, below) - between(table, MOMENTS, above)
            # The slope of the log likelihood in the log of the scale, in 256ths.
            pull = bound(quotient(256 * moment, mass), -256, 1024) if mass else 1024
            rate = 2 + quotient(8192, frame + 1024)
            push, waiting_row = clip(sizes >> 6, 0, scale) * ((pull * rate * inverse) >> 20), row
            lesson += 1 if frame < 256 else 3 if frame < 8192 else 13

        middle = (start + end) >> 1
        run = (run + 1) * (middle == level)
        older_change, change = change, guard((middle - level + 2) >> 2, -STEP_LIMIT, STEP_LIMIT)
        error = guard((middle - centre + 2) >> 2, -ERROR_LIMIT, ERROR_LIMIT)
        level = middle
        poke(tape, at, change)
        poke(tape, planes.ERRORS * pitch + at, error)
    poke(coder, STATE, state)
    poke(coder, POSITION, position)
