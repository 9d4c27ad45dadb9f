"""The encoder's choice of a lead's weights: weighted least squares, rounded as it is solved."""

import numpy as np
from numpy.typing import NDArray

from ..simd.lanes import (
    WIDTH,
    Floats,
    Ints,
    Longs,
    bound,
    floats,
    load,
    loop,
    magnitude,
    peek,
    poke,
    store,
    total,
)
from ..simd.pairs import TWO, aligned_zeros, load_pair, store_pair
from . import planes
from .planes import MARGIN
from .rows import MAX_SHIFT, MAX_WEIGHT, WEIGHT_BITS

Doubles = NDArray[np.float64]

SIDE = 64
"""Room for all inputs and the target in a row of the normal equations."""
_TILE = 96  # Rows summed in float32 at a time: few enough to stay in the first cache.


@loop
def select(marks: Ints, low: int, high: int, pace: int, frames: Ints) -> int:
    """Of every `pace` / 65536th frame, list and count those marked above `low`, up to `high`."""
    count = 0
    for place in range(0, len(marks) << 16, pace):
        mark = peek(marks, place >> 16)
        poke(frames, count, place >> 16)
        count += (low < mark) & (mark <= high)
    return count


@loop
def accumulate(
    tape: Ints, pitch: int, frames: Ints, runs: Ints, floor: float, rows: Floats, sums: Floats
) -> None:
    """Sum the products of the inputs at `frames` in the lower triangle of `sums`.

    `runs` has, for each run of at most eight inputs, its place at frame 0, its pitch and its
    length. A frame counts for less where the lead is rough, as its error will be large there.
    """
    size = 0
    for at in range(0, SIDE * SIDE, WIDTH):
        store(sums, at, 0)
    for done in range(0, len(frames), _TILE):
        end = SIDE * bound(len(frames) - done, 0, _TILE)
        for row in range(0, end, SIDE):
            frame = peek(frames, done + row // SIDE)
            at = MARGIN + frame - 4
            bends = load(tape, at + 1) - load(tape, at)
            at += planes.TEMPLATE * pitch
            bends = bends - load(tape, at + 1) + load(tape, at)
            weight = floor / (floor + total(magnitude(bends)))
            size = 0
            for run in range(0, len(runs), 3):
                inputs = load(tape, peek(runs, run) + frame * peek(runs, run + 1))
                store(rows, row + size, floats(inputs) * weight)
                size += peek(runs, run + 2)
        for line in range(0, size, WIDTH):
            for column in range(0, line + 1, TWO):
                a = b = c = d = e = f = g = h = load_pair(rows, 0) * 0
                for row in range(line, end, SIDE):
                    inputs = load_pair(rows, row - line + column)
                    a, b = a + inputs * peek(rows, row), b + inputs * peek(rows, row + 1)
                    c, d = c + inputs * peek(rows, row + 2), d + inputs * peek(rows, row + 3)
                    e, f = e + inputs * peek(rows, row + 4), f + inputs * peek(rows, row + 5)
                    g, h = g + inputs * peek(rows, row + 6), h + inputs * peek(rows, row + 7)
                at = line * SIDE + column
                for part in (a, b, c, d, e, f, g, h):
                    store_pair(sums, at, load_pair(sums, at) + part)
                    at += SIDE


@loop
def solve(
    sums: Floats, matrix: Doubles, size: int, rows: int, thinning: float, weights: Longs
) -> int:
    """Fill `weights` from normal equations whose last line is the target; return their shift.

    Cholesky's factor tells how finely the weights are worth storing. Each is rounded before the
    next is solved for, so the others make up for its rounding (Babai, 1986).
    """
    logs = 0.0
    for line in range(0, (size + 1) * SIDE, SIDE):
        for column in range(line // SIDE + 1):
            rest = peek(sums, line + column) + 0.0
            diagonal = column * SIDE == line
            if diagonal:
                rest = rest * (1 + 1e-6) + 300.0
            for inner in range(column):
                rest -= peek(matrix, line + inner) * peek(matrix, column * SIDE + inner)
            if diagonal:
                rest = np.sqrt(rest if rest > 300.0 else 300.0)
                logs += np.log2(rest) * (1 if column < size else -size)
            else:
                rest /= peek(matrix, column * (SIDE + 1))
            poke(matrix, line + column, rest)
    # A step of sqrt(12) standard errors balances the weight's bits against the residues'.
    shift = bound(int(WEIGHT_BITS + 2.0 - logs / size - np.log2(rows * thinning) / 2), 0, MAX_SHIFT)
    unit = (1 << shift) / (1 << WEIGHT_BITS)
    noise = peek(matrix, size * (SIDE + 1)) / np.sqrt(rows)
    for column in range(size - 1, -1, -1):
        rest = peek(matrix, size * SIDE + column)
        for later in range(column + 1, size):
            rest -= peek(matrix, later * SIDE + column) * peek(weights, later) * unit
        exact = (
            rest / (peek(matrix, column * (SIDE + 1)) * unit) if abs(rest) > 1.5 * noise else 0.0
        )
        limit = MAX_WEIGHT >> shift
        poke(weights, column, bound(int(exact + (0.5 if exact > 0 else -0.5)), -limit, limit))
    return shift


def fit(
    tape: Ints, pitch: int, runs: Ints, marks: Ints, shares: list[float], most_rows: int, slope: int
) -> tuple[list[int], list[tuple[int, Longs]]]:
    """Part the frames at these `shares` of them. Return the limits, and each class's weights.

    `slope` is the lead's typical step, in counts.
    """
    seen = np.sort(marks[:: len(marks) // 400 | 1])
    lively = seen[seen.searchsorted(0) :]
    limits = [int(lively[int(share * len(lively))]) for share in shares]
    size = sum(runs[2::3].tolist()) - 1
    rows, sums = (room.view(np.float32) for room in aligned_zeros([_TILE * SIDE, SIDE * SIDE]))
    frames, matrix = np.empty(len(marks) + 1, np.int32), np.empty(SIDE * SIDE)
    bounds, parts = [-1, *limits, 1 << 30], [0, *shares, 1]
    fitted = []
    for place in range(len(shares) + 1):
        expected = (parts[place + 1] - parts[place]) * len(marks) * len(lively) / len(seen)
        # A pace with a fraction keeps the chosen frames from meeting mains hum in one phase.
        pace = 65536 if expected < most_rows else int(65536 * expected / most_rows) | 0x1555
        count = select(marks, bounds[place], bounds[place + 1], pace, frames)
        weights, shift = np.zeros(size, np.int64), 0
        if count > size > 0:
            accumulate(tape, pitch, frames[:count], runs, 64.0 * slope, rows, sums)
            shift = solve(sums, matrix, size, count, pace / 65536, weights)
        fitted.append((shift, weights))
    return limits, fitted
