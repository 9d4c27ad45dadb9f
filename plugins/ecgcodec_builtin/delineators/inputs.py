"""What the delineator's network sees of a lead."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import bandpass, windows

RATE = 125
"""Steps a second. Each step holds two samples of the lead."""
CHANNELS = 7


def network_inputs(lead: NDArray[np.float64], fs: float, r_peaks: NDArray[np.int64]) -> Floats:
    """Return (steps, CHANNELS): the level, two slopes, and the nearness of the beats around.

    The lead is scaled to its usual beat, and compressed so that P waves count beside the QRS.
    """
    wave = bandpass(lead, fs, 2 * RATE)
    beats = r_peaks * (RATE / fs)
    heights = np.ptp(windows(wave, np.rint(2 * beats).astype(np.int64), -20, 21), axis=1)
    wave /= max(float(np.median(heights)), 1e-3 * float(heights.max()), 1e-30)
    slopes = np.diff(wave, prepend=wave[:1], append=wave[-1:])
    steps = np.arange((len(wave) + 1) // 2)
    following = np.searchsorted(beats, steps)
    since = (steps - np.append(-1e3, beats)[following]) / RATE
    until = (np.append(beats, len(steps) + 1e3)[following] - steps) / RATE
    inputs = np.empty((len(steps), CHANNELS), np.float32)
    inputs[:, 0] = np.arcsinh(8 * wave[::2])
    inputs[:, 1] = np.arcsinh(60 * slopes[:-1:2])
    inputs[:, 2] = np.arcsinh(60 * slopes[1::2])
    for channel, seconds in ((3, since), (5, until)):
        inputs[:, channel] = 2 * np.maximum(1 - seconds / 0.25, 0)
        inputs[:, channel + 1] = 2 * np.maximum(1 - seconds / 0.8, 0) - 1
    return inputs
