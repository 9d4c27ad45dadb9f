"""Fit any signal to WFDB's one gain, whole-number baseline and reserved invalid value."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError, warn
from ecgcodec.recording import Samples, Signal, read_stored

_SAMPLES_PER_CHUNK = 1 << 20
_LARGEST = 2**31 - 1
_FINEST = 1 << 16


@dataclass(frozen=True)
class Scaled:
    """A signal as integers of one scale, none of them larger than `largest` in magnitude."""

    signal: Signal
    gain: float
    baseline: int
    largest: int

    def read(self, start: int, stop: int, invalid: int) -> Samples:
        """Return the positions from `start` to `stop`, with `invalid` wherever one is missing."""
        values = _rescaled(self.signal.window(start, stop), self.gain, self.baseline)
        samples = np.full(stop - start, invalid, np.int32)
        samples[: len(values)] = np.nan_to_num(values, nan=invalid)
        return samples


def _rescaled(signal: Signal, gain: float, baseline: float) -> NDArray[np.float64]:
    physical = signal.to_physical(read_stored([signal], 0, signal.stored)[0])
    return np.rint(physical * gain + baseline)


def _largest(signal: Signal, gain: float, baseline: float) -> int:
    steps = range(0, signal.length, _SAMPLES_PER_CHUNK)
    parts = (_rescaled(signal.window(at, at + _SAMPLES_PER_CHUNK), gain, baseline) for at in steps)
    return int(max((np.nanmax(np.abs(part), initial=0) for part in parts), default=0))


def scale(signal: Signal) -> Scaled:
    """Keep the integers where WFDB can hold their scale; otherwise refine them, and say so."""
    scales = {(segment.gain, segment.baseline) for segment in signal.segments}
    gain, baseline = max(scales, key=lambda pair: abs(pair[0]))
    largest = _largest(signal, gain, baseline)
    if len(scales) == 1 and abs(baseline - round(baseline)) < 1e-9:
        if largest > _LARGEST:
            raise InputError(f"{signal.name} holds -2**31, which WFDB reads as missing; use npy")
        return Scaled(signal, gain, round(baseline), largest)
    room = min(max(_LARGEST // int(max(largest, abs(baseline)) + 2), 1), _FINEST)
    fraction = Fraction(baseline).limit_denominator(room)
    exact = len(scales) == 1 and abs(fraction - Fraction(baseline)) < 1e-9
    factor = fraction.denominator if exact else room
    effect = "unchanged" if exact else f"within {1 / abs(gain * factor):.1g} {signal.unit}".strip()
    warn(
        f"WFDB holds one gain and a whole baseline, so the integers of {signal.name} are "
        f"rescaled; its physical values are {effect}"
    )
    gain, whole = gain * factor, round(baseline * factor)
    if (largest := _largest(signal, gain, whole)) > _LARGEST:
        raise InputError(f"{signal.name} does not fit 32 bits at one gain; export a window")
    return Scaled(signal, gain, whole, largest)
