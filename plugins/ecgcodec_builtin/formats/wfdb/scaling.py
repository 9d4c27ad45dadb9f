"""Fit any signal to WFDB's one gain, whole-number baseline and reserved invalid value."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError, warn
from ecgcodec.recording import Samples, Signal
from ecgcodec_builtin.formats.shared.gaps import Indices, SegmentIndex

_SAMPLES_PER_CHUNK = 1 << 18
_LARGEST = 2**31 - 1
_FINEST = 1 << 16


class Scaled:
    """A signal as integers of one scale, none of them larger than `largest` in magnitude."""

    def __init__(self, signal: Signal, gain: float, baseline: float) -> None:
        self.signal, self.gain, self.baseline = signal, gain, round(baseline)
        self._index = SegmentIndex(signal)
        rows = [(s.gain, s.baseline, s.invalid) for s in signal.segments]
        self._gains, self._baselines, self._invalid = np.array(rows, np.float64).T
        chunks = (
            self._rescaled(self._index.positions(at, min(at + _SAMPLES_PER_CHUNK, signal.stored)))
            for at in range(0, signal.stored, _SAMPLES_PER_CHUNK)
        )
        self.largest = int(max((np.nanmax(np.abs(c), initial=0) for c in chunks), default=0))

    def read(self, start: int, stop: int, invalid: int) -> Samples:
        """Return the positions from `start` to `stop`, with `invalid` wherever one is missing."""
        values = self._rescaled(np.arange(start, stop))
        return np.where(np.isnan(values), invalid, values).astype(np.int32)

    def _rescaled(self, positions: Indices) -> NDArray[np.float64]:
        samples, segments, present = self._index.find(positions)
        physical = (samples - self._baselines[segments]) / self._gains[segments]
        valid = present & (samples != self._invalid[segments])
        return np.where(valid, np.rint(physical * self.gain + self.baseline), np.nan)


def scale(signal: Signal) -> Scaled:
    """Keep the integers where WFDB can hold their scale; otherwise refine them, and say so."""
    scales = {(segment.gain, segment.baseline) for segment in signal.segments}
    gain, baseline = max(scales, key=lambda pair: abs(pair[0]))
    scaled = Scaled(signal, gain, baseline)
    if len(scales) == 1 and abs(baseline - round(baseline)) < 1e-9:
        if scaled.largest > _LARGEST:
            raise InputError(f"{signal.name} holds -2**31, which WFDB reads as missing; use npy")
        return scaled
    room = min(max(_LARGEST // int(max(scaled.largest, abs(baseline)) + 2), 1), _FINEST)
    fraction = Fraction(baseline).limit_denominator(room)
    exact = len(scales) == 1 and abs(fraction - Fraction(baseline)) < 1e-9
    factor = fraction.denominator if exact else room
    effect = "unchanged" if exact else f"within {1 / abs(gain * factor):.1g} {signal.unit}".strip()
    warn(
        f"WFDB holds one gain and a whole baseline, so the integers of {signal.name} are "
        f"rescaled; its physical values are {effect}"
    )
    scaled = Scaled(signal, gain * factor, baseline * factor)
    if scaled.largest > _LARGEST:
        raise InputError(f"{signal.name} does not fit 32 bits at one gain; export a window")
    return scaled
