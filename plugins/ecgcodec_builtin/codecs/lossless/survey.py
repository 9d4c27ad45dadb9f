"""What the encoder needs of a lead's series to fit weights, without coding the lead."""

from ..simd.lanes import WIDTH, Ints, bound, guard, loop, peek, poke, total
from . import planes
from .edges import lower_edge
from .planes import ERROR_LIMIT, MARGIN, STEP_LIMIT, advance, next_activity
from .rows import FLAT_RUN, ROW, WEIGHT_BITS


@loop
def survey(values: Ints, tape: Ints, setup: Ints, guide: Ints, edges: Ints, marks: Ints) -> None:
    """Fill the planes that need no weights. `marks` gets each frame's activity, or -1 if flat."""
    frames, pitch = peek(setup, planes.FRAMES), peek(setup, planes.PITCH)
    bins, level = peek(setup, planes.BINS_AT), 64 * peek(setup, planes.START) + 32
    change = activity = run = 0
    for frame in range(-WIDTH, frames):
        if not frame & (WIDTH - 1):
            advance(tape, setup, guide, frame)
        if frame < 0:
            continue
        coming = peek(tape, planes.TEMPLATE * pitch + MARGIN + frame + 3)
        activity = next_activity(activity, change, coming)
        poke(marks, frame, activity if run < FLAT_RUN else -1)
        value = peek(values, frame)
        middle = 64 * value + 32
        if bins:
            middle = (lower_edge(edges, bins, value) + lower_edge(edges, bins, value + 1)) >> 1
        run = (run + 1) * (middle == level)
        change, level = guard((middle - level + 2) >> 2, -STEP_LIMIT, STEP_LIMIT), middle
        poke(tape, MARGIN + frame, change)


@loop
def find_errors(tape: Ints, setup: Ints, weights: Ints, marks: Ints, quiet: int, busy: int) -> None:
    """Fill the plane of errors, to within their rounding, for later leads to be fitted on."""
    errors = planes.ERRORS * peek(setup, planes.PITCH) + MARGIN
    for frame in range(len(marks)):
        mark = peek(marks, frame)
        row = ROW * ((mark > quiet) + (mark > busy))
        own, template, hum, others = planes.products(tape, setup, weights, frame, row)
        slope = (total(own + template + hum + others + 128) >> WEIGHT_BITS) * (mark >= 0)
        error = peek(tape, MARGIN + frame) - slope
        poke(tape, errors + frame, bound(error, -ERROR_LIMIT, ERROR_LIMIT))
