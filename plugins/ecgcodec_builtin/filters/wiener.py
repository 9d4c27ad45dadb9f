"""The Wiener filter of Lascu and Lascu, equation 16, with both spectra from the lead itself."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgcodec.registry import Filter
from ecgcodec_builtin.filters.beats import FRACTION_BEFORE_R, find_beats, without_wander
from ecgcodec_builtin.filters.linear import Floats, apply_gain
from ecgcodec_builtin.filters.options import WienerOptions

_FEWEST_BEATS = 3
_SHORTEST_BEAT = 25  # Samples. Its isoelectric fifth needs a few to have a spectrum.
_LONGEST_BEAT_S = 1.5
_SMOOTHING_S = 0.1  # The model's autocorrelation is tapered to this lag, filling spectral nulls.
_KEPT_HZ = (1.0, 3.0)  # An isoelectric stretch is too short to say anything about noise below.


class Wiener(Filter):
    def apply(self, samples: Floats, fs: float, options: WienerOptions) -> Floats:
        r_peaks = find_beats(samples, fs, options.detector)
        if len(r_peaks) < _FEWEST_BEATS:
            return samples.copy()
        period = int(min(np.median(np.diff(r_peaks)), _LONGEST_BEAT_S * fs))
        starts = r_peaks - round(FRACTION_BEFORE_R * period)
        starts = starts[(starts >= 0) & (starts + period <= samples.shape[1])]
        if len(starts) < _FEWEST_BEATS or period < _SHORTEST_BEAT:
            return samples.copy()
        frames = starts[:, None] + np.arange(period)
        return np.array(
            [_filter(lead, fs, without_wander(lead, fs)[frames], options.knots) for lead in samples]
        )


def _filter(lead: Floats, fs: float, beats: Floats, knots: int) -> Floats:
    size = 2 * beats.shape[1]
    typical = np.median(beats, axis=0)
    desired = _beat_power(_piecewise_linear(typical, knots), fs, size)
    total = desired + _noise_power(beats, typical, size)
    grid = np.fft.rfftfreq(size, 1 / fs)
    gain = np.divide(desired, total, out=np.ones(len(grid)), where=total > 0)
    gain = np.maximum(gain, np.interp(grid, _KEPT_HZ, [1, 0]))
    return apply_gain(lead, fs, lambda hz: np.asarray(np.interp(hz, grid, gain)))


def _piecewise_linear(beat: Floats, knots: int) -> Floats:
    """Join `knots` points of the beat, each put where the lines so far miss it most."""
    frames = np.arange(len(beat))
    corners = {0, len(beat) - 1}
    while True:
        model = np.interp(frames, sorted(corners), beat[sorted(corners)])
        worst = int(np.abs(beat - model).argmax())
        if len(corners) == knots or worst in corners:
            return np.asarray(model)
        corners.add(worst)


def _beat_power(model: Floats, fs: float, size: int) -> Floats:
    """The power density of a signal that has one such beat a period."""
    level = np.linspace(model[0], model[-1], len(model))
    correlation = np.fft.irfft(np.abs(np.fft.rfft(model - level, size)) ** 2) / len(model)
    lags_s = np.minimum(np.arange(size), size - np.arange(size)) / fs
    tapered = correlation * np.exp(-4 * (lags_s / _SMOOTHING_S) ** 2)
    return np.asarray(np.fft.rfft(tapered).real.clip(0))


def _noise_power(beats: Floats, typical: Floats, size: int) -> Floats:
    """The mean power density of the beats where the typical one is flattest."""
    length = len(typical) // 5
    start = int(sliding_window_view(typical, length).var(axis=1).argmin())
    stretches = beats[:, start : start + length]
    stretches = stretches - stretches.mean(axis=1, keepdims=True)
    # An early beat may put its QRS complex here: leave out stretches far above the usual power.
    power = stretches.var(axis=1)
    stretches = stretches[power <= 4 * np.median(power)]
    window = np.hanning(length + 2)[1:-1]
    spectra = np.abs(np.fft.rfft(stretches * window, size)) ** 2
    return np.asarray(spectra.mean(axis=0) / (window @ window))
