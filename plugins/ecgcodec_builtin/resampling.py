"""Bring a lead of any rate to the fixed rate at which an analysis works, and look along it."""

from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel

Real = TypeVar("Real", np.float32, np.float64)


def resample(lead: NDArray[np.float64], fs: float, rate: float) -> NDArray[np.float32]:
    """Resample a finite, non-empty lead, measured from its first sample. Both start together."""
    result = np.empty(int((len(lead) - 1) * rate / fs) + 1, np.float32)
    _average(np.require(lead, np.float64, ["C", "W"]), fs / rate, result)
    return result


def bandpass(lead: NDArray[np.float64], fs: float, rate: int) -> NDArray[np.float32]:
    """Resample, then remove wander, mains and what lies above about 35 Hz, without delay."""
    taps = np.array([1.0, 2.0, 1.0])
    for mains_hz in (50, 60):
        taps = np.convolve(taps, [1, -2 * np.cos(2 * np.pi * mains_hz / rate), 1])
    wave = np.convolve(np.pad(resample(lead, fs, rate), 3, "edge"), taps / taps.sum(), "valid")
    wander, radius = wave, rate // 2
    for _ in range(2):
        sums = np.cumsum(np.pad(wander, (radius + 1, radius), "reflect"))
        wander = (sums[2 * radius + 1 :] - sums[: -2 * radius - 1]) / (2 * radius + 1)
    return np.asarray(wave - wander, np.float32)


def windows(
    wave: NDArray[Real], centres: NDArray[np.int64], start: int, stop: int
) -> NDArray[Real]:
    """Return a row for each centre. Beyond its ends the wave stays level."""
    return wave.take(centres[:, None] + np.arange(start, stop), mode="clip")


def running_quantile(
    values: NDArray[np.float32], radius: int, quantile: float
) -> NDArray[np.float32]:
    """The quantile of the values within `radius` of each; windows at the ends move inwards."""
    width = min(2 * radius + 1, len(values))
    ranked = np.sort(sliding_window_view(values, width), axis=1)[:, int(quantile * width)]
    return np.asarray(ranked.take(np.arange(len(values)) - radius, mode="clip"))


def detrend(waves: NDArray[np.float32]) -> NDArray[np.float32]:
    """Take the best straight line out of each wave, which runs along the last axis."""
    ramp = np.linspace(-1, 1, waves.shape[-1], dtype=np.float32)
    line = waves.mean(-1, keepdims=True) + (waves @ ramp)[..., None] * ramp / (ramp @ ramp)
    return np.asarray(waves - line)


def correlation(
    one: NDArray[np.float32], other: NDArray[np.float32], axis: int | tuple[int, ...]
) -> NDArray[np.float32]:
    """The cosine between waves whose mean is zero; 0 where one is flat."""
    scale = np.sqrt((one * one).sum(axis)) * np.sqrt((other * other).sum(axis)) + 1e-20
    return np.asarray((one * other).sum(axis) / scale)


@kernel
def _average(lead: NDArray[np.float64], step: float, result: NDArray[np.float32]) -> None:
    """result[i] is the mean of the lead's staircase over one step or sample around i * step."""
    width = max(step, 1.0)
    last = len(lead) - 1
    for i in range(len(result)):
        start = i * step + 0.5 - 0.5 * width
        stop = start + width
        first, final = min(max(int(start), 0), last), min(int(stop), last)
        total = lead[final] * (stop - final) - lead[first] * (start - first)
        for k in range(first, final):
            total += lead[np.uint64(k)]
        result[i] = total / width - lead[0]
