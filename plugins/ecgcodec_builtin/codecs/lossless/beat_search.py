"""The encoder's search for beats that repeat."""

import numpy as np

from ..simd.lanes import WIDTH, Floats, Ints, Longs, bound, load, loop, peek, poke, total
from .beats import MAX_DEPTH, MIN_INTERVAL, Beats

_SHIFTS = 9
_ALIKE = 0.2  # The most of its energy by which a beat may differ from its model.


def find_beats(
    values: Ints, fs: float, candidates: int, strip: int, r_peaks: Longs | None = None
) -> Beats:
    """Match each beat with the likest of the `candidates` before it in its `strip` frames.

    Without `r_peaks`, a beat is a burst of slope. That is no detector, but a cheap way to find
    what repeats, and a mistake costs only bits.
    """
    frames = values.shape[1]
    fs = min(max(fs, 100.0), 4000.0)
    span, hop = max(1, round(fs / 120)), round(fs / 50)
    if frames < fs:
        return Beats(np.zeros(0, np.int64), 0)
    slopes = np.zeros(values.shape, np.float32)
    np.subtract(values[:, span:], values[:, :-span], out=slopes[:, span:], casting="unsafe")
    peaks = _bursts(slopes, hop) if r_peaks is None else r_peaks
    found = np.zeros(3 * len(peaks), np.int64)
    window, pace = WIDTH * round(fs / 56), max(1, span // 3)
    count = _match(slopes.reshape(-1), frames, strip, peaks, window, pace, candidates, found)
    return Beats(found[: 3 * count], round(0.3 * fs))


def _bursts(slopes: Floats, hop: int) -> Longs:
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


@loop
def _match(
    slopes: Floats,
    frames: int,
    strip: int,
    peaks: Longs,
    window: int,
    pace: int,
    candidates: int,
    found: Longs,
) -> int:
    """Write position, back and depth of each usable peak to `found`, and return their count.

    Where few are alike, the signal is no ECG and positions would cost more than they save: 0.
    """
    count, earlier, alike, reach, typical = 0, 0, 0, window // 2 + pace * _SHIFTS, 0.0
    for index in range(len(peaks)):
        peak = peek(peaks, index)
        last = peek(found, 3 * count - 3) if count else 0
        if (
            peak < reach
            or peak + reach >= frames
            or 4 * (peak - pace * _SHIFTS) < last + MIN_INTERVAL
        ):
            continue
        best, position, chosen, depth = 1e38, 4 * peak, 1, 1
        earlier = earlier + 1 if count and last // (4 * strip) == peak // strip else 0
        for back in range(1, bound(candidates, 0, earlier) + 1):
            if back > candidates >> 3 and best < 1.3 * typical:
                break  # A match as good as most is seldom bettered by enough.
            model = peek(found, 3 * (count - back))
            least = before = after = cost = 1e37
            offset = 0
            for shift in range(-(_SHIFTS // 2) * pace, (_SHIFTS // 2 + 1) * pace, pace):
                squares = load(slopes, 0) * 0
                apart = (model >> 2) - peak - shift
                for lead in range(peak + shift - window // 2, len(slopes), frames):
                    for at in range(lead, lead + window, WIDTH):
                        difference = load(slopes, at) - load(slopes, at + apart)
                        squares = squares + difference * difference
                previous, cost = cost, total(squares)
                if cost < least:
                    least, before, after, offset = cost, previous, 1e37, shift
                elif shift == offset + pace:
                    after = cost
            # The vertex of a parabola through three costs lies between frames.
            fraction, bend = 0.0, before + after - 2 * least
            if 0 < bend < 1e36:
                fraction = (before - after) / (2 * bend)
                least = abs(least - 0.4 * fraction * fraction * bend)
            if back > 1:
                least *= 1.5 + 0.02 * back
            if least < best:
                best, chosen = least, back
                position = 4 * (peak + offset) + (model & 3) + int(4 * pace * fraction + 64.5) - 64
                depth = bound(peek(found, 3 * (count - back) + 2) + 1, 1, MAX_DEPTH)
        if count > 1 and best > 12 * typical:
            depth = 1  # Nothing like it came before, so it starts an average of its own.
        energy = load(slopes, 0) * 0
        for lead in range(peak - window // 2, len(slopes), frames):
            for at in range(lead, lead + window, WIDTH):
                energy = energy + load(slopes, at) * load(slopes, at)
        alike += best < _ALIKE * total(energy)
        if earlier:
            typical = best if not typical else typical * (1.15 if best > typical else 0.87) + 1
        poke(found, 3 * count, position)
        poke(found, 3 * count + 1, chosen)
        poke(found, 3 * count + 2, depth)
        count += 1
    return count if 4 * alike > count else 0
