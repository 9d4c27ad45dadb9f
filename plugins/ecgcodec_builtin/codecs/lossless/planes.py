"""The series that a lead is predicted from (default.md, Series).

They lie one after another in a flat int32 `tape`, `pitch` apart, each between margins of zeros.
Values are in sixteenths of a count. The kernels here work on chunks of eight frames.
"""

import numpy as np

from .lanes import WIDTH, Ints, bound, clip, load, loop, magnitude, peek, poke, step, store

MARGIN = 48
MIN_LAG = 40
"""Frames. Lags and the hum period are long enough for chunks to be prepared ahead."""
STEP_LIMIT = (1 << 20) - 1
ERROR_LIMIT = (1 << 15) - 1
RING = 8
"""The errors of this many earlier leads are kept, frame by frame, after the last plane."""

STEPS, TEMPLATE, HUM, ERRORS, ECHO = range(5)
EARLIER_STEPS, EARLIER_TEMPLATE, EARLIER_ERRORS, EARLIER_SPREAD = range(5, 9)
_AVERAGE, _HUM_STATE, _ERROR_AVERAGE, RING_PLANE = range(9, 13)

# Places in a lead's `setup`.
FRAMES, PITCH, RING_PITCH, HUM_PERIOD, HUM_RATE, HUM_LIMIT = range(6)
TOP, TOP_BITS, START, FIRST_BIN, BINS, RANK, FITTED, QUIET, BUSY = range(6, 15)

# Cubic interpolation at 0 to 3 quarters of a frame, in 128ths.
_TAPS = np.array([0, 128, 0, 0, -9, 109, 34, -6, -10, 74, 74, -10, -6, 34, 109, -9], np.int32)


def new_tape(frames: int, leads: int, hum_period: int, hum_rate: int) -> tuple[Ints, list[int]]:
    """Return a blank tape for a block, and the start of each lead's setup."""
    # An odd number of cache lines keeps the planes from evicting each other.
    pitch = ((frames + 2 * MARGIN + 15) // 16 | 1) * 16
    ring_pitch = min(leads - 1, RING)
    tape = np.zeros((RING_PLANE + ring_pitch) * pitch + MARGIN + WIDTH, np.int32)
    return tape, [frames, pitch, ring_pitch, hum_period, hum_rate]


@step
def advance(tape: Ints, setup: Ints, guide: Ints, frame: int) -> None:
    """Fold the chunk two before `frame` into the averages, and prepare the chunk after it.

    `guide` has for each chunk, from chunk -3, 64 * its lag in quarter frames + its beat's share.
    """
    pitch = peek(setup, PITCH)
    at = MARGIN + frame - 2 * WIDTH
    share = peek(guide, (frame >> 3) + 1) & 63
    template = load(tape, TEMPLATE * pitch + at)
    surprise = load(tape, at) - template
    average = clip(template + ((surprise * share + 16) >> 5), -STEP_LIMIT, STEP_LIMIT)
    store(tape, _AVERAGE * pitch + at, average)
    limit = peek(setup, HUM_LIMIT)
    change = clip(surprise - load(tape, HUM * pitch + at), -limit, limit)
    hum = load(tape, _HUM_STATE * pitch + at) + (change << (6 - peek(setup, HUM_RATE)))
    store(tape, _HUM_STATE * pitch + at, hum)
    echo = load(tape, _ERROR_AVERAGE * pitch + at)
    error = magnitude(load(tape, ERRORS * pitch + at))
    store(tape, _ERROR_AVERAGE * pitch + at, echo + (((error - echo) * share + 16) >> 5))

    at += 3 * WIDTH
    lag = peek(guide, (frame >> 3) + 4) >> 6
    back = bound(4 * at - lag, 4 * WIDTH, 4 * at)
    source, taps = _AVERAGE * pitch + (back >> 2), 4 * (back & 3)
    template = load(tape, source - 1) * peek(_TAPS, taps)
    template = template + load(tape, source) * peek(_TAPS, taps + 1)
    template = template + load(tape, source + 1) * peek(_TAPS, taps + 2)
    template = template + load(tape, source + 2) * peek(_TAPS, taps + 3)
    store(tape, TEMPLATE * pitch + at, (template + 64) >> 7)
    source = _ERROR_AVERAGE * pitch + ((back + 2) >> 2)
    echo = load(tape, source)
    store(tape, _ERROR_AVERAGE * pitch + at, echo)
    echo = echo + echo + load(tape, source - 1) + load(tape, source + 1)
    store(tape, ECHO * pitch + at, echo >> 2)
    hum = load(tape, _HUM_STATE * pitch + bound(at - peek(setup, HUM_PERIOD), 0, at))
    store(tape, _HUM_STATE * pitch + at, hum)
    store(tape, HUM * pitch + at, (hum + 32) >> 6)


@step
def next_activity(activity: int, change: int, coming: int) -> int:
    """Follow the size of the lead's last step and of the template three frames ahead."""
    return activity + ((abs(change) + abs(coming) - activity) >> 2)


@loop
def close_lead(tape: Ints, setup: Ints) -> None:
    """Make the lead on the tape the earlier lead of the next."""
    frames, pitch, rank = peek(setup, FRAMES), peek(setup, PITCH), peek(setup, RANK)
    for at in range(MARGIN, MARGIN + frames, WIDTH):
        store(tape, EARLIER_STEPS * pitch + at, load(tape, at))
        store(tape, EARLIER_TEMPLATE * pitch + at, load(tape, TEMPLATE * pitch + at))
        errors = ERRORS * pitch + at
        store(tape, EARLIER_ERRORS * pitch + at, load(tape, errors))
        spread = magnitude(load(tape, errors - 1)) + magnitude(load(tape, errors + 1))
        spread = (spread + magnitude(load(tape, errors)) * 2) >> 2
        if rank:
            spread = (spread + load(tape, EARLIER_SPREAD * pitch + at)) >> 1
        store(tape, EARLIER_SPREAD * pitch + at, spread)
    for plane in range(EARLIER_TEMPLATE, EARLIER_SPREAD + 1):
        store(tape, plane * pitch + MARGIN + frames, 0)
    slot, ring_pitch = RING_PLANE * pitch + MARGIN + (rank & (RING - 1)), peek(setup, RING_PITCH)
    for frame in range(frames):
        poke(tape, slot + frame * ring_pitch, peek(tape, ERRORS * pitch + MARGIN + frame))
