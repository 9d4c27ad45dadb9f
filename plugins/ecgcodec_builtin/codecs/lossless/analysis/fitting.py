"""The encoder's choices for the predicted leads of a block."""

import math
from ctypes import c_double, c_int, c_int32, c_void_p
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec import native

from ..bitstream import predictors as settings
from ..bitstream.arrays import Indices, Integers, Records
from ..bitstream.beats import MIN_LAG, Beats
from ..bitstream.predicted import PredictedLeads
from ..bitstream.predictors import Design, new_predictors, strip_frames
from .beats import find_beats
from .bins import find_bins
from .effort import Effort

# Frames from which a lead pays for two regimes, for three, and for more inputs.
_TWO_REGIMES, _THREE_REGIMES, _LONG = 1500, 8000, 20000
# A strip starts without earlier beats, which costs about half a percent at this length.
_STRIP_SECONDS = 35
_LANES = 8  # A decoder takes this many leads or strips at once.
_MAINS_SHIFT = 5  # An average over 32 periods. One over 64 makes MIT-BIH 0.3 % larger.


class Task(NamedTuple):
    """A block's indices, and the `max_index` of each lead that is to be predicted."""

    indices: Indices
    max_indices: dict[int, int]
    fs: float
    effort: Effort
    r_peaks: Integers | None


def fit_leads(task: Task) -> tuple[PredictedLeads, Beats]:
    indices, max_indices, fs, effort, r_peaks = task
    frames, numbers = indices.shape[1], list(max_indices)
    strips = 1 if effort.with_network else _strips(len(numbers), frames, fs)
    strip = strip_frames(frames, strips)
    watched = indices[:8] if len(numbers) == len(indices) else indices[numbers[:8]]
    beats = find_beats(watched, fs, effort.candidates, strip, r_peaks)
    design = Design(_taps(frames, len(beats.positions) > 0), _MAINS_SHIFT, _period(fs), strips)

    steps = _usual_steps(indices, numbers)
    raw_bits = [_raw_bits(indices[lead], max_indices[lead], *steps[lead]) for lead in numbers]
    predictors, values = _without_raw_bits(task, raw_bits)
    slopes = [(steps[lead][0] >> bits) + 1 for lead, bits in zip(numbers, raw_bits, strict=True)]
    # A short lead never learns its scale well, which gives its residuals longer tails.
    predictors["cdf_shape"] = 2 if frames > _LONG else 1
    predictors["mains_bits"] = [
        min((32 * slope).bit_length(), settings.MAX_MAINS_BITS) for slope in slopes
    ]
    predictors["starts"][:, :strips] = values[:, ::strip][numbers]
    max_values = predictors["max_value"].tolist()
    found = [find_bins(values[lead], most) for lead, most in zip(numbers, max_values, strict=True)]
    predictors["bins"] = [len(bins.root_widths) for bins in found]
    predictors["first_bin"] = [bins.first for bins in found]
    predictors["unit"] = [bins.unit for bins in found]
    for root_widths, bins in zip(predictors["root_widths"], found, strict=True):
        root_widths[: len(bins.root_widths)] = bins.root_widths
    leads = PredictedLeads(design, predictors, beats.chunks(frames), values, effort.with_network)
    _fit_weights(leads, slopes, effort)
    return leads, beats


def raw_leads(task: Task) -> PredictedLeads:
    """Return settings that predict nothing, and store as many bits raw as the format allows."""
    raw_bits = [min(most.bit_length(), settings.MAX_RAW_BITS) for most in task.max_indices.values()]
    predictors, values = _without_raw_bits(task, raw_bits)
    design = Design((0,) * settings.GROUPS, _MAINS_SHIFT, MIN_LAG, strips=1)
    chunks = Beats().chunks(values.shape[1])
    return PredictedLeads(design, predictors, chunks, values, task.effort.with_network)


def _without_raw_bits(task: Task, raw_bits: list[int]) -> tuple[Records, Indices]:
    predictors, values = new_predictors(list(task.max_indices)), task.indices
    predictors["raw_bits"] = raw_bits
    predictors["max_value"] = np.right_shift(list(task.max_indices.values()), raw_bits)
    if any(raw_bits):
        values = values.copy()
        for lead, bits in zip(task.max_indices, raw_bits, strict=True):
            values[lead] >>= bits
    return predictors, values


def _fit_weights(leads: PredictedLeads, slopes: list[int], effort: Effort) -> None:
    """Fill in the thresholds and the weights. `slopes` has each lead's typical step, in counts."""
    frames = leads.values.shape[1]
    long = frames > _THREE_REGIMES
    shares = [0.65, 0.9] if long else [0.82] if frames > _TWO_REGIMES else []
    most_rows = effort.rows if long else effort.short_rows
    leads.predictors["n_thresholds"] = len(shares)
    if not native.path():
        from .regression import fit_weights

        fit_weights(leads, slopes, shares, most_rows)
        return
    fit = native.function("fit_default_weights", c_int, c_void_p, c_void_p, c_void_p, c_int32)
    if not fit(leads.in_c(), (c_int32 * len(slopes))(*slopes), (c_double * 2)(*shares), most_rows):
        raise MemoryError


def _strips(leads: int, frames: int, fs: float) -> int:
    """Return the fewest strips that fill a decoder's lanes about as well as any."""
    shortest = max(int(_STRIP_SECONDS * min(fs, 1000)), 8 * settings.LEAST_STRIP)
    most = max(min(_LANES, frames // shortest), 1)
    costs = {strips: -(-leads * strips // _LANES) / strips for strips in range(1, most + 1)}
    return next(strips for strips, cost in costs.items() if cost <= 1.3 * min(costs.values()))


def _taps(frames: int, has_beats: bool) -> tuple[int, ...]:
    """Choose as many inputs as the block is long enough to pay for."""
    # 31 inputs and the target fill four vectors, which halves the time that a fit takes.
    long = frames > _LONG
    order, cross_residuals, cross_template, cross_differences, mains, template = (
        (18, 8, 4, 4, 4, 8) if long else (10, 7, 3, 3, 2, 6)
    )
    if frames < 500:
        order, cross_residuals = min(frames // 16, 4), min(frames // 32, 2)
        cross_differences = mains = 0
    elif not has_beats and not long:
        order, cross_differences = 18, 4
    if not has_beats:
        template = cross_template = 0
    return order, cross_residuals, cross_template, cross_differences, mains, template


@lru_cache(maxsize=16)
def _period(fs: float) -> int:
    """Choose the mains period. A tenth of a second holds whole periods of both 50 and 60 Hz."""
    tenth = min(max(fs, 1), 1e5) / 10
    periods = [tenth * (math.ceil(MIN_LAG / tenth) + more) for more in range(5)]
    period = round(min(periods, key=lambda period: round(abs(period - round(period)), 3)))
    return max(period, MIN_LAG)


def _usual_steps(indices: Indices, numbers: list[int]) -> dict[int, list[int]]:
    """Return the median and the 98th percentile of some of each lead's steps."""
    stride = indices.shape[1] // 250 | 1
    steps = np.abs(indices[:, 1::stride].astype(np.int64) - indices[:, :-1:stride])[numbers]
    steps.sort()
    usual = steps[:, [steps.shape[1] // 2, steps.shape[1] * 49 // 50]]
    return dict(zip(numbers, usual.tolist(), strict=True))


def _raw_bits(indices: Indices, max_index: int, typical: int, large: int) -> int:
    """Return how many low bits are noise or beyond the predictor's range, given two step sizes."""
    needed = max(max_index.bit_length() - settings.VALUE_BITS, large.bit_length() - 15, 0)
    if typical > 512 and len(indices) > 2:
        bends = np.diff(indices[: 1 << 14].astype(np.int64), 2)
        needed = max(needed, min(typical, int(np.median(np.abs(bends)))).bit_length() - 9)
    return needed
