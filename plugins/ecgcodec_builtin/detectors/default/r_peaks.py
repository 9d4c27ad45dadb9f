"""Step 4: move each beat from its envelope's peak to the R peak, at the recording's own rate."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.detectors.default.candidates import Steps
from ecgcodec_builtin.detectors.default.envelopes import (
    CELL,
    PAD,
    RATE,
    Envelopes,
)
from ecgcodec_builtin.rectifier import Floats
from ecgcodec_builtin.resampling import running_quantile

_AROUND = np.arange(-14, 15, 2)
_SEARCH_S = 0.06
_SMOOTHING_S = 0.008


def place_on_r_peaks(
    leads: list[NDArray[np.float64]], fs: float, seen: Envelopes, beats: Steps
) -> Steps:
    """Return the frame of each beat's main deflection in the first lead that is clear there."""
    shares = seen.shares[:, (beats - PAD) // CELL]
    usual = np.array([running_quantile(share, 15, 0.5) for share in shares])
    clear = (usual >= 0.25 * usual.max(0)) & (shares >= 0.02 * shares.max(0))
    chosen = np.where(clear.any(0), clear.argmax(0), shares.argmax(0))
    # A wide beat's envelope peaks at either flank: start from its centre of gravity.
    energy = seen.bands[3].take(beats[:, None] + _AROUND)
    middles = beats - PAD + energy @ _AROUND.astype(np.float32) / energy.sum(1)
    frames = np.rint(middles * fs / RATE).astype(np.int64).clip(0, len(leads[0]) - 1)
    for lead in np.unique(chosen):
        centres = frames[chosen == lead]
        places, sizes = np.empty((2, len(centres)), np.int64), np.empty(len(centres), np.float32)
        _extremes(leads[lead], centres, int(_SEARCH_S * fs), int(_SMOOTHING_S * fs), places, sizes)
        # Where R and S are about equal the neighbours decide, so the mark keeps to one of them.
        vote = np.where(abs(sizes - 0.35) > 0.15, sizes, running_quantile(sizes, 15, 0.5))
        frames[chosen == lead] = np.where(vote > 0.35, places[0], places[1])
    return np.unique(frames)


@kernel
def _extremes(
    lead: NDArray[np.float64], centres: Steps, reach: int, blur: int, places: Steps, sizes: Floats
) -> None:
    """Find the top and bottom near each centre, and the share of their span above the baseline."""
    last = len(lead) - 1
    for beat in range(len(centres)):
        centre = centres[beat]
        top, bottom, base = -np.inf, np.inf, 0.0
        places[0, beat] = places[1, beat] = centre
        for i in range(max(centre - reach, 0), min(centre + reach, last) + 1):
            value = 0.0
            for k in range(-blur, blur + 1):
                value += (blur + 1 - abs(k)) * lead[np.uint64(min(max(i + k, 0), last))]
            if value > top:
                top, places[0, beat] = value, i
            if value < bottom:
                bottom, places[1, beat] = value, i
        for k in range(blur + 1):
            base += lead[max(centre - 3 * reach // 2 - k, 0)] * (blur + 1)
        sizes[beat] = min(max((top - base) / (top - bottom), 0.0), 1.0) if top > bottom else 1.0
        # An extreme at the window's edge is no peak, but a slope to the wave beside the beat.
        if abs(places[0, beat] - centre) == reach:
            sizes[beat] = 0.0
        if abs(places[1, beat] - centre) == reach:
            sizes[beat] = 1.0
