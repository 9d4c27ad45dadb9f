"""The encoder's search for each lead's lattice."""

import numpy as np

from ..simd.lanes import Ints, Longs, loop, peek, poke
from .lattices import BITS, LINEAR, LISTED, MAX_LISTED, MIRRORED, ONE, PLAIN, Lattice, Rule, skips

_DENSE_RANGE = 1 << 17
_GLANCE = 1024
_MIN_USED = 8

# The 4.88 microvolt steps of many resting ECGs, and their halves, rounded or cut to microvolts.
# The search below finds these too, but takes as long as coding a lead.
_COMMON = [
    Rule(MIRRORED, round(step * ONE), offset)
    for step in (4.88, 2.44)
    for offset in (ONE // 200, ONE // 2 + ONE // 200)
]


def find_lattices(samples: Ints) -> tuple[list[Lattice], Ints]:
    """Return each lead's lattice, and the samples as indices."""
    lows, highs = samples.min(1), samples.max(1)
    indices = samples - lows[:, None]
    fine = _has_unit_steps(samples).tolist()
    rules, lattices = list(_COMMON), []
    for lead, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        values, row = samples[lead], indices[lead]
        lattice = Lattice(Rule(PLAIN), low, high - low)
        # A lead of unit steps may still have a far-off marker, which is worth moving in.
        if lattice.top > (1 << 14 if fine[lead] else 1) and len(values) >= 32:
            found = None if fine[lead] else _try_rules(values, low, high, rules, row)
            lattice = found or _search(values, lattice, row)
            if lattice.rule.kind in (LINEAR, MIRRORED) and lattice.rule != rules[0]:
                latest = dict.fromkeys([lattice.rule, *rules[:11]])
                rules = sorted(latest, key=lambda rule: -rule.step)
        lattices.append(lattice)
    return lattices, indices


def _has_unit_steps(values: Ints) -> Ints:
    """Say of each lead whether neighbours often differ by one, as they do on no coarser lattice."""
    middle = values[..., max(0, values.shape[-1] - _GLANCE) // 2 :][..., :_GLANCE]
    ones = np.abs(middle[..., 1:] - middle[..., :-1]) == 1
    return np.asarray(ones.sum(-1) > middle.shape[-1] // 64)


def _try_rules(values: Ints, low: int, high: int, rules: list[Rule], row: Ints) -> Lattice | None:
    for rule in rules:
        first, last = _point(rule, low), _point(rule, high)
        if last - first < _MIN_USED or (rule.value(first), rule.value(last)) != (low, high):
            continue
        if _index(values[:_MIN_USED], *rule, first, row) and _index(values, *rule, first, row):
            coarser = not _has_unit_steps(row) and np.gcd.reduce(row) > 1
            return None if coarser else Lattice(rule, first, last - first)
    return None


def _point(rule: Rule, value: int) -> int:
    """Return the point that gives `value`, if any does."""
    sign = (value > 0) - (value < 0) if rule.kind == MIRRORED else 1
    return sign * -((rule.offset - (sign * value << BITS)) // rule.step)


@loop
def _index(values: Ints, kind: int, step: int, offset: int, first: int, indices: Ints) -> bool:
    """Fill in the indices, and say whether the rule gives every value."""
    inverse, exact = 1 / step, True
    for frame in range(len(values)):
        value = peek(values, frame)
        sign = (value > 0) - (value < 0) if kind == MIRRORED else 1
        point = int(np.floor(((sign * value << BITS) + ONE - 0.5 - offset) * inverse))
        # No early return, which would keep the loop from being vectorised.
        given = sign * (point != 0 or kind != MIRRORED) * ((point * step + offset) >> BITS)
        exact &= given == value
        poke(indices, frame, (sign * point - first) & 0x7FFFFFFF)
    return exact


def _search(values: Ints, plain: Lattice, row: Ints) -> Lattice:
    """Choose a lattice from the values that the lead uses, and fill in its indices."""
    np.subtract(values, np.int32(plain.first), out=row)
    if dense := plain.top < _DENSE_RANGE:
        used = np.bincount(row).nonzero()[0] + plain.first
    else:
        used = np.unique(values).astype(np.int64)
    found = _choose(used, len(values))
    if found is None:
        return plain
    lattice, places = found
    if dense:
        table = np.empty(plain.top + 1, np.int32)
        table[used - plain.first] = places
        row[:] = table.take(row)
    else:
        row[:] = places[used.searchsorted(values)]
    return lattice


def _choose(used: Longs, frames: int) -> tuple[Lattice, Longs] | None:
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
            places = np.concatenate([[0], skips(gaps, rule.step).cumsum()])
            return Lattice.listed(rule, int(used[0]), gaps), places
    if divisor > 1:
        return _placed(whole, used, inner // divisor)
    if len(inner) and max(gaps[0], gaps[-1]) > 4 * (inner[-1] - inner[0]) + 64:
        return _placed(Rule(PLAIN), used, inner)
    return None


def _placed(rule: Rule, used: Longs, points: Longs) -> tuple[Lattice, Longs]:
    """Add the two end values to the `points` of the others; far-off ones come next to them."""
    low, high = int(used[0]), int(used[-1])
    first, last = _point(rule, low), _point(rule, high)
    inner_first, inner_last = int(points[0]), int(points[-1])
    reach = inner_last - inner_first + 16
    first = first if 0 < inner_first - first < reach else inner_first - 1
    last = last if 0 < last - inner_last < reach else inner_last + 1
    lattice = Lattice(rule, first, last - first, low - rule.value(first), high - rule.value(last))
    return lattice, np.concatenate([[first], points, [last]]) - first


def _fit_rule(values: Longs, step: float) -> tuple[Rule, Longs] | None:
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
            exact = [rule.value(point) for point in points.tolist()] == values.tolist()
            if exact and abs(rule.offset) < 1 << 52:
                return rule, points
    return None
