"""Choose the cheapest corrections that bring any codec's errors within a budget."""

import math
from collections.abc import Iterator

import numpy as np

from ecgcodec.decode.corrections import MAX_ORDER, Corrections, Integers, Layer
from ecgcodec.toolkit.measures import sum_of_squares

_STEPS_PER_OCTAVE = 6
# Corrections that fill more of a lead than this may be smooth, and cheaper as differences.
_DENSE = 0.05


def correct(lead: int, errors: Integers, squared_error: float, max_error: float) -> Layer | None:
    """Return corrections for `errors`, the original less the decoded, or None if none is needed."""
    sizes = np.abs(errors)
    if sum_of_squares(errors.astype(np.float64)) <= squared_error:
        positions = np.flatnonzero(sizes > max_error)
        if not len(positions):
            return None
        # The smallest step with which the outliers cost no more, since it leaves less error.
        limit = int(max_error)
        step = min(2 * limit + 1, max(limit + 1, int(sizes[positions].max()) - limit))
    else:
        step, count = _cheapest_step(sizes, squared_error, max_error)
        positions = np.sort(np.argsort(-sizes, kind="stable")[:count])
    layer = Layer(lead, step, 0, positions, _multiples(errors[positions], step))
    if len(positions) <= _DENSE * len(errors):
        return layer
    return min(_as_differences(layer, len(errors)), key=_stored_bytes)


def _multiples(errors: Integers, step: int) -> Integers:
    """Round to the nearest multiple, ties towards zero, so that no error grows."""
    multiples: Integers = np.sign(errors) * ((np.abs(errors) + (step - 1) // 2) // step)
    return multiples


def _cheapest_step(sizes: Integers, squared_error: float, max_error: float) -> tuple[int, int]:
    """Return a step, and how many of the largest errors to correct with it."""
    levels, counts = (array[::-1] for array in np.unique(sizes, return_counts=True))
    squares = levels.astype(np.float64) ** 2
    # untouched[k] is the squared error of the levels from the k-th on.
    untouched = np.append(np.cumsum((squares * counts)[::-1])[::-1], 0.0)
    outliers = int(counts[levels > max_error].sum())
    octaves = math.log2(min(int(levels[0]), 2 * max_error + 1))
    steps = np.rint(2 ** np.linspace(0, octaves, math.ceil(octaves * _STEPS_PER_OCTAVE) + 1))
    best = math.inf, 1, int(counts[levels > 0].sum())
    for step in np.unique(steps).astype(np.int64).tolist():
        multiples = _multiples(levels, step)
        left = (levels - multiples * step).astype(np.float64) ** 2
        totals = np.cumsum(left * counts) + untouched[1:]
        enough = np.flatnonzero((totals <= squared_error) & (multiples > 0))
        if not len(enough):
            continue
        last = int(enough[0])
        spared = (squared_error - totals[last]) // (squares[last] - left[last])
        count = max(outliers, int(counts[: last + 1].sum()) - int(min(spared, counts[last] - 1)))
        corrected = np.diff(np.minimum(np.cumsum(counts), count), prepend=0)
        best = min(best, (_estimated_bits(multiples, corrected, len(sizes)), step, count))
    return best[1:]


def _estimated_bits(multiples: Integers, corrected: Integers, frames: int) -> float:
    """Return the entropy of the multiples' bit lengths, plus their other bits and signs."""
    lengths = np.frexp(multiples)[1]
    shares = np.append(np.bincount(lengths, corrected), frames - corrected.sum())
    shares = shares[shares > 0]
    return float((lengths * corrected).sum() - (shares * np.log2(shares / frames)).sum())


def _as_differences(layer: Layer, frames: int) -> Iterator[Layer]:
    """Yield the same corrections at each order."""
    yield layer
    dense = np.zeros(frames, np.int64)
    dense[layer.positions] = layer.values
    for order in range(1, MAX_ORDER + 1):
        dense = np.diff(dense, prepend=0)
        positions = np.flatnonzero(dense)
        yield Layer(layer.lead, layer.step, order, positions, dense[positions])


def _stored_bytes(layer: Layer) -> int:
    return sum(map(len, Corrections(layers=[layer]).pack(layer.lead + 1).values()))
