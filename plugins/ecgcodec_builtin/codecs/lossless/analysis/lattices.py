"""The encoder's search for each lead's lattice."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Samples

from ..bitstream.arrays import Indices, Integers
from ..bitstream.lattices import (
    BITS,
    LINEAR,
    LISTED,
    MAX_LISTED,
    MIRRORED,
    ONE,
    PLAIN,
    Lattice,
    Rule,
    gap_indices,
)

_DENSE_RANGE = 1 << 17
_MOST_TABULATED = 1 << 15
_GLANCE = 1024
_MIN_USED = 8

# The 4.88 microvolt steps of many resting ECGs, and their halves, rounded or cut to microvolts.
# The search below finds these too, but takes as long as coding a lead.
_COMMON = [
    Rule(MIRRORED, round(step * ONE), offset)
    for step in (4.88, 2.44)
    for offset in (ONE // 200, ONE // 2 + ONE // 200)
]


def find_lattices(samples: Samples) -> tuple[list[Lattice], Indices]:
    """Return each lead's lattice, and the samples as indices."""
    lows, highs = samples.min(1), samples.max(1)
    indices = np.subtract(samples, lows[:, None], dtype=np.int32, order="C").view(np.uint32)
    fine = _has_unit_steps(samples).tolist()
    rules, lattices = list(_COMMON), []
    for lead, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        lattice, row = Lattice(Rule(PLAIN), low, high - low), indices[lead]
        # A lead of unit steps may still have a far-off marker, which is worth moving in.
        if lattice.max_index > (1 << 14 if fine[lead] else 1) and len(row) >= 32:
            found = None if fine[lead] else _try_rules(row, lattice, rules)
            if found := found or _search(row, lattice):
                lattice, indices[lead] = found
            if lattice.rule.kind in (LINEAR, MIRRORED) and lattice.rule != rules[0]:
                latest = dict.fromkeys([lattice.rule, *rules[:11]])
                rules = sorted(latest, key=lambda rule: -rule.step)
        lattices.append(lattice)
    return lattices, indices


def _has_unit_steps(values: Samples) -> NDArray[np.bool]:
    """Say of each lead whether neighbours often differ by one, as they do on no coarser lattice."""
    middle = values[:, max(0, values.shape[1] - _GLANCE) // 2 :][:, :_GLANCE]
    ones = np.abs(middle[:, 1:] - middle[:, :-1]) == 1
    return np.asarray(ones.sum(-1) > middle.shape[-1] // 64)


def _try_rules(row: Indices, plain: Lattice, rules: list[Rule]) -> tuple[Lattice, Indices] | None:
    """Move a lead from its plain lattice to the first of the rules that gives all its values."""
    low, high = plain.first, plain.first + plain.max_index
    for rule in rules:
        first, last = rule.point(low), rule.point(high)
        if not -(1 << 31) < first <= last - _MIN_USED or last >= 1 << 31:
            continue
        if (rule.value(first), rule.value(last)) != (low, high):
            continue
        if (reach := 1 << max(-low, high, 4095).bit_length()) <= _MOST_TABULATED:
            points = _tabulated_points(rule, reach)[reach + low :].take(row)
        else:
            points = _points(rule, row.astype(np.int64) + low)
        indices = (points - np.int32(first)).view(np.uint32)
        if indices.max() <= last - first:
            coarser = np.gcd.reduce(indices[:32]) != 1 and np.gcd.reduce(indices) > 1
            return None if coarser else (Lattice(rule, first, last - first), indices)
    return None


def _points(rule: Rule, values: Integers) -> NDArray[np.int32]:
    """Return each value's point, or -2**31 where the rule lacks the value."""
    points = rule.point(values)
    return np.where(rule.value(points) == values, points, -(1 << 31)).astype(np.int32)


@lru_cache(maxsize=8)
def _tabulated_points(rule: Rule, reach: int) -> NDArray[np.int32]:
    """The leads of a record, and the records of a device, share their rule."""
    return _points(rule, np.arange(-reach, reach))


def _search(row: Indices, plain: Lattice) -> tuple[Lattice, Indices] | None:
    """Choose a lattice from the values that the lead uses, and return its indices."""
    dense = plain.max_index < _DENSE_RANGE
    used = np.bincount(row).nonzero()[0] if dense else np.unique(row)
    if not (found := _choose(used.astype(np.int64) + plain.first, len(row))):
        return None
    lattice, places = found
    if not dense:
        return lattice, places.astype(np.uint32)[used.searchsorted(row)]
    table = np.empty(plain.max_index + 1, np.uint32)
    table[used] = places
    return lattice, table.take(row)


def _choose(used: Integers, frames: int) -> tuple[Lattice, Integers] | None:
    """Return a lattice that beats the plain one, and the index of each used value."""
    gaps, inner = used[1:] - used[:-1], used[1:-1]
    small = int(np.sort(gaps)[len(gaps) // 5])
    divisor = int(np.gcd.reduce(gaps[1:-1])) if small > 1 and len(used) >= _MIN_USED else 1
    whole = Rule(LINEAR, divisor << BITS, int(used[1]) % divisor << BITS)
    if divisor > 1 and divisor >= small - 1:
        return _placed(whole, used, inner // divisor)
    if small > 1:
        step = float(gaps[gaps < 1.75 * small].mean())
        spans = np.maximum(np.rint(gaps / step), 1)
        step = float(gaps[spans < 8].sum() / spans[spans < 8].sum())
        if len(used) >= 24 and (found := _fit_rule(inner, step)):
            return _placed(found[0], used, found[1])
        saved = frames * np.log2(step / divisor)
        if len(gaps) <= MAX_LISTED and saved > len(used) * (8 + 3 * np.log2(step)):
            rule = Rule(LISTED, int(step * ONE))
            places = np.concatenate([[0], gap_indices(gaps, rule.step).cumsum()])
            return Lattice.listed(rule, int(used[0]), gaps), places
    if divisor > 1:
        return _placed(whole, used, inner // divisor)
    if len(inner) and max(gaps[0], gaps[-1]) > 4 * (inner[-1] - inner[0]) + 64:
        return _placed(Rule(PLAIN), used, inner)
    return None


def _placed(rule: Rule, used: Integers, points: Integers) -> tuple[Lattice, Integers]:
    """Add the two end values to the `points` of the others; far-off ones come next to them."""
    low, high = int(used[0]), int(used[-1])
    first, last = rule.point(low), rule.point(high)
    inner_first, inner_last = int(points[0]), int(points[-1])
    reach = inner_last - inner_first + 16
    first = first if 0 < inner_first - first < reach else inner_first - 1
    last = last if 0 < last - inner_last < reach else inner_last + 1
    lattice = Lattice(rule, first, last - first, low - rule.value(first), high - rule.value(last))
    return lattice, np.concatenate([[first], points, [last]]) - first


def _fit_rule(values: Integers, step: float) -> tuple[Rule, Integers] | None:
    """Look for a step and an offset whose rounded multiples are exactly `values`."""
    points = np.zeros(len(values), np.int64)
    points[1:] = np.maximum(np.rint((values[1:] - values[:-1]) / step), 1).cumsum()
    nearest = int(np.abs(values).argmin())
    points += round(values[nearest] / step) - points[nearest]
    for kind in (LINEAR, MIRRORED):
        x, y = (points, values) if kind == LINEAR else (np.abs(points), np.abs(values))
        low, high = int(x.argmin()), int(x.argmax())
        span = max(int(x[high] - x[low]), 1)
        best, reach = (int(y[high] - y[low]) << BITS) // span, ONE // span + 1
        if best < ONE + 2 * reach or best * int(np.abs(x).max()) > 1 << 52:
            continue
        # The spread of the misfits is convex in the step, so a shrinking grid finds its least.
        for _ in range(3):
            steps = best + np.arange(-8, 9) * reach // 8
            misfits = (y << BITS) - steps[:, None] * x
            spreads = misfits.max(1) - misfits.min(1)
            choice = int(spreads.argmin())
            best, reach = int(steps[choice]), reach // 8 + 1
            if spreads[choice] > 1.15 * ONE:
                break
        else:
            rule = Rule(kind, best, int(misfits[choice].max() + (ONE - spreads[choice]) // 2))
            if abs(rule.offset) < 1 << 52 and (rule.value(points) == values).all():
                return rule, points
    return None
