"""The step of each coefficient, and dequantisation (spec/codecs/wavelet.md, "Coefficients")."""

from typing import NamedTuple

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import Band, band_of
from ecgcodec_builtin.integers import Integers

COEFFICIENT_LIMIT = 1 << 42  # keeps every product of the synthesis inside 63 bits
MAX_STEP_CODE = 42 * 128 - 1
MAX_REFINEMENT = 7
_REFINEMENT_FACTORS = np.array([256, 197, 152, 117, 90, 64, 40, 20])  # in 256ths of the step


class Quantiser(NamedTuple):
    """What tells the step of each coefficient of a row. Without refinements there is one zone."""

    levels: int
    step_code: int  # 128 to the octave
    zone_ends: Integers
    refinements: Integers


@inline_kernel
def zone_step(quantiser: Quantiser, band: Band, zone: int) -> tuple[int, int]:
    """Return where a zone's coefficients end within a band, and their step."""
    _, code, ends, refinements = quantiser
    stop, step = band.stop, (((128 + (code & 127)) << (code >> 7)) >> 7) * band.gain >> 12
    if zone < len(refinements):
        step = step * int(_REFINEMENT_FACTORS[refinements[zone]]) >> 8
    if zone + 1 < len(refinements):
        stop = min(stop, band.start + max(-((band.first - int(ends[zone])) >> band.level), 0))
    _ = ends, refinements
    return stop, max(step, 1)


@inline_kernel
def reconstruct(prediction: int, value: int, step: int) -> int:
    """Return prediction + value * step, clamped to the limit, without overflow on the way."""
    if abs(value) >> 18:
        most = 2 * COEFFICIENT_LIMIT // step + 1
        value = min(max(value, -most), most)
    return min(max(prediction + value * step, -COEFFICIENT_LIMIT), COEFFICIENT_LIMIT)


@kernel
def dequantise(values: Integers, quantiser: Quantiser, coefficients: Integers) -> None:
    """Add each value times its step to `coefficients`, which come holding the predictions."""
    for number in range(quantiser.levels + 1):
        band = band_of(len(values), quantiser.levels, number)
        start = band.start
        for zone in range(max(len(quantiser.refinements), 1)):
            stop, step = zone_step(quantiser, band, zone)
            for index in range(start, stop):
                value = int(values[index])
                if value:
                    coefficients[index] = reconstruct(int(coefficients[index]), value, step)
            start = stop
