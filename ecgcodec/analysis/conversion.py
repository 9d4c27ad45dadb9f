"""A recording's physical values in one unit, and at one rate."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.recording import Recording, Signal, to_rate, unit_factor

# scipy's filter grows with the terms of the ratio of two rates.
_LARGEST_TERM = 10_000


def physical_values(
    recording: Recording, unit: str | None, fs: float | None
) -> NDArray[np.float64]:
    """Return the first group as (frames, leads). With `fs`, its leads may differ in rate."""
    signals = next(iter(recording.groups.values()), ())
    if fs is None or not signals or {signal.rate for signal in signals} == {to_rate(fs)}:
        values = recording.physical
    else:
        leads = [resampled(signal.physical, signal.rate, to_rate(fs)) for signal in signals]
        values = np.full((max(map(len, leads)), len(leads)), np.nan)
        for column, lead in zip(values.T, leads, strict=True):
            column[: len(lead)] = lead
    return values if unit is None else values * [factor_to(unit, signal) for signal in signals]


def factor_to(unit: str, signal: Signal) -> float:
    """Return how many `unit` make one of a signal's own."""
    factor = unit_factor(signal.unit, unit) if signal.calibrated else None
    if factor is None:
        state = f"is in {signal.unit!r}" if signal.calibrated and signal.unit else "is uncalibrated"
        raise InputError(
            f"lead {signal.name!r} {state}, which does not convert to {unit!r}; "
            "choose other leads, or give unit=None"
        )
    return factor


def resampled(values: NDArray[np.floating[Any]], rate: Fraction, wanted: Fraction) -> NDArray[Any]:
    """Resample along the first axis. What lies beside a missing sample is missing too."""
    if rate == wanted or not len(values):
        return values
    from scipy.signal import resample_poly

    ratio = wanted / rate
    if max(ratio.numerator, ratio.denominator) > _LARGEST_TERM:
        raise InputError(
            f"{float(rate):.9g} Hz and {float(wanted):.9g} Hz have no simple ratio; "
            "choose another rate, or resample the values yourself"
        )
    # The filter's gain at 0 Hz ripples from phase to phase, so the offset goes around it.
    finite = np.isfinite(values)
    offset = np.where(finite, values, 0).sum(0) / np.maximum(finite.sum(0), 1)
    terms = ratio.numerator, ratio.denominator
    result: NDArray[Any] = resample_poly(values - offset, *terms, padtype="edge") + offset
    return result
