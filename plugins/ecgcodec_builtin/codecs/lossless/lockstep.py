"""The predictor of `default`: all strips of all leads at once (default.md, Samples).

A sample waits for the one before it, so speed comes from taking a frame of eight lanes in each
step, each with its own stream. The same kernel encodes and decodes.
"""

from ..simd.lanes import (
    WIDTH,
    Ints,
    Longs,
    any_negative,
    bound,
    choose,
    clip,
    load,
    loop,
    peek,
    poke,
    step,
    store,
    transpose,
)
from ..simd.pairs import aligned_zeros
from . import leads as columns
from . import lockstep_layout as at
from .distribution import CURVES
from .leads import MAX_STRIPS, Leads, strip_frames
from .lockstep_layout import GROUP, SERIES, SKEW, WINDOW_ROWS, arrange
from .lockstep_model import classify, find_centre, find_scale, learn, update
from .lockstep_values import code_values, lessons, look_ahead
from .planes import HASTY_PERIODS, MARGIN, fold_beat, pitch_of, recall_beat
from .predictor import Predictor
from .rans import Streams
from .rows import ROW
from .scale import EAGER_FRAMES, STEADY_FRAMES

_SQUARE = WIDTH * WIDTH


class Lockstep(Predictor):
    most_strips = MAX_STRIPS

    def streams(self, leads: Leads) -> tuple[int, int, int]:
        strips, frames = leads.design[columns.STRIPS :].tolist()
        lanes = len(leads.table) * strips
        steps = strip_frames(frames, strips) + SKEW * len(leads.table)
        return lanes, steps, max(1 << (lanes - 1).bit_length(), WIDTH)

    def code(self, leads: Leads, guide: Ints, values: Ints, streams: Streams) -> None:
        lanes, steps, width = self.streams(leads)
        strip = steps - SKEW * len(leads.table)
        rate, period = leads.design[columns.HUM_RATE : columns.STRIPS].tolist()
        pitch = pitch_of(strip)
        # A period beyond the strip's end gives no hum, whatever it is.
        sizes = (
            -(-lanes // WIDTH) * GROUP,
            WINDOW_ROWS * SERIES * width,
            min(period, strip) * width,
            2 * pitch * lanes,
            5 * _SQUARE,
            ROW,
        )
        state, window, hums, averages, squares, offsets = aligned_zeros(sizes)
        edges = leads.edges()
        taps = arrange(
            state, offsets, leads.design, leads.table, leads.weights, edges, strip, pitch, width
        )
        series = window, hums, averages, squares, offsets[:taps], guide
        _run(
            steps,
            pitch,
            rate,
            period,
            state,
            *series,
            values.reshape(-1),
            CURVES,
            edges,
            *streams[:4],
        )


@loop
def _run(
    steps: int,
    pitch: int,
    hum_rate: int,
    period: int,
    state: Ints,
    window: Ints,
    hums: Ints,
    averages: Ints,
    squares: Ints,
    offsets: Ints,
    guide: Ints,
    values: Ints,
    curves: Ints,
    edges: Ints,
    states: Longs,
    positions: Ints,
    words: Ints,
    decoding: bool,
) -> None:
    width = len(window) // (WINDOW_ROWS * SERIES)
    row, mask = SERIES * width, len(window) - 1
    for chunk in range(0, steps, WIDTH):
        for column in range(0, len(state) // GROUP * WIDTH, WIDTH):
            group = (column >> 3) * GROUP
            if not peek(state, group + at.SPAN) <= chunk < peek(state, group + at.SPAN + 1):
                continue
            _turn_chunk(state, group, window, column, width, chunk, averages, pitch, squares, guide)
            _move_values(state, group, window, column, width, chunk, squares, values, decoding)
            hum_at = chunk * width % len(hums) + column
            for now in range(chunk, chunk + WIDTH):
                here = (now * row + column) & mask
                frame = load(state, group + at.DELAY) * -1 + now
                idle = frame | (load(state, group + at.LAST) - frame)
                hum = (load(hums, hum_at) + 32) >> 6
                store(window, here + at.HUM * width, hum)
                classes = classify(state, group, window, here, width)
                scale = find_scale(state, group, window, here, width, idle, classes)
                scale = look_ahead(state, group, scale, curves, states, column, decoding)
                centre = find_centre(state, group, window, here, offsets, classes)
                inverse = load(state, group + at.INVERSE)
                value = load(window, here + at.VALUE * width)
                symbol = 2 * now * width + column
                value, middle, below, above = code_values(
                    state, group, idle, value, centre, scale, inverse, curves, edges,
                    states, positions, column, words, symbol, width, decoding,
                )  # fmt: skip
                store(window, here + at.VALUE * width, value)
                pace = choose(frame - EAGER_FRAMES, 0, choose(frame - STEADY_FRAMES, 3, 15))
                due = choose(idle, 0, (frame & pace) - 1)
                if any_negative(due):
                    gain = lessons(state, group, frame, scale, inverse, below, above, curves)
                    learn(state, group, classes, scale, choose(due, gain, 0))

                surprise = update(state, group, window, here, width, idle, centre, middle) - hum
                haste = choose(frame - HASTY_PERIODS[1] * period, 1, 0)
                haste = choose(frame - HASTY_PERIODS[0] * period, 2, haste)
                noise = load(state, group + at.NOISE)
                change = clip(surprise, noise * -1, noise) << (haste + (6 - hum_rate))
                store(hums, hum_at, load(hums, hum_at) + change)
                hum_at += width - (len(hums) if hum_at + width >= len(hums) else 0)


@step
def _turn_chunk(
    state: Ints,
    group: int,
    window: Ints,
    column: int,
    width: int,
    chunk: int,
    averages: Ints,
    pitch: int,
    squares: Ints,
    guide: Ints,
) -> None:
    """Fold the chunk before `chunk` into each lane's averages, and prepare the one after it."""
    row, mask = SERIES * width, len(window) - 1
    before, after = ((chunk - WIDTH) * row + column) & mask, ((chunk + WIDTH) * row + column) & mask
    transpose(window, before + at.STEPS * width, row, squares, 0, WIDTH)
    transpose(window, before + at.ERRORS * width, row, squares, _SQUARE, WIDTH)
    for lane in range(peek(state, group + at.SPAN + 2)):
        own, line = group + lane, lane * WIDTH
        # A lane that has not begun, or has ended, turns in its margins.
        frame = bound(
            chunk - peek(state, own + at.DELAY), -WIDTH, peek(state, own + at.LAST) + WIDTH
        )
        plane, entry = peek(state, own + at.PLANE), (peek(state, own + at.ORIGIN) + frame) >> 3
        steps, errors = load(squares, line), load(squares, _SQUARE + line)
        share, lag = peek(guide, entry + 2) & 63, peek(guide, entry + 4) >> 6
        fold_beat(averages, plane + MARGIN + frame - WIDTH, pitch, steps, errors, share)
        template, echo = recall_beat(averages, plane, pitch, MARGIN + frame + WIDTH, lag)
        store(squares, 2 * _SQUARE + line, template)
        store(squares, 3 * _SQUARE + line, echo)
    transpose(squares, 2 * _SQUARE, WIDTH, window, after + at.TEMPLATE * width, row)
    transpose(squares, 3 * _SQUARE, WIDTH, window, after + at.ECHO * width, row)


@step
def _move_values(
    state: Ints,
    group: int,
    window: Ints,
    column: int,
    width: int,
    chunk: int,
    squares: Ints,
    values: Ints,
    decoding: bool,
) -> None:
    """Move the chunk before `chunk` from the window to `values`; an encoder fetches `chunk`."""
    row, square, chunk = SERIES * width, 4 * _SQUARE, chunk - WIDTH * decoding
    rows = (chunk * row + column + at.VALUE * width) & (len(window) - 1)
    if decoding:
        transpose(window, rows, row, squares, square, WIDTH)
    for lane in range(peek(state, group + at.SPAN + 2)):
        frame, line = chunk - peek(state, group + lane + at.DELAY), square + lane * WIDTH
        left = peek(state, group + lane + at.LAST) + 1 - frame if frame >= 0 else 0
        place = peek(state, group + lane + at.VALUES) + frame
        source, start, target, to = (
            (squares, line, values, place) if decoding else (values, place, squares, line)
        )
        if left >= WIDTH:
            store(target, to, load(source, start))
        else:
            for more in range(left):
                poke(target, to + more, peek(source, start + more))
    if not decoding:
        transpose(squares, square, WIDTH, window, rows, row)
