"""The steps of default.md, Samples, that predict and learn, for eight lanes at once.

`group` is where the lanes' state starts, and `here` their place in the window's current row. A
vector that stands for a condition is negative where that holds.
"""

from ..simd.lanes import WIDTH, Ints, Lanes, choose, clip, load, magnitude, peek, step, store
from ..simd.pairs import TWO, add_halves, join, load_pair, store_pair
from . import lockstep_layout as at
from .lockstep_layout import CLASS_PITCH, SERIES, SKEW
from .planes import ERROR_LIMIT, STEP_LIMIT
from .rows import CLASSES, FLAT_RUN
from .scale import CEILING, FLOORS, LEAST_SCALE, MOST_SCALE, PACES

Classes = tuple[Lanes, Lanes, Lanes]
"""Whether each lane is at least middling, whether it is busy, and whether it is flat."""

_PACES, _FLOORS = PACES.repeat(WIDTH), FLOORS.repeat(WIDTH)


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
def classify(state: Ints, group: int, window: Ints, here: int, width: int) -> Classes:
    """Take step 1."""
    change = _series(window, here, width, at.STEPS, -1)
    coming = _series(window, here, width, at.TEMPLATE, 3)
    activity = load(state, group + at.ACTIVITY)
    activity = activity + ((magnitude(change) + magnitude(coming) - activity) >> 2)
    store(state, group + at.ACTIVITY, activity)
    middling = load(state, group + at.QUIET) - activity
    return middling, load(state, group + at.BUSY) - activity, load(state, group + at.PATIENCE)


@step
def find_centre(
    state: Ints, group: int, window: Ints, here: int, offsets: Ints, classes: Classes
) -> Lanes:
    """Take step 2."""
    flat, weights, mask = classes[2], group + at.WEIGHTS, len(window) - 1
    terms = join(flat * 0 + 256, flat * 0)
    for pair in range(len(offsets) >> 1):
        inputs = join(
            load(window, (here + peek(offsets, 2 * pair)) & mask),
            load(window, (here + peek(offsets, 2 * pair + 1)) & mask),
        )
        terms = terms + inputs * _by_class(state, weights, TWO, classes)
        weights += CLASSES * TWO
    return load(state, group + at.LEVEL) + choose(flat, 0, add_halves(terms) >> 9)


@step
def find_scale(
    state: Ints, group: int, window: Ints, here: int, width: int, idle: Lanes, classes: Classes
) -> Lanes:
    """Take step 3, up to the cut."""
    flat = join(classes[2], classes[2])
    change = _series(window, here, width, at.STEPS, -1)
    size = magnitude(_series(window, here, width, at.ERRORS, -1))
    echo = _series(window, here, width, at.ECHO, 0)
    spread = _earlier_spread(state, group, window, here, width, 0, size * 0)
    bend = change - _series(window, here, width, at.STEPS, -2)
    coming = _series(window, here, width, at.TEMPLATE, 1)
    coming = coming - _series(window, here, width, at.TEMPLATE, 0)
    latest_sizes = (
        join(size * 0 + 8, size),
        join(size, size),
        join(echo, spread),
        magnitude(join(bend, coming)),
    )
    scale = flat * 0
    for pair, latest in enumerate(latest_sizes):
        own = group + pair * TWO
        sizes = load_pair(state, own + at.SIZES)
        move = ((clip(latest, 0, ERROR_LIMIT) << 8) - sizes) >> load_pair(_PACES, pair * TWO)
        sizes = sizes + choose(join(idle, idle), 0, move)
        store_pair(state, own + at.SIZES, sizes)
        weight = _by_class(state, own + at.SCALE_WEIGHTS, CLASS_PITCH, classes)
        flat_weight = load_pair(state, own + at.SCALE_WEIGHTS + CLASSES * CLASS_PITCH)
        scale = scale + (sizes >> 6) * (choose(flat, flat_weight, weight) >> 10)
    return clip(add_halves(scale) >> 8, LEAST_SCALE, MOST_SCALE)


@step
def _by_class(state: Ints, first: int, pitch: int, classes: Classes) -> Lanes:
    middling, busy = join(classes[0], classes[0]), join(classes[1], classes[1])
    calmer = choose(middling, load_pair(state, first + pitch), load_pair(state, first))
    return choose(busy, load_pair(state, first + 2 * pitch), calmer)


@step
def learn(state: Ints, group: int, classes: Classes, scale: Lanes, gain: Lanes) -> None:
    """Finish step 5: move the scale weights of each lane's class."""
    middling, busy, flat = classes
    kind = choose(flat, CLASSES, choose(busy, 2, choose(middling, 1, 0)))
    kinds, scales, gains = join(kind, kind), join(scale, scale), join(gain, gain)
    for place in range(0, CLASS_PITCH, TWO):
        sizes = load_pair(state, group + at.SIZES + place) >> 6
        push = (clip(sizes, 0, scales) * gains + 512) >> 10
        for number in range(CLASSES + 1):
            weights = group + at.SCALE_WEIGHTS + number * CLASS_PITCH + place
            learnt = load_pair(state, weights) + choose(magnitude(kinds - number) - 1, push, 0)
            store_pair(state, weights, clip(learnt, load_pair(_FLOORS, place), CEILING))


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
