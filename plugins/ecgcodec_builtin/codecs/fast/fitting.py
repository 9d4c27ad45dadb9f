"""Choose each lead's predictor from a sample of its frames. None of this binds a decoder."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgcodec import native
from ecgcodec.recording import Samples
from ecgcodec_builtin.codecs.fast import dispatch
from ecgcodec_builtin.codecs.fast.leads import DERIVED, DIFFERENCE, ORDER, Leads, Piece, new_leads

Floats = NDArray[np.float64]
Int64 = NDArray[np.int64]

#: Frames looked at for the weights; four times as many save 0.4 % on MIT-BIH.
FIT_FRAMES = 1600
#: Frames looked at to choose references.
SURVEY_FRAMES = 400
#: How many leads back references are sought: from aVF to I, or from V1 to II.
SEARCH = 6
#: From this many frames on, the thresholds between regimes are these quantiles of the activity.
_QUANTILES = ((16_000, (0.65, 0.9)), (1_500, (0.85,)), (0, ()))
_FEWEST_FRAMES = 100


def fit_predictors(samples: Samples, start: int = 0) -> Leads:
    """Fit predictors to all the samples, for a piece that begins at frame `start`."""
    samples, leads = np.ascontiguousarray(samples, np.int32), new_leads(samples[:, 0])
    if samples.shape[1] >= _FEWEST_FRAMES:
        if len(leads) == 2:
            leads["references"][1] = 1, 0
        elif len(leads) > 2:
            _choose_references(samples, leads)
        _fit_weights(samples, leads)
    leads["last_sample"] = samples[:, start]
    np.copyto(leads["numbers"][:, 0], samples[:, start], where=leads["mode"] == DIFFERENCE)
    return leads


@lru_cache(maxsize=16)
def _spread(frames: int, count: int) -> Int64:
    """Choose up to `count` of the frames."""
    index = np.arange(min(count, frames), dtype=np.int64)
    if count >= frames:
        return index
    # The golden ratio jitters them, so that mains interference cannot alias.
    return np.asarray((index + index * index * 0.6180339887 % 1) / count * frames, np.int64)


def _differences(samples: Samples, frames: Int64) -> Floats:
    """Return the differences at some frames as the coder has them: wrapped, and 0 outside."""
    now, before = (samples.take(at, axis=-1, mode="clip") for at in (frames, frames - 1))
    return (now - before).astype(np.float64)


def _choose_references(samples: Samples, leads: Leads) -> None:
    """Find the derived leads, and give each other lead the two that explain most of it."""
    frames = _spread(samples.shape[1] - 1, SURVEY_FRAMES) + 1
    differences = _differences(samples, frames)
    derived = _find_derived(samples.take(frames, axis=1).astype(np.float64), differences, leads)
    bends = differences - _differences(samples, frames - 1)
    bends /= np.abs(bends).sum(axis=0) + np.abs(bends).mean() * len(leads) + 1
    references = np.arange(len(leads))[:, None] - _best_pairs(bends, ~derived)[0]
    references[:, 1] *= references[:, 0] != references[:, 1]
    leads["references"][~derived] = references[~derived]


def _find_derived(values: Floats, differences: Floats, leads: Leads) -> NDArray[np.bool_]:
    """Give a DERIVED predictor to each lead that is a sum of two others, and return which are."""
    means = values.mean(axis=1)
    values = values - means[:, None]
    pairs, weights = _best_pairs(values, np.ones(len(leads), np.bool_))
    noise, change = (
        np.square(series - (weights[:, :, None] * series[pairs]).sum(axis=1)).mean(axis=1)
        for series in (values, differences)
    )
    numbers = np.column_stack([weights, means - (weights * means[pairs]).sum(axis=1)])
    peaks = np.maximum(np.abs(values).max(axis=1) + np.abs(means), np.abs(numbers).max(axis=1))
    shifts = np.minimum(28 - np.frexp(peaks)[1], 14)
    # What is left of a derived lead is rounding, which differencing would only double.
    derived: NDArray[np.bool_] = (noise <= 0.8 * change + 0.01) & (shifts >= 0)
    derived[:2] = False
    chosen = np.flatnonzero(derived)
    leads["mode"][chosen], leads["shift"][chosen] = DERIVED, shifts[chosen]
    leads["references"][chosen] = chosen[:, None] - pairs[chosen]
    leads["numbers"][chosen] = np.rint(numbers[chosen] * (2 << shifts[chosen, None]))
    return derived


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


def _fit_weights(samples: Samples, leads: Leads) -> None:
    """Give the difference leads their regimes and weights."""
    length = samples.shape[1]
    frames = _spread(length, min(FIT_FRAMES, 500 + length // 5))
    quantiles = next(quantiles for least, quantiles in _QUANTILES if length >= least)
    ranks = [int(quantile * len(frames)) for quantile in quantiles]
    leads["regimes"][leads["mode"] == DIFFERENCE] = len(ranks) + 1
    piece = Piece(leads, samples, restarts=True)
    if native.path():
        dispatch.fit_weights_in_c(piece, frames, ranks)
        return
    for index in np.flatnonzero(leads["regimes"]).tolist():
        _fit_lead(piece, index, frames, ranks)


def _fit_lead(piece: Piece, index: int, frames: Int64, ranks: list[int]) -> None:
    """Fit by weighted least squares. The thresholds are the activities of these `ranks`."""
    lead, length = piece.leads[index], piece.samples.shape[1]
    own = _differences(piece.samples[index], frames + np.arange(-ORDER, 1)[:, None])
    across = [
        _differences(piece.samples[index - distance], frames + np.arange(-2, 2)[:, None])
        for distance in lead["references"]
        if distance
    ]
    # Estimate the coder's activity from the eight differences that weigh most in it.
    activity = np.zeros(len(frames))
    for differences in own[:8]:
        activity += 9 * np.abs(differences) - activity // 4
    activity = np.minimum(activity, 2**31 - 1)
    order = activity.argsort(kind="stable")
    lead["numbers"][1 : 1 + len(ranks)] = activity[order[ranks]]
    regimes = np.searchsorted(ranks, order.argsort(), "right")
    # A frame counts less as its differences grow, so that QRS complexes do not rule the fit.
    sizes = activity.mean() / 6.5 + 0.5 + np.abs(own[-5:]).sum(axis=0)
    table = np.vstack([own[:-1], *across, own[-1]]) / sizes
    fits = [_solve(table[:, regimes == regime]) for regime in range(lead["regimes"])]
    weights, gains = map(np.array, zip(*fits, strict=True))
    # Rounding n weights to steps of d adds a fraction gain * d * d / 12 to the residuals' energy.
    # Over all frames, that balances their cost at d * d = 12 * n / (frames * gain).
    shift = round(np.log2(1 + length * gains[regimes].mean() / (12 * weights.size)) / 2) - 1
    # Sums wrap at 32 bits: leave room for a difference of a quarter of the largest activity.
    shift = lead["shift"] = max(min(shift, 15, 32 - int(activity.max()).bit_length()), 0)
    lead["weights"][: len(fits), : weights.shape[1]] = np.rint(weights * (2 << shift))


def _solve(table: Floats) -> tuple[Floats, float]:
    """Return the weights that predict the last row from the others, and the prediction gain."""
    moments = np.einsum("it,jt->ij", table, table)
    energy, products = moments.trace(), moments[-1, :-1]
    ridge = (1e-9 * energy + 1e-4) * np.eye(len(products))  # It keeps equal leads from cancelling.
    weights = np.linalg.solve(moments[:-1, :-1] + ridge, products)
    return weights.clip(-1000, 1000), energy / (abs(moments[-1, -1] - weights @ products) + 1e-9)
