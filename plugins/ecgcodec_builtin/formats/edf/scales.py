"""Fit a signal's integers and calibration into EDF's fields of eight characters."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import InputError
from ecgcodec.recording import Signal, read_stored

_PIECE_SAMPLES = 1 << 20
_CANDIDATES = 1 << 16
# A calibration is the same if no value moves by more than this part of a count.
SAME_COUNTS = 1e-6


class Extent(NamedTuple):
    """The least and greatest valid sample, and how many are invalid."""

    least: int
    most: int
    invalid: int

    @property
    def bits(self) -> int:
        """The width that holds the samples, and one value below them for invalid ones."""
        return (self.most - self.least + bool(self.invalid)).bit_length()


class Scale(NamedTuple):
    """Samples are written less `shift`. `error` is the most that a value moves, in counts."""

    shift: int
    low: int
    high: int
    physical_min: str
    physical_max: str
    error: float


def measure(signal: Signal) -> Extent:
    sentinels = {segment.invalid for segment in signal.segments}
    if len(sentinels) > 1 or len({(s.gain, s.baseline) for s in signal.segments}) > 1:
        raise InputError(
            f"signal {signal.name!r} changes its scale, which EDF cannot hold; export a window "
            "within one segment, or to CSV"
        )
    sentinel, ends, invalid = sentinels.pop(), [], 0
    for start in range(0, signal.stored, _PIECE_SAMPLES):
        samples = read_stored([signal], start, min(start + _PIECE_SAMPLES, signal.stored))
        valid = samples if sentinel is None else samples[samples != sentinel]
        invalid += samples.size - valid.size
        ends += [int(valid.min()), int(valid.max())] if valid.size else []
    return Extent(min(ends, default=0), max(ends, default=0), invalid)


def field_of(number: float | Fraction) -> str:
    """Write a number in eight characters, as closely as possible."""
    for places in range(7, -1, -1):
        text = f"{float(number):.{places}f}"
        text = text.rstrip("0").rstrip(".") if places else text
        if len(text) <= 8:
            return "0" if text == "-0" else text
    return f"{float(number):.1e}"


def fit_scale(signal: Signal, extent: Extent, bits: int) -> Scale:
    """Choose digital limits, as wide as may be, whose physical values can be written exactly."""
    gain, baseline = signal.gain, signal.baseline
    floor, ceiling = -(1 << bits - 1), (1 << bits - 1) - 1
    least, most = extent.least - bool(extent.invalid), extent.most
    shift = 0 if floor <= least and most <= ceiling else (least + most + 1) // 2
    if least == most:
        least, most = max(least - 1, floor + shift), min(most + 1, ceiling + shift)

    def limit(inner: int, outer: int, own: int) -> tuple[int, str, float]:
        reach = min(abs(outer - inner), _CANDIDATES) * (1 if outer > inner else -1)
        counts = np.linspace(inner + reach, inner, abs(reach) + 1).round()
        # The source's own limit is often the only one that is exact.
        if min(inner, outer) <= own <= max(inner, outer):
            counts = np.append(own, counts)
        values = (counts - baseline) / gain
        before = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1 + (values < 0)
        tens = 10.0 ** np.maximum(7 - before, 0)
        errors = np.abs(np.round(values * tens) / tens - values) * abs(gain)
        errors[before > 8] = np.inf
        best = int(np.maximum(errors, SAME_COUNTS / 1000).argmin())
        text = field_of(values[best])
        return int(counts[best]) - shift, text, abs((float(text) - values[best]) * gain)

    low, physical_min, low_error = limit(least, floor + shift, signal.segments[0].low)
    high, physical_max, high_error = limit(most, ceiling + shift, signal.segments[0].high)
    error = max(low_error, high_error)
    if error > 0.5 or physical_min == physical_max or max(len(physical_min), len(physical_max)) > 8:
        raise InputError(
            f"the calibration of signal {signal.name!r} does not fit EDF's eight characters; "
            "export it to WFDB or CSV"
        )
    return Scale(shift, low, high, physical_min, physical_max, error)
