"""Steps, the dead-zone quantiser and its inverse."""

import math

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.lifting import FIRST, GAIN, LEVEL, START, STOP, band_table
from ecgcodec_builtin.codecs.lossy.zones import Zones
from ecgcodec_builtin.integers import Integers

COEFFICIENT_LIMIT = 1 << 42  # keeps every product of the synthesis inside 63 bits
MAX_STEP_CODE = 42 * 128 - 1
MAX_REFINEMENT = 7
# In 256ths of the step.
_REFINEMENT_FACTORS = np.array([256, 197, 152, 117, 90, 64, 40, 20], dtype=np.int64)

# A magnitude below this many steps becomes 0. The fewer large neighbours, the dearer it is to code.
_THRESHOLDS = np.array([0.85, 0.76, 0.70, 0.66, 0.63, 0.61, 0.60, 0.58, 0.58])
_ROUNDING = 0.4  # below a half, since smaller magnitudes are likelier and cheaper


def step_code(step: float) -> int:
    """Return the code of the step nearest to this one. Codes are 128 to the octave."""
    mantissa, exponent = math.frexp(min(max(step, 1.0), COEFFICIENT_LIMIT))
    return min(128 * (exponent - 1) + round(256 * mantissa) - 128, MAX_STEP_CODE)


def step_of(code: int) -> int:
    """Return the step that a code stands for."""
    return ((128 + (code & 127)) << (code >> 7)) >> 7


# A band table, the zones' ends, their refinements (or none) and the step.
Grid = tuple[Integers, Integers, Integers, int]


def make_grid(length: int, levels: int, code: int, zones: Zones, refinements: Integers) -> Grid:
    """Gather what tells the step of each coefficient."""
    return band_table(length, levels), zones.ends, refinements, step_of(code)


@inline_kernel
def _run(grid: Grid, number: int, zone: int) -> tuple[int, int]:
    """Return where a zone's coefficients end within a band, and their step."""
    table, ends, refinements, step = grid
    stop = int(table[number, STOP])
    step = step * int(table[number, GAIN]) >> 12
    if zone < len(refinements):
        step = step * int(_REFINEMENT_FACTORS[refinements[zone]]) >> 8
    if zone + 1 < len(refinements):
        count = -((table[number, FIRST] - ends[zone]) >> table[number, LEVEL])
        stop = min(stop, int(table[number, START] + max(count, 0)))
    return stop, max(step, 1)


@inline_kernel
def _add(predicted: int, value: int, step: int) -> int:
    """Return predicted + value * step, clamped to the limit, without overflow on the way."""
    if abs(value) >> 18:
        most = 2 * COEFFICIENT_LIMIT // step + 1
        value = min(max(value, -most), most)
    return min(max(predicted + value * step, -COEFFICIENT_LIMIT), COEFFICIENT_LIMIT)


@inline_kernel
def dequantise(values: Integers, grid: Grid, predicted: Integers) -> None:
    """Turn each value into its prediction, 0 if there are none, plus the value times its step."""
    start = 0
    for number in range(len(grid[0])):
        for zone in range(max(len(grid[2]), 1)):
            stop, step = _run(grid, number, zone)
            for index in range(np.uint64(start), np.uint64(stop)):
                value, prediction = (
                    int(values[index]),
                    int(predicted[index]) if len(predicted) else 0,
                )
                values[index] = _add(prediction, value, step) if value else prediction
            start = stop


@inline_kernel
def quantise(targets: Integers, grid: Grid, values: Integers, sums: Integers) -> None:
    """Fill `values` with the multiples of the step that are worth their bits, and dequantise."""
    table = grid[0]
    start = 0
    for number in range(len(table)):
        first, end = table[number, START], table[number, STOP]
        for zone in range(max(len(grid[2]), 1)):
            stop, step = _run(grid, number, zone)
            for index in range(start, stop):
                at = np.uint64(index)
                residual = int(targets[at] - sums[at])
                values[at] = 0
                if 2 * abs(residual) <= step:
                    continue
                significant = 0
                for distance in (1, 2):
                    behind, ahead = index - distance, index + distance
                    if behind >= first and values[behind]:
                        significant += 3 - distance
                    if ahead < end and 3 * abs(targets[ahead] - sums[ahead]) > 2 * step:
                        significant += 3 - distance
                parent = table[number - 1, START] + ((index - first) >> 1)
                if number > 1 and parent < first and values[parent]:
                    significant += 2
                size = abs(residual) / step
                if size > _THRESHOLDS[significant]:
                    magnitude = max(1, int(min(size, 2.0**39 - 1) + _ROUNDING))
                    values[at] = magnitude if residual > 0 else -magnitude
                    sums[at] = _add(int(sums[at]), int(values[at]), step)
            start = stop
