"""Fit a recursive filter to a magnitude response by the modified Yule-Walker equations."""

import numpy as np
from scipy import linalg

from ecgcodec_builtin.filters.linear import Floats

_LAGS_PER_POLE = 4
_FLOOR = 1e-8  # Keeps the logarithm of the power finite in the stop band.


def yule_walker(order: int, magnitude: Floats) -> tuple[Floats, Floats]:
    """Return (b, a) for a magnitude given at even steps from 0 to half the rate, inclusive."""
    lags = _LAGS_PER_POLE * order
    taper = np.hamming(2 * lags + 1)[lags:-1]
    correlation = np.fft.irfft(magnitude**2)[:lags] * taper
    a = _denominator(correlation, order)
    return _numerator(correlation, a, 2 * (len(magnitude) - 1)), a


def _denominator(correlation: Floats, order: int) -> Floats:
    """Beyond lag `order`, the poles alone predict each correlation from those before it."""
    earlier = linalg.toeplitz(correlation[order:-1], correlation[order:0:-1])
    tail = linalg.lstsq(earlier, -correlation[order + 1 :])[0]
    poles = np.roots(np.concatenate([[1.0], tail]))
    outside = np.abs(poles) > 1
    poles[outside] = 1 / poles[outside].conj()
    return np.asarray(np.poly(poles).real, np.float64)


def _numerator(correlation: Floats, a: Floats, size: int) -> Floats:
    """Factor the power that the poles and the correlation imply, at minimum phase."""
    poles = np.fft.rfft(a, size)
    impulse = np.fft.irfft(1 / poles)[: len(correlation)]
    delayed = linalg.toeplitz(impulse, np.zeros(len(a)))
    causal_half = np.concatenate([[correlation[0] / 2], correlation[1:]])
    power = 2 * (np.fft.rfft(linalg.lstsq(delayed, causal_half)[0], size) / poles).real
    cepstrum = np.fft.irfft(np.log(np.maximum(np.abs(power), _FLOOR)))[: size // 2]
    cepstrum[0] /= 2
    response = np.fft.irfft(np.exp(np.fft.rfft(cepstrum, size)))[: len(correlation)]
    return np.asarray(linalg.lstsq(delayed, response)[0])
