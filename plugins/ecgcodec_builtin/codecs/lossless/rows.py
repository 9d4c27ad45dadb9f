"""A predicted lead's `model` array: a row of weights for each class of frames, then its bins."""

from typing import NamedTuple

import numpy as np

from .lanes import WIDTH, Ints, Longs, bound, peek, step, store

WEIGHT_BITS = 11
CLASSES = 3
"""Quiet, middling and busy frames have their own weights. Flat ones, class 3, have none."""
FLAT_RUN = 24
MAX_BINS = 1024
MAX_LEVEL = 31

# Where each group of weights starts in a row. They are in the order of the tape, oldest first.
OWN, TEMPLATE, HUM, EARLIER_STEPS, EARLIER_TEMPLATE, RING, SCALE, ROW = (
    0,
    24,
    32,
    40,
    48,
    56,
    64,
    72,
)
OWN_STEPS = 18
# After the rows: how far each bin's edge is from its place, then the bin at each eighth of a count.
BENDS = (CLASSES + 1) * ROW
_BIN_AT = BENDS + MAX_BINS + 1

# Means of what the weights had become at the end of leads of many recordings.
FIRST_SCALE_WEIGHTS = 1024 * np.array(
    [
        [
            [400, 260, 110, 170, 180, 0, 60, 60],
            [50, 330, 150, 200, 190, 0, 50, 60],
            [0, 300, 170, 200, 190, 0, 40, 50],
            [-80, 100, 250, 200, 50, 0, 30, 0],
        ],
        [
            [450, 130, 70, 110, 90, 210, 40, 40],
            [80, 280, 70, 120, 90, 240, 40, 40],
            [0, 250, 80, 130, 120, 240, 30, 40],
            [-80, 100, 250, 200, 50, 50, 30, 0],
        ],
    ],
    np.int32,
)


class Bins(NamedTuple):
    """From value `first` on, bins are (unit * level) ** 2 64ths of a count wide."""

    first: int
    unit: int
    levels: Longs


EVEN_BINS = Bins(0, 1, np.zeros(0, np.int64))


def new_model(bins: Bins) -> Ints:
    """Return a model that has its bins but no weights."""
    levels = bins.levels
    model = np.empty(_BIN_AT + len(levels) * (MAX_LEVEL**2 // 8 + 1) + 2 * WIDTH, np.int32)
    model[: BENDS + 1] = 0
    if len(levels):
        model[BENDS + 1 : BENDS + 1 + len(levels)] = (levels * levels * bins.unit**2 - 64).cumsum()
    return model


def scale_weights(model: Ints) -> Ints:
    """Return a view of each class's weights of the scale."""
    return model[:BENDS].reshape(-1, ROW)[:, SCALE:]


@step
def lower_edge(model: Ints, value: int, first_bin: int, bins: int) -> int:
    """Return where a value's bin starts, in 64ths of a count."""
    bend: int = peek(model, BENDS + bound(value - first_bin, 0, bins))
    return 64 * value + bend


@step
def index_bins(model: Ints, bins: int) -> None:
    """Fill the table that `bin_near` reads."""
    for index in range(bins):
        place = (64 * index + peek(model, BENDS + index) + 3) >> 3
        while 8 * place < 64 * index + peek(model, BENDS + index + 1) + 72:
            store(model, _BIN_AT + place, index)
            place += WIDTH


@step
def bin_near(model: Ints, place: int, first_bin: int, bins: int) -> int:
    """Return the value whose bin holds `place`, or one near it: where a search starts."""
    bend: int = peek(model, BENDS + bins)
    inside = place - 64 * first_bin
    if inside < 0:
        return place >> 6
    if inside >= 64 * bins + bend:
        return (place - bend) >> 6
    found: int = peek(model, _BIN_AT + (inside >> 3))
    return first_bin + found
