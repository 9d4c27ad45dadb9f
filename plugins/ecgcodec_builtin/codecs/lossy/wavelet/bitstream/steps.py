"""The step of each coefficient, and dequantisation (spec/codecs/wavelet.md, "Coefficients")."""

import numpy as np

from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.lifting import (
    FIRST,
    GAIN,
    LEVEL,
    START,
    STOP,
    band_table,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.zones import Zones
from ecgcodec_builtin.integers import Integers

COEFFICIENT_LIMIT = 1 << 42  # keeps every product of the synthesis inside 63 bits
MAX_STEP_CODE = 42 * 128 - 1
MAX_REFINEMENT = 7
# In 256ths of the step.
_REFINEMENT_FACTORS = np.array([256, 197, 152, 117, 90, 64, 40, 20], dtype=np.int64)


def step_of(code: int) -> int:
    """Return the step that a code stands for."""
    return ((128 + (code & 127)) << (code >> 7)) >> 7


# A band table, the zones' ends, their refinements (or none) and the step.
Grid = tuple[Integers, Integers, Integers, int]


def make_grid(length: int, levels: int, code: int, zones: Zones, refinements: Integers) -> Grid:
    """Gather what tells the step of each coefficient."""
    return band_table(length, levels), zones.ends, refinements, step_of(code)


@inline_kernel
def zone_step(grid: Grid, number: int, zone: int) -> tuple[int, int]:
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
def reconstruct(predicted: int, value: int, step: int) -> int:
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
            stop, step = zone_step(grid, number, zone)
            for index in range(np.uint64(start), np.uint64(stop)):
                value, prediction = (
                    int(values[index]),
                    int(predicted[index]) if len(predicted) else 0,
                )
                values[index] = reconstruct(prediction, value, step) if value else prediction
            start = stop
