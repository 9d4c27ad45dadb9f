"""Synthetic ECGs whose every wave is known."""

from fractions import Fraction

import numpy as np

from ecgcodec.recording import Annotation, ArraySource, Recording, Segment, Signal

# The onset and end in seconds from the R peak, and the height in mV, of each raised-cosine bump.
P_WAVE = (-0.2, -0.1, 0.15)
QRS = [(-0.045, -0.015, -0.1), (-0.03, 0.03, 1.2), (0.015, 0.05, -0.25)]
T_WAVE = (0.14, 0.36, 0.3)
NORMAL = [P_WAVE, *QRS, T_WAVE]
VENTRICULAR = [(-0.08, 0.08, -1.6), (0.07, 0.38, 0.55)]


def regular(seconds, bpm=70):
    return np.arange(0.6, seconds - 0.5, 60 / bpm)


def draw(times, seconds, fs=360, waves=NORMAL, noise=0.005):
    """Return one lead in mV, with a beat at each of `times`."""
    clock = np.arange(round(seconds * fs)) / fs
    lead = np.random.default_rng(0).normal(0, noise, len(clock))
    for time in times:
        for onset, end, height in waves:
            span = slice(*np.searchsorted(clock, [time + onset, time + end]))
            lead[span] += height * np.sin(np.pi * (clock[span] - time - onset) / (end - onset)) ** 2
    return lead


def with_ectopics(seconds=60, fs=360):
    """Return a lead, its beats' times and labels: of every 12, one is V and one is S."""
    cycle = [("N", 0.85)] * 4 + [("V", 0.52), ("N", 1.18)]
    cycle += [("N", 0.85)] * 4 + [("S", 0.53), ("N", 0.95)]
    labels, intervals = (np.array(column) for column in zip(*cycle * seconds, strict=True))
    times = np.cumsum(intervals)
    labels, times = labels[times < seconds - 0.5], times[times < seconds - 0.5]
    lead = draw(times[labels == "N"], seconds, fs)
    lead += draw(times[labels == "V"], seconds, fs, VENTRICULAR, noise=0)
    lead += draw(times[labels == "S"], seconds, fs, [(-0.16, -0.08, -0.1), *NORMAL[1:]], noise=0)
    return lead, times, labels


def recording(leads, fs=360, unit="mV", beats=()):
    """Return a recording at 1000 counts a unit, from a dict of leads. NaN becomes invalid."""
    counts = np.nan_to_num(np.rint(1000 * np.array(list(leads.values()))), nan=-32768)
    source = ArraySource(counts.astype(np.int32))
    segments = (Segment(0, counts.shape[1], gain=1000, invalid=-32768),)
    signals = [
        Signal(name=name, rate=Fraction(fs), segments=segments, source=source, channel=i, unit=unit)
        for i, name in enumerate(leads)
    ]
    notes = [Annotation(Fraction(round(t * fs), fs), str(s), annotator="atr") for t, s in beats]
    return Recording(signals, name="heart", annotations=notes)
