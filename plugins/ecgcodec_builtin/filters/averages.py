"""Filters made of moving averages: Alemayehu's section 5.2 and the band-pass in Gao's 2.1.2.

Each is the paper's response with its delay taken out, written in hertz so that it holds at any
rate, also where a delay is no whole number of samples.
"""

import numpy as np

from ecgcodec.errors import UsageError
from ecgcodec_builtin.filters.linear import Floats, LinearFilter
from ecgcodec_builtin.filters.options import (
    BandpassOptions,
    BinomialOptions,
    HighpassOptions,
    NotchOptions,
)

_LOWEST_ALIAS_HZ = 30.0  # So wide a notch any lower would take the QRS complex with it.
_TRIANGLE_CORNER = 0.573  # 1 - sinc(x)^2 is -3 dB at this x.


def _pair(hz: Floats, null_hz: float) -> Floats:
    """The mean of two samples that lie half a period of `null_hz` apart."""
    return np.cos(np.pi / 2 * hz / null_hz)


def _average(hz: Floats, fs: float, seconds: float) -> Floats:
    """The mean of the samples in a window."""
    return np.sinc(hz * max(seconds, 1 / fs)) / np.sinc(hz / fs)


class Notch(LinearFilter):
    """Equation 5.1, with k = fs / (2 * mains)."""

    def gain(self, hz: Floats, fs: float, options: NotchOptions) -> Floats:
        alias_hz = abs(options.mains_hz - fs * round(options.mains_hz / fs))
        if alias_hz < min(options.mains_hz, _LOWEST_ALIAS_HZ):
            raise UsageError(
                f"at {fs:g} Hz, mains of {options.mains_hz:g} Hz appears at {alias_hz:g} Hz, "
                "where a notch would remove the ECG; leave this filter out"
            )
        return _pair(hz, alias_hz)


class Lowpass(LinearFilter):
    """Equation 5.2, divided by its gain of 16."""

    def gain(self, hz: Floats, fs: float, options: BinomialOptions) -> Floats:
        return _pair(np.minimum(hz, options.null_hz), options.null_hz) ** 4


class Smooth(LinearFilter):
    """Equation 5.3."""

    def gain(self, hz: Floats, fs: float, options: BinomialOptions) -> Floats:
        return _pair(np.minimum(hz, options.null_hz), options.null_hz) ** 2


class Highpass(LinearFilter):
    """What equation 5.4 means: a sample minus the moving average around it."""

    def gain(self, hz: Floats, fs: float, options: HighpassOptions) -> Floats:
        return 1 - _average(hz, fs, options.window_ms / 1000)


class Bandpass(LinearFilter):
    """A triangular average over two mains periods, less a much longer one."""

    def gain(self, hz: Floats, fs: float, options: BandpassOptions) -> Floats:
        slow = _average(hz, fs, _TRIANGLE_CORNER / options.highpass_hz) ** 2
        return _average(hz, fs, 1 / options.mains_hz) ** 2 * (1 - slow)
