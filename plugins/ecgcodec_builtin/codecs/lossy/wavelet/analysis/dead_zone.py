"""The dead-zone quantiser."""

import math

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import band_of
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.steps import (
    COEFFICIENT_LIMIT,
    MAX_STEP_CODE,
    Quantiser,
    reconstruct,
    zone_step,
)
from ecgcodec_builtin.integers import Integers

# A magnitude below this many steps becomes 0. The fewer large neighbours, the dearer it is to code.
_THRESHOLDS = np.array([0.85, 0.76, 0.70, 0.66, 0.63, 0.61, 0.60, 0.58, 0.58])
_ROUNDING = 0.4  # below a half, since smaller magnitudes are likelier and cheaper


def step_code(step: float) -> int:
    """Return the code of the step nearest to this one. Codes are 128 to the octave."""
    mantissa, exponent = math.frexp(min(max(step, 1.0), COEFFICIENT_LIMIT))
    return min(128 * (exponent - 1) + round(256 * mantissa) - 128, MAX_STEP_CODE)


@kernel
def quantise(
    targets: Integers,
    predicted: Integers,
    quantiser: Quantiser,
    values: Integers,
    decoded: Integers,
) -> None:
    """Fill `values` with the multiples of the step that are worth their bits, and dequantise."""
    for number in range(quantiser.levels + 1):
        band = band_of(len(values), quantiser.levels, number)
        parents = band_of(len(values), quantiser.levels, max(number - 1, 0))
        start = band.start
        for zone in range(max(len(quantiser.refinements), 1)):
            stop, step = zone_step(quantiser, band, zone)
            for index in range(start, stop):
                at = np.uint64(index)
                residual = int(targets[at] - predicted[at])
                values[at], decoded[at] = 0, predicted[at]
                if 2 * abs(residual) <= step:
                    continue
                significant = 0
                for distance in (1, 2):
                    behind, ahead = index - distance, index + distance
                    if behind >= band.start and values[behind]:
                        significant += 3 - distance
                    if ahead < band.stop and 3 * abs(targets[ahead] - predicted[ahead]) > 2 * step:
                        significant += 3 - distance
                parent = parents.start + ((index - band.start) >> 1)
                if number > 1 and parent < parents.stop and values[parent]:
                    significant += 2
                size = abs(residual) / step
                if size > _THRESHOLDS[significant]:
                    magnitude = max(1, int(min(size, 2.0**39 - 1) + _ROUNDING))
                    values[at] = magnitude if residual > 0 else -magnitude
                    decoded[at] = reconstruct(int(predicted[at]), int(values[at]), step)
            start = stop
