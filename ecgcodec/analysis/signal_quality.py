"""How readable each beat is, by template matching (after Orphanidou et al. 2015)."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgcodec.analysis.leads import Frames, Leads, Stretch, Values
from ecgcodec.analysis.measurement import Beats, measured

READABLE = 0.85
"""The least quality of a beat whose automatic reading is trusted."""

_BEFORE_S, _AFTER_S, _STEP_S = 0.12, 0.36, 0.008
# Two stretches of wander can be alike by chance, but their slopes are not.
_SLOPE_STEPS = 3
_NEIGHBOURS = 8
# An ectopic beat or a couplet is like no other, but stands among beats that are.
_RUN = 5


def _similarity(rows: Values, apart: int) -> Values:
    rows = rows - rows.mean(1, keepdims=True)
    energies = (rows**2).sum(1) + np.finfo(float).tiny
    products = (rows[:-apart] * rows[apart:]).sum(1)
    return np.asarray(2 * products / (energies[:-apart] + energies[apart:]))


def beat_quality(stretch: Stretch, fs: float, r_peaks: Frames) -> Values:
    """Return a number up to 1 for each beat of the first lead.

    It is the similarity 2 a·b / (a·a + b·b) of the beat to its most similar neighbour, or the
    median of that over the beats around it if that is higher. Artefact does not repeat itself.
    """
    if len(r_peaks) < 2:
        return np.ones(len(r_peaks))
    lags = np.rint(np.arange(-_BEFORE_S, _AFTER_S, _STEP_S) * fs).astype(np.int64)
    frames = (r_peaks[:, None] + lags).clip(0, stretch.samples.shape[1] - 1)
    shapes = stretch.samples[0][frames]
    slopes = shapes[:, _SLOPE_STEPS:] - shapes[:, :-_SLOPE_STEPS]
    similarity = np.zeros(len(shapes))
    for apart in range(1, _NEIGHBOURS + 1):
        pairs = np.minimum(_similarity(shapes, apart), _similarity(slopes, apart))
        for side in (slice(None, -apart), slice(apart, None)):
            similarity[side] = np.maximum(similarity[side], pairs)
    around = np.median(sliding_window_view(np.pad(similarity, _RUN // 2, "reflect"), _RUN), axis=1)
    return np.where(stretch.valid[0][frames].all(1), np.maximum(similarity, around), 0.0)


def rated_beats(leads: Leads) -> Iterator[tuple[Beats, Values]]:
    """Yield the table of beats and their qualities, a stretch at a time."""
    for stretch, beats, own in measured(leads):
        yield beats[own], beat_quality(stretch, leads.fs, beats["sample"] - stretch.first)[own]
