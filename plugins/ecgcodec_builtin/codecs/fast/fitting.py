"""Choose each lead's model from a sample of its frames. None of this binds a decoder."""

import math
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.codecs.fast.kernels import ORDER, TAPS, Int32, Int64
from ecgcodec_builtin.codecs.fast.models import Mode, Model, sum_model
from ecgcodec_builtin.codecs.fast.moments import Floats, fit_regime, measure_activity

#: Frames looked at for the weights; four times as many save 0.4 % on MIT-BIH.
FIT_FRAMES = 1600
#: Frames looked at to choose references.
SURVEY_FRAMES = 400
#: How many leads back references are sought: from aVF to I, or from V1 to II.
SEARCH = 6
#: From this many frames on, these shares of frames lie below the thresholds between regimes.
_SPLITS = ((16_000, (0.65, 0.9)), (1_500, (0.85,)), (0, ()))
_FEWEST_FRAMES = 100


def fit_models(samples: Int32, rows: Int32) -> list[Model]:
    """Fit models to samples and their `step_rows`, whose first step is zero."""
    leads, frames = samples.shape
    models = [Model(Mode.STEPS, (first, 0, 0)) for first in samples[:, 0].tolist()]
    if frames < _FEWEST_FRAMES:
        return models
    if leads == 2:
        models[1].references = (1, 0)
    elif leads > 2:
        _choose_references(samples, rows, models)
    _fit_weights(rows, {lead: m for lead, m in enumerate(models) if m.mode == Mode.STEPS})
    return models


@lru_cache(maxsize=16)
def _scatter(count: int) -> Floats:
    """Rising places in [0, 1), jittered by the golden ratio so that mains hum cannot alias."""
    index = np.arange(count)
    return np.asarray((index + index * index * 0.6180339887 % 1) / count)


def _spread(frames: int, count: int) -> Int64:
    if count >= frames:
        return np.arange(frames, dtype=np.int64)
    return (_scatter(count) * frames).astype(np.int64)


def _choose_references(samples: Int32, rows: Int32, models: list[Model]) -> None:
    """Give derived leads a LEVELS model, and the others the two leads that explain most."""
    frames = _spread(samples.shape[1] - 1, SURVEY_FRAMES) + 1
    levels = samples[:, frames].astype(np.float64)
    means = levels.mean(axis=1)
    levels -= means[:, None]
    steps = rows[:, frames + ORDER].astype(np.float64)
    pairs, weights = _best_pairs(levels, np.ones(len(models), np.bool_))
    noise, change = (
        np.square(values - (weights[:, :, None] * values[pairs]).sum(axis=1)).mean(axis=1)
        for values in (levels, steps)
    )
    # What is left of a derived lead is rounding, which differencing would only double.
    derived = noise <= 0.8 * change + 0.01
    derived[:2] = False
    peaks = (np.abs(levels).max(axis=1) + np.abs(means)).tolist()
    for lead in np.flatnonzero(derived).tolist():
        bias = means[lead] - weights[lead] @ means[pairs[lead]]
        numbers = np.array([*weights[lead], bias])
        shift = min(28 - int(max(peaks[lead], np.abs(numbers).max())).bit_length(), 14)
        if shift >= 0:
            first, second = (lead - pairs[lead]).tolist()
            scaled = np.rint(numbers * (2 << shift)).astype(np.int64).tolist()
            models[lead] = sum_model(scaled, (first, second), shift)
    bends = steps - rows[:, frames + ORDER - 1]
    bends /= np.abs(bends).sum(axis=0) + np.abs(bends).mean() * len(models) + 1
    pairs, _ = _best_pairs(bends, ~derived)
    for lead, (first, second) in enumerate(pairs.tolist()):
        if lead and models[lead].mode == Mode.STEPS:
            models[lead].references = (lead - first, (lead - second) * (first != second))


@cache
def _candidates(leads: int) -> Int64:
    """(2, leads, pairs) earlier leads, those furthest back first."""
    distances = SEARCH - np.array(np.triu_indices(SEARCH, 1))
    return np.asarray(np.maximum(np.arange(leads)[:, None] - distances[:, None], 0))


def _best_pairs(values: Floats, usable: NDArray[np.bool_]) -> tuple[Int64, Floats]:
    """For each lead, the two earlier ones with the least squared error, and their weights."""
    first, second = candidates = _candidates(len(values))
    lead = np.arange(len(values))
    products = np.einsum("it,jt->ij", values, values) * np.outer(usable, usable)
    power = products.diagonal() * (1 + 1e-9) + 1e-9
    a, b, shared = (
        products[lead[:, None], first],
        products[lead[:, None], second],
        products[first, second],
    )
    weights = np.array([a * power[second] - b * shared, b * power[first] - a * shared])
    weights /= power[first] * power[second] - shared * shared
    best = (weights[0] * a + weights[1] * b).argmax(axis=1)
    return candidates[:, lead, best].T, weights[:, lead, best].T


def _fit_weights(rows: Int32, models: dict[int, Model]) -> None:
    """Weighted least squares for each regime of these STEPS models, by lead."""
    flat, width = rows.ravel(), rows.shape[1]
    length = width - ORDER - 1
    shares = next(shares for least, shares in _SPLITS if length >= least)
    frames = _spread(length, min(FIT_FRAMES, 500 + length // 5))
    cuts = [0, *(int(share * len(frames)) for share in shares), len(frames)]
    starts = np.array([lead * width + ORDER for lead in models], np.int64)
    activity = np.empty((len(models), len(frames)), np.int64)
    measure_activity(flat, starts, frames, activity)
    # One sort of packed keys ranks the frames in a fraction of the time of an argsort.
    keys = np.minimum(activity, 2**31 - 1) << 32 | frames
    keys.sort()
    places = (keys & 0xFFFFFFFF) + starts[:, None]
    limits = (keys[:, [*cuts[1:-1], -1]] >> 32).tolist()
    floors = (activity.sum(axis=1) / (6.5 * len(frames)) + 0.5).tolist()
    work = np.empty((TAPS + 1, len(frames))), np.empty((TAPS + 1, TAPS + 1))
    for model, own, floor, (*thresholds, peak) in zip(
        models.values(), places, floors, limits, strict=True
    ):
        across = [-back * width + lag for back in model.references if back for lag in range(-2, 2)]
        lags = np.array([*range(-ORDER, 0), *across, 0], np.int64)
        weights = np.empty((len(shares) + 1, len(lags) - 1))
        gain = sum(
            (stop - start)
            / len(frames)
            * fit_regime(flat, own[start:stop], lags, floor, *work, row)
            for (start, stop), row in zip(pairwise(cuts), weights, strict=True)
        )
        # Rounding n weights to steps of d adds a share of gain * d * d / 12 to the error's energy.
        # Over all frames, that balances their cost at d * d = 12 * n / (frames * gain).
        shift = round(math.log2(1 + length * gain / (12 * weights.size)) / 2) - 1
        # Sums wrap at 32 bits: leave room for a step of a quarter of the largest activity.
        model.shift = max(min(shift, 15, 32 - peak.bit_length()), 0)
        model.numbers, model.regimes = (model.numbers[0], *thresholds, 0, 0)[:3], len(weights)
        model.weights[model.stored] = np.rint(weights.T * (2 << model.shift)).ravel()
