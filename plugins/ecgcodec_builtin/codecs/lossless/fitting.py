"""The encoder's choices for the predicted leads of a block."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..simd.lanes import WIDTH, Ints, Longs
from . import leads as columns
from . import planes, regression, rows
from .beat_search import find_beats
from .beats import Beats
from .bins import find_bins
from .fields import best_period
from .leads import INDEX_BITS, LEAST_STRIP, Leads, strip_frames
from .planes import MARGIN, MIN_LAG
from .survey import find_errors, survey
from .tape import Tape

# Frames from which a lead pays for two classes, for three, and for more inputs.
_TWO_CLASSES, _THREE_CLASSES, _LONG = 1500, 8000, 20000
# A strip starts without earlier beats, which costs about half a percent at this length.
_STRIP_SECONDS = 35
_HUM_RATE = 5  # An average over 32 periods. One over 64 makes MIT-BIH 0.3 % larger.


@dataclass(frozen=True)
class Effort:
    """How hard the encoder looks: the earlier beats that it tries, and the frames that it fits
    for each class of a long lead and of a short one."""

    candidates: int
    rows: int
    short_rows: int


class Fitted(NamedTuple):
    """`values` are the block's indices without their raw bits."""

    leads: Leads
    beats: Beats
    guide: Ints
    values: Ints


def fit_leads(
    indices: Ints,
    tops: dict[int, int],
    fs: float,
    effort: Effort,
    most_strips: int,
    r_peaks: Longs | None,
) -> Fitted:
    """Choose the settings of the leads that `tops` names."""
    frames, numbers = indices.shape[1], list(tops)
    leads = Leads.blank(numbers, list(tops.values()), frames)
    strips = _strips(len(numbers), frames, fs, most_strips)
    strip = strip_frames(frames, strips)
    watched = indices[:8] if len(numbers) == len(indices) else indices[numbers[:8]]
    beats = find_beats(watched, fs, effort.candidates, strip, r_peaks)
    leads.design[: columns.FRAMES] = [*_design(frames, fs, len(beats.found)), strips]

    stride, unsigned = frames // 250 | 1, indices.view(np.uint32)
    steps = np.abs(unsigned[:, 1::stride].astype(np.int64) - unsigned[:, :-1:stride])
    steps.sort()
    usual = steps[:, [steps.shape[1] // 2, steps.shape[1] * 49 // 50]].tolist()
    values, slopes = indices, []
    for (number, top), lead, levels in zip(tops.items(), leads.table, leads.levels, strict=True):
        typical, large = usual[number]
        if raw_bits := _raw_bits(indices[number], top, typical, large):
            values = indices.copy() if values is indices else values
            values[number] = unsigned[number] >> raw_bits
        slopes.append((typical >> raw_bits) + 1)
        # A short lead never learns its scale well, which gives its errors longer tails.
        shape = 2 if frames > _LONG else 1
        lead[: columns.NUMBER] = raw_bits, shape, 0, min((32 * slopes[-1]).bit_length(), 20)
        lead[columns.STARTS : columns.STARTS + strips] = values[number, ::strip]
        bins, _ = find_bins(values[number], top >> raw_bits)
        if count := len(bins.levels):
            lead[columns.BINS : columns.BINS_AT] = count, *bins[:2], best_period(bins.levels)
            levels[:count] = bins.levels
    fitted = Fitted(leads, beats, beats.guide(frames), values)
    _fit_weights(fitted, slopes, effort)
    return fitted


def raw_leads(indices: Ints, tops: dict[int, int]) -> Fitted:
    """Return settings that predict nothing, and store as many bits raw as the format allows."""
    frames = indices.shape[1]
    leads, values = Leads.blank(list(tops), list(tops.values()), frames), indices.copy()
    leads.design[columns.HUM_RATE : columns.FRAMES] = _HUM_RATE, MIN_LAG, 1
    leads.table[:, columns.LIMITS : columns.SHIFTS] = (1 << INDEX_BITS) - 1
    for (number, top), lead in zip(tops.items(), leads.table, strict=True):
        lead[columns.RAW_BITS] = raw_bits = min(top.bit_length(), columns.MAX_RAW_BITS)
        values[number] = indices[number].view(np.uint32) >> raw_bits
    beats = Beats(np.zeros(0, np.int64), 0)
    return Fitted(leads, beats, beats.guide(frames), values)


def _fit_weights(fitted: Fitted, slopes: list[int], effort: Effort) -> None:
    leads, _, guide, values = fitted
    frames, counts = values.shape[1], tuple(leads.design[: columns.GROUPS].tolist())
    long = frames > _THREE_CLASSES
    shares = [0.65, 0.9] if long else [0.82] if frames > _TWO_CLASSES else []
    most_rows = effort.rows if long else effort.short_rows
    edges, tape, marks = leads.edges(), Tape(leads), np.empty(frames, np.int32)
    for rank, (lead, weights) in enumerate(zip(leads.table, leads.weights, strict=True)):
        setup = tape.start(rank)
        survey(values[lead[columns.NUMBER]], tape.planes, setup, guide, edges, marks)
        runs, places = _inputs(counts, rank, len(slopes), tape.pitch)
        limits, classes = regression.fit(
            tape.planes, tape.pitch, runs, marks, shares, most_rows, slopes[rank]
        )
        limits = [*limits, *[(1 << INDEX_BITS) - 1] * (rows.CLASSES - len(classes))]
        lead[columns.SPLITS], lead[columns.LIMITS : columns.SHIFTS] = len(shares), limits
        for kind, (shift, found) in enumerate(classes):
            lead[columns.SHIFTS + kind] = shift
            weights[kind * rows.ROW :][places] = found << shift
        if rank + 1 < len(slopes):
            find_errors(tape.planes, setup, weights, marks, *limits)


@lru_cache(maxsize=256)
def _inputs(counts: tuple[int, ...], rank: int, leads: int, pitch: int) -> tuple[Ints, Longs]:
    """Return where a lead's inputs and target are on the tape, and its weights in a row."""
    own, template, hum, steps, templates, errors = counts if rank else (*counts[:3], 0, 0, 0)
    errors = min(errors, rank)
    runs: list[int] = []
    places: list[int] = []
    for plane, end, step, count, last in (
        (planes.TEMPLATE, 3, 1, template, rows.ENDS[1]),
        (planes.HUM, 1, 1, hum, rows.ENDS[2]),
        (planes.EARLIER_STEPS, 2, 1, steps, rows.ENDS[3]),
        (planes.EARLIER_TEMPLATE, 2, 1, templates, rows.ENDS[4]),
        (planes.ALL_ERRORS, rank, leads - 1, errors, rows.ENDS[5]),
    ):
        runs += [plane * pitch + MARGIN + end - count, step, count] if count else []
        places += range(last - count, last)
    for left in range(own + 1, 0, -WIDTH):
        runs += [MARGIN + 1 - left, 1, min(left, WIDTH)]
    places += range(rows.ENDS[0] - own, rows.ENDS[0])
    return np.array(runs, np.int32), np.array(places, np.int64)


def _strips(leads: int, frames: int, fs: float, most: int) -> int:
    """Return the fewest strips that fill the predictor's lanes about as well as any."""
    most = min(most, WIDTH, frames // max(int(_STRIP_SECONDS * min(fs, 1000)), 8 * LEAST_STRIP))
    costs = {strips: -(-leads * strips // WIDTH) / strips for strips in range(1, max(most, 1) + 1)}
    return next(strips for strips, cost in costs.items() if cost <= 1.3 * min(costs.values()))


def _design(frames: int, fs: float, beats: int) -> list[int]:
    """Choose as many inputs as the block is long enough to pay for."""
    # 31 inputs and the target fill four vectors, which halves the time that a fit takes.
    long = frames > _LONG
    own, template, hum, steps, templates, errors = (
        (18, 8, 4, 4, 4, 8) if long else (10, 6, 2, 3, 3, 7)
    )
    if frames < 500:
        own, hum, steps, errors = min(frames // 16, 4), 0, 0, min(frames // 32, 2)
    elif not beats and not long:
        own, steps = 18, 4
    if not beats:
        template = templates = 0
    # A tenth of a second holds whole periods of both 50 and 60 Hz.
    tenth = min(max(fs, 1), 1e5) / 10
    periods = [tenth * (math.ceil(MIN_LAG / tenth) + more) for more in range(5)]
    period = round(min(periods, key=lambda period: round(abs(period - round(period)), 3)))
    return [own, template, hum, steps, templates, errors, _HUM_RATE, max(period, MIN_LAG)]


def _raw_bits(indices: Ints, top: int, typical: int, large: int) -> int:
    """Return how many low bits are noise or beyond the predictor's range, given two step sizes."""
    needed = max(top.bit_length() - INDEX_BITS, large.bit_length() - 15, 0)
    if typical > 512 and len(indices) > 2:
        bends = np.diff(indices.view(np.uint32)[: 1 << 14].astype(np.int64), 2)
        needed = max(needed, min(typical, int(np.median(np.abs(bends)))).bit_length() - 9)
    return needed
