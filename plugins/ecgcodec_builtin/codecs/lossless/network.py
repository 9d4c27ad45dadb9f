"""The network of `max`, which turns a centre and a scale into a mixture of two curves (max.md).

Its two hidden layers are fixed. The rows that read them go on learning along the lead. Weights,
values and the mixture share one int32 array, laid out below. Values are in 256ths.
"""

import numpy as np
from numpy.typing import NDArray

from ..simd.lanes import (
    WIDTH,
    Ints,
    Lanes,
    bound,
    clip,
    load,
    pack,
    pair_products,
    peek,
    poke,
    quotient,
    step,
    store,
    total,
)
from ..simd.pairs import TWO, add_halves, load_pair, store_pair
from . import planes, rows
from .distribution import DENSITIES, MOMENTS, TABLE_SIZE, TABLES, UNIT, between, locate
from .edges import bin_near, lower_edge
from .planes import MARGIN
from .rows import ROW

INPUTS, FIRST_UNITS, SECOND_UNITS, OUTPUTS = 128, 64, 32, 5
LAYERS = ((FIRST_UNITS, INPUTS), (SECOND_UNITS, FIRST_UNITS), (OUTPUTS, SECOND_UNITS))
WEIGHT_COUNT = sum(units * (inputs + 1) for units, inputs in LAYERS)
WEIGHT_BITS = 12
VALUE_LIMIT = 2047
SHAPES = (3, 1)
"""The curves of the mixture: one nearly normal, one with long tails."""

# Registers: each curve's offset and inverse scale, the first one's share, and where values go.
_CURVE, _SHARE, SCALE, TRACE_PITCH, _VALUES_AT = 0, 4, 5, 6, 7
_PAIRS = TWO
_FIRST_LAYER = _PAIRS + INPUTS // 2
_SECOND_LAYER = _FIRST_LAYER + (INPUTS // 2 + 1) * FIRST_UNITS
_OUTPUT_ROWS = _SECOND_LAYER + (FIRST_UNITS // 2 + 1) * SECOND_UNITS
_OUTPUT_ROW = SECOND_UNITS + TWO
_SHIFT_ROW = _OUTPUT_ROWS + OUTPUTS * _OUTPUT_ROW
_STRETCH_ROW = _SHIFT_ROW + INPUTS + FIRST_UNITS
VALUES = _STRETCH_ROW + FIRST_UNITS
# Within the values. After the constant 1 come the bin's edges and the scale, for training.
_FIRST, _SECOND, _ONE = INPUTS, INPUTS + FIRST_UNITS, INPUTS + FIRST_UNITS + SECOND_UNITS
TARGET = _ONE + TWO
VALUE_COUNT = TARGET + TWO

_TABLE = TABLES[list(SHAPES)].reshape(-1)


def new_network(weights: NDArray[np.int16]) -> Ints:
    """Lay out the weights of max.md: for each unit of each layer, its weights and then its bias."""
    parts: list[Ints] = [np.zeros(_FIRST_LAYER, np.int32)]
    start = 0
    for units, inputs in LAYERS:
        layer = weights[start : start + units * (inputs + 1)].reshape(units, -1).astype(np.int32)
        start += layer.size
        if units == OUTPUTS:
            parts.append(np.pad(layer << 8, ((0, 0), (0, TWO - 1))))
            continue
        # Two 16-bit weights to a lane, for inputs eight apart, in blocks of 32 units.
        low, high = layer[:, :-1].reshape(units, -1, 2, WIDTH).transpose(2, 0, 1, 3)
        pairs = ((low & 0xFFFF) + (high << 16)).reshape(units, -1)
        biases = (layer[:, -1:] << 8) + (1 << (WEIGHT_BITS - 1))
        parts.append(np.hstack([biases, pairs]).reshape(units // 32, 32, -1).transpose(0, 2, 1))
    parts.append(np.zeros(VALUES + VALUE_COUNT - _SHIFT_ROW, np.int32))
    return np.concatenate([part.reshape(-1) for part in parts])


@step
def _layer(network: Ints, weights: int, source: int, inputs: int, units: int) -> None:
    """Compute the rectified units that follow their inputs among the values."""
    for at in range(0, inputs, 2 * WIDTH):
        low, high = load(network, source + at), load(network, source + at + WIDTH)
        store(network, _PAIRS + (at >> 1), low - ((low >> 16) << 16) + (high << 16))
    for target in range(source + inputs, source + inputs + units, 32):
        # Two sums for each unit, so that no addition waits for the one before.
        a, b = load_pair(network, weights), load_pair(network, weights + TWO)
        c = d = a * 0
        for place in range(inputs >> 2):
            even, odd = peek(network, _PAIRS + 2 * place), peek(network, _PAIRS + 2 * place + 1)
            a = a + pair_products(load_pair(network, weights + 32), even)
            b = b + pair_products(load_pair(network, weights + 48), even)
            c = c + pair_products(load_pair(network, weights + 64), odd)
            d = d + pair_products(load_pair(network, weights + 80), odd)
            weights += 64
        weights += 32
        store_pair(network, target, clip((a + c) >> WEIGHT_BITS, 0, VALUE_LIMIT))
        store_pair(network, target + TWO, clip((b + d) >> WEIGHT_BITS, 0, VALUE_LIMIT))


@step
def _read(network: Ints, row: int, source: int, count: int) -> int:
    terms = load_pair(network, row) * 0
    for at in range(0, count, TWO):
        terms = terms + (load_pair(network, row + at) >> 8) * load_pair(network, source + at)
    result: int = total(add_halves(terms)) >> WEIGHT_BITS
    return result


@step
def _teach(network: Ints, row: int, source: int, count: int, push: int) -> None:
    for at in range(0, count, TWO):
        change = (load_pair(network, source + at) * push + 8192) >> 14
        weights = load_pair(network, row + at) + change
        store_pair(network, row + at, clip(weights, -(1 << 23), 1 << 23))


@step
def _relative(lanes: Lanes, scale: int, coarse: int) -> Lanes:
    """Express sixteenths of a count in 256ths of the scale, or of 2**coarse scales."""
    limit = (scale << coarse) >> 1
    lanes = clip(lanes, -limit, limit) * quotient(1 << 24, scale)
    return clip((lanes + (2048 << coarse)) >> (12 + coarse), -VALUE_LIMIT, VALUE_LIMIT)


@step
def _gather(
    network: Ints, values: int, tape: Ints, setup: Ints, guide: Ints, frame: int, scale: int
) -> None:
    """Fill the inputs that are stretches of the planes."""
    pitch, at = peek(setup, planes.PITCH), MARGIN + frame
    errors, template = planes.ERRORS * pitch + at, planes.TEMPLATE * pitch + at
    lag = bound(((peek(guide, (frame >> 3) + 3) >> 6) + 2) >> 2, 0, at - WIDTH)
    for place, start in enumerate(
        (
            errors - 16,
            errors - 8,
            errors - lag - 3,
            planes.EARLIER_ERRORS * pitch + at - 3,
            planes.HUM * pitch + at - 6,
            planes.ECHO * pitch + at - 3,
            planes.EARLIER_SPREAD * pitch + at - 3,
            at - 16,
            at - 8,
            template - 8,
            template,
            planes.EARLIER_STEPS * pitch + at - 3,
        )
    ):
        store(network, values + WIDTH * place, _relative(load(tape, start), scale, 2 * (place > 6)))
    store(network, values + 96, _relative(load(tape, at - 8) - load(tape, template - 8), scale, 1))


@step
def refine(
    network: Ints,
    tape: Ints,
    setup: Ints,
    guide: Ints,
    model: Ints,
    edges: Ints,
    frame: int,
    row: int,
    level: int,
    centre: int,
    scale: int,
    sizes: Lanes,
) -> None:
    """Run the network for a frame, and leave the mixture in the registers."""
    values = VALUES + frame * peek(network, TRACE_PITCH)
    poke(network, _VALUES_AT, values)
    poke(network, SCALE, scale)
    _gather(network, values, tape, setup, guide, frame, scale)
    store(network, values + 104, _relative(sizes >> 8, scale, 1))

    slope = (centre - level) >> 2
    template = hum = others = quiet = middling = busy = 0
    for other_row in range(0, rows.CLASSES * ROW, ROW):
        own, beat, mains, leads = planes.products(tape, setup, model, frame, other_row)
        parts = total(own) >> 11, total(beat) >> 11, total(mains) >> 11, total(leads) >> 11
        whole = parts[0] + parts[1] + parts[2] + parts[3] - slope
        quiet, middling, busy = (
            middling,
            busy,
            whole * (other_row < ROW * peek(setup, planes.FITTED)),
        )
        if other_row == row:
            template, hum, others = parts[1], parts[2], parts[3]
    lanes = pack(quiet, middling, busy, template >> 1, hum, others >> 1, slope, slope >> 3)
    store(network, values + 112, _relative(lanes, scale, 0))

    # The bin that holds the centre, exactly: `bin_near` may be a little off.
    bins = peek(setup, planes.BINS_AT)
    value = bin_near(edges, bins, centre)
    while lower_edge(edges, bins, value) > centre:
        value -= 1
    while lower_edge(edges, bins, value + 1) <= centre:
        value += 1
    start = lower_edge(edges, bins, value)
    end = lower_edge(edges, bins, value + 1)
    octaves = 0
    while scale >> octaves > 15:
        octaves += 1
    lanes = pack(
        quotient((start + end - 2 * centre) << 9, scale + 256),
        4 * (end - start) - 256,
        128 * octaves + 16 * (scale >> octaves) - 768,
        256 * (row == ROW),
        256 * (row == 2 * ROW),
        256 * (row == 3 * ROW),
        256 * (peek(setup, planes.RANK) > 0),
        256 * (start <= level < end),
    )
    store(network, values + 120, clip(lanes, -VALUE_LIMIT, VALUE_LIMIT))

    _layer(network, _FIRST_LAYER, values, INPUTS, FIRST_UNITS)
    _layer(network, _SECOND_LAYER, values + _FIRST, FIRST_UNITS, SECOND_UNITS)
    poke(network, values + _ONE, 256)
    shift = _read(network, _SHIFT_ROW, values, INPUTS + FIRST_UNITS)
    stretch = _read(network, _STRETCH_ROW, values + _FIRST, FIRST_UNITS)
    for curve in range(2):
        weights = _OUTPUT_ROWS + 2 * curve * _OUTPUT_ROW
        offset = bound(shift + _read(network, weights, values + _SECOND, _OUTPUT_ROW), -8192, 8192)
        power = stretch + _read(network, weights + _OUTPUT_ROW, values + _SECOND, _OUTPUT_ROW)
        power = bound(power, -1280, 1280) + 1280
        width = ((scale * (256 + (power & 255))) << (power >> 8)) >> 13
        poke(network, _CURVE + 2 * curve, (offset * scale + 512) >> 10)
        poke(network, _CURVE + 2 * curve + 1, quotient(UNIT, bound(width, 8, 1 << 22)))
    lean = _read(network, _OUTPUT_ROWS + 4 * _OUTPUT_ROW, values + _SECOND, _OUTPUT_ROW)
    poke(network, _SHARE, 2048 + quotient(2047 * lean, abs(lean) + 64))


@step
def _locate(network: Ints, curve: int, distance: int) -> int:
    at = _CURVE + 2 * curve
    return locate(distance - peek(network, at), peek(network, at + 1))


@step
def mixed_slot(network: Ints, distance: int) -> int:
    """Return the mixture's slot `distance` 64ths of a count from the centre."""
    share: int = peek(network, _SHARE)
    first = between(_TABLE, 0, _locate(network, 0, distance))
    second = between(_TABLE, TABLE_SIZE, _locate(network, 1, distance))
    return (first * share + second * (4096 - share)) >> 12


@step
def adapt(network: Ints, frame: int, start: int, end: int, inside: bool) -> None:
    """Move the learning rows up the likelihood of the bin from `start` to `end`."""
    values, share = peek(network, _VALUES_AT), peek(network, _SHARE)
    store(network, values + TARGET, pack(start, end, peek(network, SCALE), inside, 0, 0, 0, 0))
    mass = mixed_slot(network, end) - mixed_slot(network, start)
    if not inside or not mass:
        return
    rate = 80 + quotient(393216, frame + 2048)
    shift = stretch = lean = 0
    for curve in range(2):
        table, weights = curve * TABLE_SIZE, _OUTPUT_ROWS + 2 * curve * _OUTPUT_ROW
        below, above = _locate(network, curve, start), _locate(network, curve, end)
        part = 4096 - share if curve else share
        slope = between(_TABLE, table + DENSITIES, below) - between(
            _TABLE, table + DENSITIES, above
        )
        slope = bound(quotient(slope * part, 16 * mass), -768, 768)
        pull = between(_TABLE, table + MOMENTS, below) - between(_TABLE, table + MOMENTS, above)
        pull = bound(quotient(pull * part, 16 * mass), -256, 1024)
        _teach(network, weights, values + _SECOND, _OUTPUT_ROW, slope * rate)
        _teach(network, weights + _OUTPUT_ROW, values + _SECOND, _OUTPUT_ROW, pull * rate)
        shift, stretch = shift + slope, stretch + pull
        lean = between(_TABLE, table, above) - between(_TABLE, table, below)
    lean = bound(quotient((mass - lean) * (4096 - share), 16 * mass), -256, 256)
    _teach(network, _OUTPUT_ROWS + 4 * _OUTPUT_ROW, values + _SECOND, _OUTPUT_ROW, lean * rate)
    _teach(network, _SHIFT_ROW, values, INPUTS + FIRST_UNITS, (3 * shift * rate) >> 4)
    _teach(network, _STRETCH_ROW, values + _FIRST, FIRST_UNITS, (stretch * rate) >> 3)
