"""A synthetic ECG: Gaussian waves on a varying rhythm, with baseline wander and noise."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Annotation, ArraySource, Recording, Segment, Signal, to_rate

_COUNTS_PER_MV = 200.0
# Of P, Q, R, S and T: seconds from the R peak, width in seconds, and height in millivolts.
_WAVES = np.array(
    [
        (-0.17, 0.022, 0.13),
        (-0.03, 0.008, -0.12),
        (0.0, 0.010, 1.2),
        (0.03, 0.009, -0.25),
        (0.26, 0.045, 0.3),
    ]
)
_BEAT_SECONDS = (-0.3, 0.5)
_TWO_LEADS = ("MLII", "V5")
_TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


@dataclass(frozen=True)
class SyntheticEcg:
    """(frames, leads) int16 samples at 200 counts a millivolt, and the frames of the R peaks."""

    samples: NDArray[np.int16]
    fs: float
    r_peaks: NDArray[np.int64]

    def recording(self, name: str = "ecg") -> Recording:
        """Return it with lead names, calibration and an "N" annotation at every beat."""
        frames, leads = self.samples.shape
        usual = _TWO_LEADS if leads <= len(_TWO_LEADS) else _TWELVE_LEADS
        source, rate = ArraySource(self.samples.T), to_rate(self.fs)
        segment = Segment(0, frames, _COUNTS_PER_MV, 0.0, -(2**15), -(2**15), 2**15 - 1)
        signals = [
            Signal(
                name=usual[lead] if lead < len(usual) else f"ECG{lead + 1}",
                rate=rate,
                segments=(segment,),
                source=source,
                channel=lead,
                unit="mV",
                bits=12,
            )
            for lead in range(leads)
        ]
        beats = [Annotation(Fraction(int(r)) / rate, "N", annotator="atr") for r in self.r_peaks]
        return Recording(signals, name=name, annotations=beats)


def synthetic_ecg(seconds: float, fs: float = 360, leads: int = 2, seed: int = 0) -> SyntheticEcg:
    """Return a normal rhythm near 72 beats a minute. One seed always gives one signal."""
    random = np.random.default_rng(seed)
    frames = round(seconds * fs)
    beats = np.arange(int(seconds / 0.7) + 1)
    intervals = 0.83 + 0.04 * np.sin(beats / 1.5) + random.normal(0, 0.015, len(beats))
    times = np.cumsum(intervals) - 0.4
    times = times[times < seconds - 0.1]
    waves = np.zeros((len(_WAVES), frames))
    offsets, widths, heights = _WAVES.T[:, :, np.newaxis]
    for time in times:
        start, stop = (min(max(round((time + edge) * fs), 0), frames) for edge in _BEAT_SECONDS)
        distance = (np.arange(start, stop) / fs - time - offsets) / widths
        waves[:, start:stop] += heights * random.normal(1, 0.03) * np.exp(-(distance**2) / 2)
    # Each lead sees the same waves with other weights, so that leads depend on each other.
    weights = random.uniform(0.4, 1.1, (leads, len(_WAVES)))
    weights[0] = 1
    clock = np.arange(frames) / fs
    samples = np.empty((frames, leads), np.int16)
    for lead, own in enumerate(weights):
        wander = 0.06 * np.sin(2 * np.pi * 0.23 * clock + random.uniform(0, 6))
        millivolts = own @ waves + wander + random.normal(0, 0.006, frames)
        samples[:, lead] = np.rint(millivolts * _COUNTS_PER_MV)
    return SyntheticEcg(samples, fs, np.rint(times * fs).astype(np.int64))
