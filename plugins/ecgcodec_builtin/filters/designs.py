"""The classic designs of Gao's section 3.2.

A recursive design acts as if run forwards and then backwards: its magnitude is squared and its
phase cancels. A design that passes 0 Hz is scaled to pass it exactly, so that no level moves.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import signal

from ecgcodec.errors import UsageError
from ecgcodec_builtin.filters.linear import Floats, LinearFilter
from ecgcodec_builtin.filters.options import ButterworthOptions, FirOptions, YulewalkOptions
from ecgcodec_builtin.filters.yule_walker import yule_walker

_RATE = 9.0  # A prototype's rate, in cutoffs: MIT-BIH's 360 Hz for a cutoff of 40 Hz.
_GRID = np.linspace(0, _RATE / 2, 8193)
_HAMMING_WIDTH = 3.3  # A Hamming window's transition band, in rates over the order.


class Recursive(LinearFilter):
    """An analogue family, brought to the signal's rate by the bilinear transform."""

    family: str

    def gain(self, hz: Floats, fs: float, options: ButterworthOptions) -> Floats:
        band, edges = _band(options, fs)
        if not edges:
            return np.ones(len(hz))
        sections = signal.iirfilter(
            options.order,
            np.squeeze(edges),
            rp=getattr(options, "ripple_db", None),
            rs=getattr(options, "stop_db", None),
            btype=band,
            ftype=self.family,
            output="sos",
            fs=fs,
        )
        power: Floats = np.abs(signal.sosfreqz(sections, hz, fs=fs)[1]) ** 2
        return power / float(power[0]) if band in ("lowpass", "bandstop") else power


def _band(options: ButterworthOptions, fs: float) -> tuple[str, list[float]]:
    low, high = options.highpass_hz, options.cutoff_hz
    if low == high:
        raise UsageError(f"cutoff_hz and highpass_hz are both {low}; give two edges, or one")
    if low is not None and low >= fs / 2:
        raise UsageError(f"highpass_hz={low:g} is not under half the rate of {fs:g} Hz; lower it")
    # The signal holds nothing above half its rate, so a low-pass there has nothing to remove.
    if high is None or high >= fs / 2:
        return "highpass", [] if low is None else [low]
    if low is None:
        return "lowpass", [high]
    return "bandpass" if low < high else "bandstop", sorted([low, high])


class Butterworth(Recursive):
    family = "butter"


class Chebyshev1(Recursive):
    family = "cheby1"


class Chebyshev2(Recursive):
    family = "cheby2"


class Elliptic(Recursive):
    family = "ellip"


class Prototype(LinearFilter):
    """A low-pass designed at one ratio of rate to cutoff, since these fits fail at high ones."""

    @abstractmethod
    def response(self, order: int) -> Floats:
        """Return the gain on `_GRID`, for a cutoff of 1."""

    def gain(self, hz: Floats, fs: float, options: FirOptions | YulewalkOptions) -> Floats:
        response = self.response(options.order)
        return np.asarray(np.interp(hz / options.cutoff_hz, _GRID, response / response[0], right=0))


def _spectrum(coefficients: Floats) -> Any:
    return np.fft.rfft(coefficients, 2 * (len(_GRID) - 1))


def _centred(taps: Floats) -> Floats:
    """The gain of symmetric taps, without their delay."""
    advance = np.exp(1j * np.pi * _GRID / _RATE * (len(taps) - 1))
    return np.asarray((_spectrum(taps) * advance).real)


def _corners(width: float) -> list[float]:
    return [0, 1 - width / 2, 1 + width / 2, _RATE / 2]


class Remez(Prototype):
    def response(self, order: int) -> Floats:
        bands = _corners(_HAMMING_WIDTH * _RATE / order)
        return _centred(signal.remez(order + 1, bands, [1, 0], fs=_RATE))


class FirWindow(Prototype):
    def response(self, order: int) -> Floats:
        return _centred(signal.firwin(order + 1, 1, fs=_RATE))


class FirSampled(Prototype):
    def response(self, order: int) -> Floats:
        corners = _corners(_RATE / order)
        return _centred(signal.firwin2(order + 1, corners, [1, 1, 0, 0], fs=_RATE))


class Yulewalk(Prototype):
    def response(self, order: int) -> Floats:
        b, a = yule_walker(order, np.interp(_GRID, _corners(0.25), [1, 1, 0, 0]))
        return np.asarray(np.abs(_spectrum(b) / _spectrum(a)) ** 2)
