"""The predictor of `max`: one lead after another, with a network (max.md)."""

from functools import cached_property
from importlib.resources import files

import numpy as np

from ecgcodec.toolkit.entropy_kernels import bit_length

from ..simd.lanes import (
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
from ..simd.pairs import aligned_zeros
from . import leads as columns
from . import planes
from .distribution import (
    CURVES,
    ESCAPE,
    MOMENTS,
    QUANTILES,
    RANGE_BITS,
    TABLE_SIZE,
    UNIT,
    WIDE_SCALE,
    between,
    locate,
)
from .edges import bin_near, lower_edge
from .leads import Leads
from .network import adapt, mixed_slot, new_network, refine
from .planes import ERROR_LIMIT, MARGIN, STEP_LIMIT, advance, next_activity
from .predictor import Predictor
from .rans import SLOT_MASK, Streams, code_slots
from .rows import CLASSES, FLAT_RUN, ROW
from .scale import (
    CEILING,
    EAGER_FRAMES,
    FIRST_SIZES,
    FIRST_WEIGHTS,
    FLOORS,
    LEAST_SCALE,
    MOST_NOISE,
    MOST_SCALE,
    PACES,
    STEADY_FRAMES,
)
from .tape import Tape


class InTurn(Predictor):
    most_strips = 1

    @cached_property
    def _trained(self) -> Ints:
        data = files(__package__).joinpath("max-network.bin").read_bytes()
        return new_network(np.frombuffer(data, "<i2"))

    def network(self, frames: int) -> Ints:
        """Return the network that starts a lead."""
        (network,) = aligned_zeros([len(self._trained)])
        network[:] = self._trained
        return network

    def streams(self, leads: Leads) -> tuple[int, int, int]:
        return 1, len(leads.table) * int(leads.design[columns.FRAMES]), 1

    def code(self, leads: Leads, guide: Ints, values: Ints, streams: Streams) -> None:
        edges, tape = leads.edges(), Tape(leads)
        for rank, number in enumerate(leads.table[:, columns.NUMBER]):
            if rank < len(FIRST_WEIGHTS):
                learnt = FIRST_WEIGHTS[rank].copy()
            lead = values[number], tape.planes, tape.start(rank), guide, leads.weights[rank], learnt
            _code_lead(*lead, CURVES, edges, *streams[:4], self.network(values.shape[1]))


@loop
def _code_lead(
    values: Ints,
    tape: Ints,
    setup: Ints,
    guide: Ints,
    weights: Ints,
    scale_weights: Ints,
    curves: Ints,
    edges: Ints,
    states: Longs,
    positions: Ints,
    words: Ints,
    decoding: bool,
    network: Ints,
) -> None:
    """Take the six steps of default.md, Samples, for each frame of a lead."""
    frames, pitch = peek(setup, planes.FRAMES), peek(setup, planes.PITCH)
    top, bins = peek(setup, planes.TOP), peek(setup, planes.BINS_AT)
    quiet, busy = peek(setup, planes.QUIET), peek(setup, planes.BUSY)
    curve = TABLE_SIZE * peek(setup, planes.SHAPE)
    level = 64 * peek(setup, planes.START) + 32
    change = older_change = activity = run = error = 0
    sizes = load(FIRST_SIZES, 0) * min(peek(setup, planes.HUM_LIMIT), MOST_NOISE)
    advance(tape, setup, guide, -WIDTH)
    for frame in range(frames):
        if not frame & (WIDTH - 1):
            advance(tape, setup, guide, frame)
        at = MARGIN + frame
        ahead = planes.TEMPLATE * pitch + at
        activity = next_activity(activity, change, peek(tape, ahead + 3))
        kind, centre = CLASSES, level
        if run < FLAT_RUN:
            kind = (activity > quiet) + (activity > busy)
            own, template, hum, others = planes.products(tape, setup, weights, frame, kind * ROW)
            centre += total(own + template + hum + others + 32) >> 9

        size, bend = abs(error), abs(change - older_change)
        echo = peek(tape, planes.ECHO * pitch + at)
        spread = peek(tape, planes.EARLIER_SPREAD * pitch + at)
        coming = abs(peek(tape, ahead + 1) - peek(tape, ahead))
        latest = clip(pack(8, size, size, size, echo, spread, bend, coming), 0, ERROR_LIMIT) << 8
        sizes = sizes + ((latest - sizes) >> load(PACES, 0))
        learnt = load(scale_weights, kind * WIDTH)
        scale = bound(total((sizes >> 6) * (learnt >> 10)) >> 8, LEAST_SCALE, MOST_SCALE)
        scale &= -1 if scale < WIDE_SCALE else -16 if scale < 16 * WIDE_SCALE else -256

        row = kind * ROW
        refine(network, tape, setup, guide, weights, edges, frame, row, level, centre, scale, sizes)
        value = _code_value(
            peek(values, frame), top, centre, scale, curves, edges, bins,
            states, positions, words, decoding, network,
        )  # fmt: skip
        poke(values, frame, value)
        start, end = lower_edge(edges, bins, value), lower_edge(edges, bins, value + 1)
        adapt(network, frame, start - centre, end - centre, 0 < value < top)
        if not frame & (0 if frame < EAGER_FRAMES else 3 if frame < STEADY_FRAMES else 15):
            gain = _lesson(curves, curve, frame, start - centre, end - centre, scale)
            learnt = learnt + ((clip(sizes >> 6, 0, scale) * gain + 512) >> 10)
            store(scale_weights, kind * WIDTH, clip(learnt, load(FLOORS, 0), CEILING))

        middle = (start + end) >> 1
        run = (run + 1) * (middle == level)
        older_change, change = change, bound((middle - level + 2) >> 2, -STEP_LIMIT, STEP_LIMIT)
        error = bound((middle - centre + 2) >> 2, -ERROR_LIMIT, ERROR_LIMIT)
        level = middle
        poke(tape, at, change)
        poke(tape, planes.ERRORS * pitch + at, error)


@step
def _code_value(
    value: int,
    top: int,
    centre: int,
    scale: int,
    curves: Ints,
    edges: Ints,
    bins: int,
    states: Longs,
    positions: Ints,
    words: Ints,
    decoding: bool,
    network: Ints,
) -> int:
    """Take step 4 with the network's mixture, and return the value."""
    slot = peek(states, 0) & SLOT_MASK if decoding else 0
    if decoding:
        place = centre + ((peek(curves, TABLE_SIZE + QUANTILES + (slot >> 12)) * scale) >> 12)
        value = bound(bin_near(edges, bins, place), 0, top)
    low, high, reach = 0, top, 1
    while True:
        first = mixed_slot(network, lower_edge(edges, bins, value) - centre) if value else 0
        end = lower_edge(edges, bins, value + 1) - centre
        last = mixed_slot(network, end) if value < top else ESCAPE
        if not decoding or first <= slot < last or slot >= ESCAPE:
            break
        if slot < first:
            high = value - 1
            value = bound(value - reach, (low + high) >> 1, high)
        else:
            low = value + 1
            value = bound(value + reach, low, (low + high + 1) >> 1)
        reach *= 2
    slots = last - first
    if slot >= ESCAPE or not slots:
        spare = RANGE_BITS - bit_length(top)
        if decoding:
            code_slots(states, positions, words, decoding, ESCAPE, 4096)
            value = bound((peek(states, 0) & SLOT_MASK) >> spare, 0, top)
        first, slots = value << spare, (1 if decoding else -1) << spare
    code_slots(states, positions, words, decoding, first, slots)
    return value


@step
def _lesson(curves: Ints, curve: int, frame: int, start: int, end: int, scale: int) -> int:
    """Return how far a bin from `start` to `end`, counted from the centre, pushes the weights."""
    inverse, fine = quotient(UNIT, scale), -1 if scale >= WIDE_SCALE else -16
    below, above = locate(start, inverse) & fine, locate(end, inverse) & fine
    mass = between(curves, curve, above) - between(curves, curve, below)
    moment = between(curves, curve + MOMENTS, below) - between(curves, curve + MOMENTS, above)
    pull = bound(quotient(128 * moment, mass), -128, 512) if mass else 512
    return (pull * (3 + (8 >> bound(frame >> 10, 0, 4))) * inverse) >> 18
