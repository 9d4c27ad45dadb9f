"""The encoder's search for beats that repeat."""

import math
from ctypes import c_int32, c_size_t, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgcodec import native

from ..bitstream.arrays import Indices, Integers
from ..bitstream.beats import MAX_DEPTH, MIN_INTERVAL, Beats

Floats = NDArray[np.float32]

_SHIFTS = 9
_ALIKE = 0.2  # The most of its energy by which a beat may differ from its model.


class _Search(NamedTuple):
    """`beat_search`. A beat's `window` of frames is tried at shifts that lie `stride` apart."""

    leads: int
    frames: int
    strip: int
    window: int
    stride: int
    candidates: int


class _Beat(NamedTuple):
    position: int
    back: int
    depth: int


def find_beats(
    indices: Indices, fs: float, candidates: int, strip: int, r_peaks: Integers | None
) -> Beats:
    """Pair each beat with the most similar of the `candidates` before it in its `strip` frames.

    Without `r_peaks`, a beat is a burst of slope. That is no detector, but a cheap way to find
    what repeats, and a mistake costs only bits.
    """
    values, (leads, frames) = indices.view(np.int32), indices.shape
    fs = min(max(fs, 100.0), 4000.0)
    if frames < fs:
        return Beats()
    span = max(1, round(fs / 120))
    slopes = np.empty((leads, frames), np.float32)
    slopes[:, :span] = 0
    np.subtract(values[:, span:], values[:, :-span], out=slopes[:, span:], casting="unsafe")
    peaks = _bursts(slopes, hop=round(fs / 50)) if r_peaks is None else r_peaks
    search = _Search(leads, frames, strip, 8 * round(fs / 56), max(1, span // 3), candidates)
    found = (_match_in_c if native.path() else _match)(slopes, peaks, search)
    return Beats(found[:, 0], found[:, 1], found[:, 2], lead_in=round(0.3 * fs))


def _bursts(slopes: Floats, hop: int) -> Integers:
    """Return the centres of the bursts of energy that are the largest within 0.24 s."""
    hops = slopes[:, : slopes.shape[1] // hop * hop].reshape(len(slopes), -1, hop)
    energy = np.zeros(hops.shape[1] + 24, np.float32)
    energy[12:-12] = np.einsum("lhf,lhf->h", hops, hops)
    smooth = np.convolve(energy, np.array([1, 2, 3, 2, 1], np.float32), "same")
    largest = smooth
    for reach in (1, 2, 4, 8, 9):
        largest = np.maximum(largest[reach:], largest[:-reach])
    places = (smooth[12:-12] >= largest).nonzero()[0] + 12
    heights = smooth[places]
    if len(places):
        places = places[heights > 0.08 * np.sort(heights)[len(places) * 3 // 4]]
    around = energy[places[:, None] + np.arange(-3, 4)]
    centres = places - 11.5 + (around * np.arange(-3, 4)).sum(1) / around.sum(1)
    return np.asarray(centres * hop, np.int64)


def _match_in_c(slopes: Floats, peaks: Integers, search: _Search) -> Integers:
    found, numbers = np.empty((len(peaks), 3), np.int64), (c_int32 * len(search))(*search)
    match = native.function("match_beats", c_size_t, *[c_void_p] * 3, c_size_t, c_void_p)
    return found[
        : match(numbers, slopes.ctypes.data, peaks.tobytes(), len(peaks), found.ctypes.data)
    ]


def _match(slopes: Floats, peaks: Integers, search: _Search) -> Integers:
    """Return a `_Beat` for each usable peak.

    Where few are alike, the signal is no ECG and positions would cost more than they save: none.
    """
    windows = sliding_window_view(slopes, search.window, axis=1).swapaxes(0, 1)
    half, slack = search.window // 2, search.stride * _SHIFTS
    beats: list[_Beat] = []
    in_strip, alike, typical = 0, 0, 0.0
    for peak in peaks.tolist():
        last = beats[-1].position if beats else 0
        inside = half + slack <= peak < search.frames - half - slack
        if not inside or 4 * (peak - slack) < last + MIN_INTERVAL:
            continue
        in_strip = (
            in_strip + 1 if beats and last // 4 // search.strip == peak // search.strip else 0
        )
        shifted = windows[peak - half + search.stride * (np.arange(_SHIFTS) - _SHIFTS // 2)]
        best, beat = math.inf, _Beat(4 * peak, 1, 1)
        for back in range(1, min(search.candidates, in_strip) + 1):
            if back > search.candidates >> 3 and best < 1.3 * typical:
                break  # A match as good as most is seldom bettered by enough.
            model = beats[-back]
            cost, shift = _align(_energies(shifted - windows[model.position // 4 - half]))
            cost *= 1.5 + 0.02 * back if back > 1 else 1
            if cost < best:
                moved = model.position % 4 + math.floor(4 * search.stride * shift + 0.5)
                best, beat = cost, _Beat(4 * peak + moved, back, min(model.depth + 1, MAX_DEPTH))
        if len(beats) > 1 and best > 12 * typical:
            beat = beat._replace(depth=1)  # Nothing like it came before: it starts a new average.
        alike += best < _ALIKE * _energies(shifted)[_SHIFTS // 2]
        if in_strip:
            typical = typical * (1.15 if best > typical else 0.87) + 1 if typical else best
        beats.append(beat)
    return np.array(beats if 4 * alike > len(beats) else [], np.int64).reshape(-1, 3)


def _energies(shifted: Floats) -> list[float]:
    """Return the sum of squares at each shift, added up as in eight vector lanes."""
    lanes = np.ascontiguousarray(shifted * shifted).reshape(_SHIFTS, -1, 8).sum(1)
    return list(lanes.cumsum(1, np.float64)[:, -1].tolist())


def _align(costs: list[float]) -> tuple[float, float]:
    """Return the least cost and its shift, at the vertex of a parabola through three costs."""
    least, fraction = min(costs), 0.0
    at = costs.index(least)
    if 0 < at < _SHIFTS - 1 and (bend := costs[at - 1] + costs[at + 1] - 2 * least) > 0:
        fraction = (costs[at - 1] - costs[at + 1]) / (2 * bend)
        least = abs(least - 0.4 * fraction * fraction * bend)
    return least, at - _SHIFTS // 2 + fraction
