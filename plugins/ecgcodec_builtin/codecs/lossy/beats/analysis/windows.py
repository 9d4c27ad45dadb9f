"""Find the beats of a block, cut a window around each, and line them up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgcodec.registry import Block, DetectorPlugin, choose
from ecgcodec_builtin.codecs.lossy.beats.bitstream.model import (
    FRAMES_PER_BEAT,
    MAX_COVER,
    MAX_WIDTH,
)
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream import lifting
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.bands import bands
from ecgcodec_builtin.integers import Integers

Singles = NDArray[np.float32]

# The best on MIT-BIH: a window somewhat longer than a beat holds its P wave and its T wave.
_WIDTH_IN_INTERVALS, _WIDEST_S, _PART_BEFORE = 1.3, 1.2, 0.4
_FURTHEST_MOVE_S, _QRS_HALF_S = 0.033, 0.066
_FEWEST_BEATS = 3
_LARGEST_SAMPLE = 1 << 23  # beyond it, components could reach their limit
_RATES_HZ = 50, 20_000  # outside these there is no ECG to model


def find_beats(block: Block, detector: str) -> Integers:
    """Return the R peaks, or none if the block does not lend itself to a model."""
    plugin, options = choose(DetectorPlugin, detector)
    samples = block.samples
    peak = max(int(samples.max()), -int(samples.min()))
    if peak <= _LARGEST_SAMPLE and _RATES_HZ[0] <= block.fs <= _RATES_HZ[1]:
        found = plugin.worker.detect(samples.astype(np.float64), block.fs, options)
        positions = np.unique(np.asarray(found, dtype=np.int64).clip(0, samples.shape[1] - 1))
        if _FEWEST_BEATS <= len(positions) <= samples.shape[1] // FRAMES_PER_BEAT:
            return positions
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Window:
    """The frames around a beat. `width` is a multiple of 2**levels, so all transform alike."""

    width: int
    before: int
    levels: int

    @classmethod
    def choose(cls, positions: Integers, frames: int, fs: float) -> "Window":
        """Reach from before the P wave to past the T wave; windows may overlap."""
        levels = min(max(round(math.log2(fs)) - 3, 2), 9)
        wanted = min(_WIDTH_IN_INTERVALS * float(np.median(np.diff(positions))), _WIDEST_S * fs)
        most = min(MAX_WIDTH, MAX_COVER * frames // len(positions))
        width = min(round(wanted / 2**levels), most >> levels) << levels
        return cls(width, int(_PART_BEFORE * width), levels)

    def cut(self, signal: Singles, positions: Integers) -> Singles:
        """Return (beats, leads, width) from (leads, frames), with zeros beyond its ends."""
        padded = np.pad(signal, ((0, 0), (self.before, self.width)))
        return sliding_window_view(padded, self.width, axis=1).transpose(1, 0, 2)[positions]

    def own_parts(self, positions: Integers) -> Singles:
        """Return (beats, 1, width) weights that fade out where the neighbouring beats begin."""
        intervals = np.diff(positions).astype(np.float32)
        first = np.append(np.float32(-self.width), intervals * -0.375)[:, None]
        last = np.append(intervals * 0.625, np.float32(self.width))[:, None]
        frames = np.arange(self.width, dtype=np.float32) - self.before
        inside = np.minimum(frames - first, last - frames) / (0.75 * 2**self.levels) + 0.5
        weights: Singles = np.clip(inside, 0, 1)[:, None]
        return weights

    def transform(self, beats: Singles) -> Singles:
        """Return each beat's wavelet coefficients, scaled to keep its energy, as one row."""
        fraction = 64
        joined = lifting.analyse((beats * fraction).astype(np.int64).ravel(), self.levels)
        parts = [
            joined[band.span].astype(np.float32).reshape(len(beats), -1) * (4096 / band.gain)
            for band in bands(len(joined), self.levels)
        ]
        rows: Singles = np.concatenate(parts, axis=1) / fraction
        return rows


def align(signal: Singles, positions: Integers, groups: Sequence[Integers], fs: float) -> Integers:
    """Move each beat to where its slopes best match the mean of its group."""
    reach, half = math.ceil(_FURTHEST_MOVE_S * fs), math.ceil(_QRS_HALF_S * fs)
    wide = Window(2 * (half + reach) + 1, half + reach, 0)
    slopes = np.diff(wide.cut(signal, positions), axis=2)
    moved = positions.copy()
    for members in groups:
        own = slopes[members]
        mean = own[:, :, reach:-reach].mean(axis=0)
        scores = np.einsum("blsw,lw->bs", sliding_window_view(own, 2 * half, axis=2), mean)
        moved[members] += scores.argmax(axis=1) - reach
    moved = moved.clip(0, signal.shape[1] - 1)
    while len(crossed := np.flatnonzero(np.diff(moved) <= 0)):
        moved[crossed], moved[crossed + 1] = positions[crossed], positions[crossed + 1]
    return moved
