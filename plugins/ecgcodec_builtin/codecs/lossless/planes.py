"""The series that a lead is predicted from (default.md, Series).

They lie one after another in a flat int32 `tape`, `pitch` apart, each between margins of zeros.
Values are in sixteenths of a count. The kernels here work on chunks of eight frames.
"""

import numpy as np

from ..simd.lanes import (
    WIDTH,
    Ints,
    Lanes,
    bound,
    clip,
    load,
    loop,
    magnitude,
    peek,
    poke,
    step,
    store,
)
from . import rows

MARGIN = 48
MIN_LAG = 40
"""Frames. Lags and the hum period are long enough for chunks to be prepared ahead."""
STEP_LIMIT = (1 << 20) - 1
ERROR_LIMIT = (1 << 15) - 1
HASTY_PERIODS = 8, 24
"""The hum is learnt four times as fast up to the first, and twice up to the second."""

STEPS, TEMPLATE, HUM, ERRORS, ECHO = range(5)
EARLIER_STEPS, EARLIER_TEMPLATE, EARLIER_ERRORS, EARLIER_SPREAD = range(5, 9)
_HUM_STATE, _AVERAGE, _ERROR_AVERAGE, ALL_ERRORS = range(9, 13)
"""The last holds, frame by frame, the errors of every lead that has one after it."""

# Places in a lead's `setup`.
FRAMES, PITCH, ERRORS_PITCH, HUM_PERIOD, HUM_RATE, HUM_LIMIT = range(6)
TOP, START, BINS_AT, SHAPE, RANK, FITTED, QUIET, BUSY = range(6, 14)

# Cubic interpolation at 0 to 3 quarters of a frame, in 128ths.
_TAPS = np.array([0, 128, 0, 0, -9, 109, 34, -6, -10, 74, 74, -10, -6, 34, 109, -9], np.int32)


def pitch_of(frames: int) -> int:
    """Return the room for a series: an odd number of cache lines, so planes evict no other."""
    return ((frames + 2 * MARGIN + 15) // 16 | 1) * 16


@step
def recall_beat(tape: Ints, plane: int, pitch: int, at: int, lag: int) -> tuple[Lanes, Lanes]:
    """Return a chunk's template and echo, from the average at `plane` and the one after it.

    What the averages are before the chunk is known stays in their place, for `fold_beat`.
    """
    back = bound(4 * at - lag, 4 * WIDTH, 4 * at)
    source, taps = plane + (back >> 2), 4 * (back & 3)
    template = load(tape, source - 1) * peek(_TAPS, taps)
    template = template + load(tape, source) * peek(_TAPS, taps + 1)
    template = template + load(tape, source + 1) * peek(_TAPS, taps + 2)
    template = template + load(tape, source + 2) * peek(_TAPS, taps + 3)
    template = (template + 64) >> 7
    source = plane + pitch + ((back + 2) >> 2)
    echo = load(tape, source)
    around = load(tape, source - 1) + load(tape, source + 1)
    store(tape, plane + at, template)
    store(tape, plane + pitch + at, echo)
    return template, (echo + echo + around) >> 2


@step
def fold_beat(tape: Ints, at: int, pitch: int, steps: Lanes, errors: Lanes, share: int) -> None:
    """Move a chunk of the two averages towards what was decoded."""
    template, echo = load(tape, at), load(tape, at + pitch)
    average = template + (((steps - template) * share + 16) >> 5)
    store(tape, at, clip(average, -STEP_LIMIT, STEP_LIMIT))
    store(tape, at + pitch, echo + (((magnitude(errors) - echo) * share + 16) >> 5))


@step
def advance(tape: Ints, setup: Ints, guide: Ints, frame: int) -> None:
    """Fold the chunk two before `frame` into the averages, and prepare the chunk after it."""
    pitch = peek(setup, PITCH)
    at = MARGIN + frame - 2 * WIDTH
    steps, errors = load(tape, at), load(tape, ERRORS * pitch + at)
    fold_beat(tape, _AVERAGE * pitch + at, pitch, steps, errors, peek(guide, (frame >> 3) + 1) & 63)
    limit = peek(setup, HUM_LIMIT)
    surprise = steps - load(tape, TEMPLATE * pitch + at) - load(tape, HUM * pitch + at)
    early, period = frame - 2 * WIDTH, peek(setup, HUM_PERIOD)
    haste = (early < HASTY_PERIODS[0] * period) + (early < HASTY_PERIODS[1] * period)
    change = clip(surprise, -limit, limit) << (6 - peek(setup, HUM_RATE) + haste)
    store(tape, _HUM_STATE * pitch + at, load(tape, _HUM_STATE * pitch + at) + change)

    at += 3 * WIDTH
    lag = peek(guide, (frame >> 3) + 4) >> 6
    template, echo = recall_beat(tape, _AVERAGE * pitch, pitch, at, lag)
    store(tape, TEMPLATE * pitch + at, template)
    store(tape, ECHO * pitch + at, echo)
    hum = load(tape, _HUM_STATE * pitch + bound(at - period, 0, at))
    store(tape, _HUM_STATE * pitch + at, hum)
    store(tape, HUM * pitch + at, (hum + 32) >> 6)


@step
def next_activity(activity: int, change: int, coming: int) -> int:
    """Follow the size of the lead's last step and of the template three frames ahead."""
    return activity + ((abs(change) + abs(coming) - activity) >> 2)


@step
def products(
    tape: Ints, setup: Ints, weights: Ints, frame: int, row: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return a frame's inputs times a row of weights: own steps, template, hum and other leads."""
    pitch, at = peek(setup, PITCH), MARGIN + frame
    own = load(tape, at - 18) * load(weights, row) + load(tape, at - 10) * load(weights, row + 8)
    own = own + load(tape, at - 2) * load(weights, row + 16)
    template = load(tape, TEMPLATE * pitch + at - 5) * load(weights, row + rows.TEMPLATE)
    hum = load(tape, HUM * pitch + at - 7) * load(weights, row + rows.HUM)
    earlier = EARLIER_STEPS * pitch + at - 6
    others = load(tape, earlier) * load(weights, row + rows.EARLIER_STEPS)
    others = others + load(tape, earlier + pitch) * load(weights, row + rows.EARLIER_TEMPLATE)
    at = ALL_ERRORS * pitch + MARGIN + frame * peek(setup, ERRORS_PITCH) + peek(setup, RANK)
    others = others + load(tape, at - WIDTH) * load(weights, row + rows.EARLIER_ERRORS)
    return own, template, hum, others


@loop
def close_lead(tape: Ints, setup: Ints) -> None:
    """Make the lead on the tape the earlier lead of the next."""
    frames, pitch, rank = peek(setup, FRAMES), peek(setup, PITCH), peek(setup, RANK)
    for at in range(MARGIN, MARGIN + frames + 1, WIDTH):
        store(tape, EARLIER_STEPS * pitch + at, load(tape, at))
        store(tape, EARLIER_TEMPLATE * pitch + at, load(tape, TEMPLATE * pitch + at))
        errors = ERRORS * pitch + at
        store(tape, EARLIER_ERRORS * pitch + at, load(tape, errors))
        spread = magnitude(load(tape, errors - 1)) + magnitude(load(tape, errors + 1))
        spread = (spread + magnitude(load(tape, errors)) * 2) >> 2
        if rank:
            spread = (spread + load(tape, EARLIER_SPREAD * pitch + at)) >> 1
        store(tape, EARLIER_SPREAD * pitch + at, spread)
    store(tape, EARLIER_SPREAD * pitch + MARGIN + frames, 0)
    slot, errors_pitch = ALL_ERRORS * pitch + MARGIN + rank, peek(setup, ERRORS_PITCH)
    for frame in range(frames):
        poke(tape, slot + frame * errors_pitch, peek(tape, ERRORS * pitch + MARGIN + frame))
