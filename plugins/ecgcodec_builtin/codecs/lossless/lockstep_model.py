"""The steps of default.md, Samples, that predict and learn, for eight lanes at once.

`group` is where the lanes' state starts, and `here` their place in the window's current row. A
vector that stands for a condition is negative where that holds.
"""

from . import lockstep_layout as at
from .lanes import WIDTH, Ints, Lanes, choose, clip, load, magnitude, peek, step, store
from .lockstep_layout import CLASS_PITCH, SERIES, SKEW
from .planes import ERROR_LIMIT, STEP_LIMIT
from .rows import CLASSES, FLAT_RUN
from .scale import CEILING, FLOORS, LEAST_SCALE, MOST_SCALE, PACES


@step
def _series(window: Ints, here: int, width: int, series: int, ahead: int) -> Lanes:
    return load(window, (here + (ahead * SERIES + series) * width) & (len(window) - 1))


@step
def _earlier_spread(
    state: Ints, group: int, window: Ints, here: int, width: int, ahead: int, otherwise: Lanes
) -> Lanes:
    spread = _series(window, here - 1, width, at.SPREAD, ahead - SKEW)
    return choose(load(state, group + at.DELAY) - 1, otherwise, spread)


@step
def predict(
    state: Ints, group: int, window: Ints, here: int, width: int, offsets: Ints, idle: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Take steps 1 to 3, and return class, centre and scale."""
    change = _series(window, here, width, at.STEPS, -1)
    coming = _series(window, here, width, at.TEMPLATE, 3)
    activity = load(state, group + at.ACTIVITY)
    activity = activity + ((magnitude(change) + magnitude(coming) - activity) >> 2)
    store(state, group + at.ACTIVITY, activity)
    middling, busy = (
        load(state, group + at.QUIET) - activity,
        load(state, group + at.BUSY) - activity,
    )
    flat = load(state, group + at.PATIENCE)

    size = magnitude(_series(window, here, width, at.ERRORS, -1))
    echo = _series(window, here, width, at.ECHO, 0)
    scale = size * 0
    spread = _earlier_spread(state, group, window, here, width, 0, scale)
    bend = magnitude(change - _series(window, here, width, at.STEPS, -2))
    coming = _series(window, here, width, at.TEMPLATE, 1) - _series(
        window, here, width, at.TEMPLATE, 0
    )
    for place, latest in enumerate(
        (scale + 8, size, size, size, echo, spread, bend, magnitude(coming))
    ):
        own = group + place * WIDTH
        sizes = load(state, own + at.SIZES)
        move = ((clip(latest, 0, ERROR_LIMIT) << 8) - sizes) >> peek(PACES, place)
        sizes = choose(idle, sizes, sizes + move)
        store(state, own + at.SIZES, sizes)
        weight = _by_class(state, own + at.SCALE_WEIGHTS, CLASS_PITCH, middling, busy)
        weight = choose(flat, load(state, own + at.SCALE_WEIGHTS + CLASSES * CLASS_PITCH), weight)
        scale = scale + (sizes >> 6) * (weight >> 10)

    terms, weights = size * 0 + 256, group + at.WEIGHTS
    for tap in range(len(offsets)):
        inputs = load(window, (here + peek(offsets, tap)) & (len(window) - 1))
        terms = terms + inputs * _by_class(state, weights, WIDTH, middling, busy)
        weights += CLASSES * WIDTH
    return (
        choose(flat, CLASSES, choose(busy, 2, choose(middling, 1, 0))),
        load(state, group + at.LEVEL) + choose(flat, 0, terms >> 9),
        clip(scale >> 8, LEAST_SCALE, MOST_SCALE),
    )


@step
def _by_class(state: Ints, first: int, pitch: int, middling: Lanes, busy: Lanes) -> Lanes:
    calmer = choose(middling, load(state, first + pitch), load(state, first))
    return choose(busy, load(state, first + 2 * pitch), calmer)


@step
def learn(state: Ints, group: int, kind: Lanes, scale: Lanes, gain: Lanes) -> None:
    """Finish step 5: move the scale weights of each lane's class."""
    for place in range(WIDTH):
        own = group + place * WIDTH
        push = (clip(load(state, own + at.SIZES) >> 6, 0, scale) * gain + 512) >> 10
        for number in range(CLASSES + 1):
            weights = own + at.SCALE_WEIGHTS + number * CLASS_PITCH
            learnt = load(state, weights) + choose(magnitude(kind - number) - 1, push, 0)
            store(state, weights, clip(learnt, peek(FLOORS, place), CEILING))


@step
def update(
    state: Ints,
    group: int,
    window: Ints,
    here: int,
    width: int,
    idle: Lanes,
    centre: Lanes,
    middle: Lanes,
) -> Lanes:
    """Take step 6, and return how far each lane's step is from its template."""
    level = load(state, group + at.LEVEL)
    middle = choose(idle, level, middle)
    store(state, group + at.LEVEL, middle)
    same = choose(idle, 0, magnitude(middle - level) - 1)
    store(
        state, group + at.PATIENCE, choose(same, load(state, group + at.PATIENCE) - 1, FLAT_RUN - 1)
    )
    change = clip((middle - level + 2) >> 2, -STEP_LIMIT, STEP_LIMIT)
    error = clip((middle - centre + 2) >> 2, -ERROR_LIMIT, ERROR_LIMIT)
    error = choose(idle, 0, error)
    store(window, here + at.STEPS * width, change)
    store(window, here + at.ERRORS * width, error)

    # The spread of the frame before needs this frame's error.
    own = magnitude(_series(window, here, width, at.ERRORS, -1)) * 2 + magnitude(error)
    own = (own + magnitude(_series(window, here, width, at.ERRORS, -2))) >> 2
    spread = (own + _earlier_spread(state, group, window, here, width, -1, own)) >> 1
    store(window, (here + (at.SPREAD - SERIES) * width) & (len(window) - 1), spread)
    return change - _series(window, here, width, at.TEMPLATE, 0)
