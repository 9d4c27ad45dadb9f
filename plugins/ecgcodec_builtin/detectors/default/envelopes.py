"""Step 1: envelopes of three bands, scaled so that a typical beat is 1, and mixed over leads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import resample, running_quantile

RATE = 120
"""Hz. Everything after resampling counts in steps of this rate."""
CELL = RATE // 4
"""Levels are kept for cells of a quarter second."""
PAD = 2 * CELL
"""Steps of silence on either side, so that no window leaves the arrays."""
_RADIUS = 16  # steps on either side of a filter's centre


def _gabor_pair(centre_hz: float, sigma_ms: float) -> list[NDArray[np.float64]]:
    """Two filters in quadrature, blind to offset: their squares add to an envelope."""
    time = np.arange(-_RADIUS, _RADIUS + 1) / RATE
    gaussian = np.exp(-0.5 * (1000 * time / sigma_ms) ** 2)
    gaussian /= gaussian.sum()
    even, odd = (gaussian * wave(2 * np.pi * centre_hz * time) for wave in (np.cos, np.sin))
    return [even - gaussian * even.sum(), odd]


# T waves and wide beats, most of a QRS complex, and the sharp part of it.
_FILTERS = np.array(_gabor_pair(5, 50) + _gabor_pair(12, 26) + _gabor_pair(24, 17), np.float32)
_BAND_WEIGHTS = np.array([0.12, 1.0, 1.0], np.float32)
_SMOOTHING = (np.hanning(13)[1:-1] / 6).astype(np.float32)


@dataclass(frozen=True)
class Envelopes:
    """What the later steps see of the samples. Time runs along the last axis, padded by PAD."""

    bands: Floats
    """(4, steps): the energy of the low, middle and high band, then their smoothed sum."""
    slopes: Floats
    """(leads, steps): each lead's slope, scaled and weighted like its envelopes."""
    weights: Floats
    """(leads, cells): each lead's weight."""
    noise: Floats
    """(cells,): the energy between beats."""
    waves: list[Floats]
    """Each lead at this rate, in a scale of its own."""
    stop: int
    """The step after the recording's last."""


def envelopes(leads: list[NDArray[np.float64]], fs: float) -> Envelopes:
    """Mix the leads, each weighted by how far its beats stand above its noise at that moment."""
    waves = [resample(lead, fs, RATE) for lead in leads]
    cells = -(-len(waves[0]) // CELL)
    steps = cells * CELL + 2 * PAD
    bands, scaled = np.zeros((4, steps), np.float32), np.zeros((len(leads), steps), np.float32)
    weights = np.empty((len(leads), cells), np.float32)
    noise = np.zeros(cells, np.float32)
    stop = PAD + len(waves[0])
    for i, wave in enumerate(waves):
        waves[i] = padded = np.full(steps, wave[-1], np.float32)
        padded[:PAD] = wave[0]
        padded[PAD : PAD + len(wave)] = wave
        padded /= max(float(np.abs(wave).max()), 1e-30)
        energies = np.zeros((4, steps), np.float32)
        _band_energies(padded, _FILTERS, _BAND_WEIGHTS, _SMOOTHING, energies)
        maxima, level, floor = _levels(energies[3, PAD:-PAD].reshape(cells, CELL))
        weights[i] = _lead_weight(maxima, level, floor) if len(leads) > 1 else 1
        noise += weights[i] * floor / level
        _mix(energies, padded, weights[i] / level, bands, scaled[i])
    total = weights.sum(0)
    if len(leads) > 1:
        bands[:, PAD:-PAD] /= np.repeat(total, CELL)
        scaled[:, PAD:-PAD] /= np.repeat(np.sqrt(total), CELL)
    return Envelopes(bands, scaled, weights / total, noise / total, waves, stop)


def _levels(energy: Floats) -> tuple[Floats, Floats, Floats]:
    """Return, for each cell, its highest energy, a typical beat's, and that between beats."""
    maxima, means = np.empty((2, len(energy)), np.float32)
    _summarise(energy, maxima, means)
    seconds = np.maximum.reduceat(maxima, np.arange(0, len(maxima), 4))
    seconds[:-1] = np.maximum(seconds[:-1], seconds[1:])  # two seconds nearly always hold a beat
    # In a long pause the level stays at a fifth of the minute's amplitude, above the P waves.
    level = np.maximum(running_quantile(seconds, 5, 0.4), running_quantile(seconds, 30, 0.7) / 25)
    level = np.repeat(level + np.float32(1e-12), 4)[: len(maxima)]  # above float32's rounding
    return maxima, level, running_quantile(means, 4, 0.35)


def _lead_weight(maxima: Floats, level: Floats, floor: Floats) -> Floats:
    """A lead counts by its signal-to-noise ratio, up to 20 dB; less in artefacts, not if flat."""
    live = floor > 1e-6 * level + 1e-13
    ratio = np.where(live, level / (floor + 0.01 * level), 1e-3)
    artefact = np.maximum(running_quantile(maxima, 1, 0.9) / (3 * level), 1)
    return np.asarray(ratio * np.sqrt(ratio) / artefact, np.float32)


@kernel
def _band_energies(
    wave: Floats, filters: Floats, weights: Floats, smoothing: Floats, energies: Floats
) -> None:
    """Fill `energies` between the pads, a few cells at a time so that the sums stay in cache."""
    chunk = 1024
    even, odd = np.empty(chunk, np.float32), np.empty(chunk, np.float32)
    total = np.zeros(len(wave), np.float32)
    for start in range(PAD, len(wave) - PAD, chunk):
        count = min(chunk, len(wave) - PAD - start)
        for band in range(3):
            for i in range(count):
                even[i] = odd[i] = 0
            for lag in range(1, _RADIUS + 1):
                a, b = filters[2 * band, _RADIUS + lag], filters[2 * band + 1, _RADIUS + lag]
                if abs(a) + abs(b) < 1e-4:
                    continue
                early, middle, late = wave[start - lag :], wave[start:], wave[start + lag :]
                for i in range(count):
                    even[i] += a * ((late[i] - middle[i]) + (early[i] - middle[i]))
                    odd[i] += b * (late[i] - early[i])
            out, summed, band_weight = energies[band, start:], total[start:], weights[band]
            for i in range(count):
                out[i] = even[i] * even[i] + odd[i] * odd[i]
                summed[i] += band_weight * out[i]
    out = energies[3, PAD:]
    for tap in range(len(smoothing)):
        shifted, weight = total[PAD + tap - len(smoothing) // 2 :], smoothing[tap]
        for i in range(len(wave) - 2 * PAD):
            out[i] += weight * shifted[i]


@kernel
def _summarise(energy: Floats, maxima: Floats, means: Floats) -> None:
    for cell in range(len(maxima)):
        maximum = total = np.float32(0)
        for i in range(0, CELL, 2):
            maximum = max(maximum, energy[cell, i])
            total += energy[cell, i]
        maxima[cell], means[cell] = maximum, total / (CELL // 2)


@kernel
def _mix(energies: Floats, wave: Floats, gains: Floats, bands: Floats, scaled: Floats) -> None:
    """Add one lead to `bands`, and write its slope over two steps to `scaled`."""
    for cell in range(len(gains)):
        gain, root = gains[cell], np.sqrt(gains[cell])
        for i in range(PAD + cell * CELL, PAD + (cell + 1) * CELL):
            at = np.uint64(i)
            for band in range(4):
                bands[band, at] += gain * energies[band, at]
            scaled[at] = root * (wave[np.uint64(i + 1)] - wave[np.uint64(i - 1)])
