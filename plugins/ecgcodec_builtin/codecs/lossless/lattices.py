"""Map the values that a lead uses to consecutive indices, and back (default.md, Lattices)."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ecgcodec.errors import DamagedError

from .fields import FieldReader, FieldWriter, best_period
from .lanes import Ints, Longs

_BITS = 20
_ONE = 1 << _BITS
_MAX_LISTED = 1 << 14
_MAX_SKIP = 64
_DENSE_RANGE = 1 << 17
_WORD = 1 << 32


class Kind(IntEnum):
    PLAIN = 0
    LINEAR = 1
    MIRRORED = 2
    LISTED = 3


@dataclass(frozen=True)
class Lattice:
    """Index 0 to `top` stands for point `first + index`, and a point for a value.

    The first and last value are `ends` away from their points' values, so that a clipping level
    or a marker of invalid samples does not spoil a lattice. `gaps` are those of a listed one.
    """

    kind: Kind
    first: int
    top: int
    step: int = _ONE
    offset: int = 0
    ends: tuple[int, int] = (0, 0)
    gaps: Longs = field(default_factory=lambda: np.zeros(0, np.int64))

    def write(self, fields: FieldWriter, before: "Lattice") -> None:
        same = (self.kind, self.step, self.offset) == (before.kind, before.step, before.offset)
        fields.put("choice", [0 if same else 1 + self.kind])
        if not same and self.kind != Kind.PLAIN:
            fields.put("step", [self.step, self.offset])
        listed = self.kind == Kind.LISTED
        fields.put("extent", [self.first, len(self.gaps) if listed else self.top])
        if listed:
            fields.put_periodic("gap", self.gaps, best_period(self.gaps))
        else:
            fields.put("end", self.ends)

    @classmethod
    def read(cls, fields: FieldReader, before: "Lattice", frames: int) -> "Lattice":
        kind, step, offset = before.kind, before.step, before.offset
        if choice := fields.number("choice", 0, len(Kind)):
            kind, step, offset = Kind(choice - 1), _ONE, 0
            if kind != Kind.PLAIN:
                step, offset = fields.numbers("step", (_ONE, 1 << 52), (-(1 << 52), 1 << 52))
        most = min(frames - 1, _MAX_LISTED) if kind == Kind.LISTED else _WORD - 1
        first, top = fields.numbers("extent", (-_WORD, _WORD), (0, most))
        if kind == Kind.LISTED:
            return _listed(first, fields.periodic("gap", top, 1, _WORD), step)
        if (abs(first) + top) * step > 1 << 60:
            raise DamagedError("a lattice reaches far beyond 32 bits")
        low, high = fields.numbers("end", (-_WORD, _WORD), (-_WORD, _WORD))
        return cls(kind, first, top, step, offset, (low, high))

    def _at(self, points: Longs) -> Longs:
        if self.kind == Kind.MIRRORED:
            return np.sign(points) * ((np.abs(points) * self.step + self.offset) >> _BITS)
        return (points * self.step + self.offset) >> _BITS

    def _values(self, indices: Longs) -> Longs:
        values = self._at(indices + self.first)
        if any(self.ends):
            values += (indices == 0) * self.ends[0] + (indices == self.top) * self.ends[1]
        return values

    def restore(self, indices: Ints) -> None:
        """Turn indices, which are unsigned, into values in place."""
        unsigned = indices.view(np.uint32)
        if unsigned.max() > self.top:
            raise DamagedError("a sample lies beyond its lead's lattice")
        if self.kind == Kind.PLAIN and not any(self.ends):
            unsigned += np.uint32(self.first % _WORD)
        elif self.kind == Kind.LISTED:
            values = self.first + np.concatenate([[0], self.gaps.cumsum()])
            table = values.repeat(np.append(_skips(self.gaps, self.step), 1))
            indices[:] = table.astype(np.int32).take(indices)
        elif self.top < len(indices):
            indices[:] = self._values(np.arange(self.top + 1)).astype(np.int32).take(indices)
        else:
            indices[:] = self._values(unsigned.astype(np.int64))


NO_LATTICE = Lattice(Kind.PLAIN, 0, 0)


def _skips(gaps: Longs, step: int) -> Longs:
    return np.minimum(np.maximum(((gaps << _BITS) + (step >> 1)) // step, 1), _MAX_SKIP)


def _listed(first: int, gaps: Longs, step: int) -> Lattice:
    return Lattice(Kind.LISTED, first, int(_skips(gaps, step).sum()), step, gaps=gaps)


def find_lattice(values: Ints, known: list[Lattice], indices: Ints) -> Lattice:
    """Choose a lattice for a lead, trying the `known` ones first, and fill in its indices."""
    low, high = int(values.min()), int(values.max())
    np.subtract(values, np.int32(low), out=indices)
    plain = Lattice(Kind.PLAIN, low, high - low)
    if plain.top < 2 or len(values) < 32:
        return plain
    if dense := plain.top < _DENSE_RANGE:
        used = np.bincount(indices).nonzero()[0] + low
    else:
        used = np.unique(values).astype(np.int64)
    found = _choose(used, known, len(values))
    if found is None:
        return plain
    lattice, places = found
    if dense:
        table = np.empty(plain.top + 1, np.int32)
        table[used - low] = places
        indices[:] = table.take(indices)
    else:
        indices[:] = places[used.searchsorted(values)]
    return lattice


def _choose(used: Longs, known: list[Lattice], frames: int) -> tuple[Lattice, Longs] | None:
    """Return a lattice that beats the plain one, and the index of each used value."""
    gaps = used[1:] - used[:-1]
    small = int(np.sort(gaps)[len(gaps) // 5])
    if small == 1 or len(used) < 8:
        # Only far-off ends are worth moving in: they are markers, not signal.
        if len(used) > 2 and max(gaps[0], gaps[-1]) > 4 * (used[-2] - used[1]) + 64:
            return _placed(NO_LATTICE, used, used[1:-1])
        if small == 1:
            return None
    inner = used[1:-1]
    if len(used) >= 8:
        for lattice in reversed(known[-4:]):
            if lattice.kind in (Kind.LINEAR, Kind.MIRRORED) and lattice.step > (small - 1) * _ONE:
                points = _nearest(lattice, inner)
                if (lattice._at(points) == inner).all():
                    return _placed(lattice, used, points)
        if (divisor := int(np.gcd.reduce(gaps[1:-1]))) > 1 and divisor >= small - 1:
            lattice = Lattice(Kind.LINEAR, 0, 0, divisor << _BITS, int(inner[0]) % divisor << _BITS)
            return _placed(lattice, used, inner // divisor)
    step = float(gaps[gaps < 1.75 * small].mean())
    skips = np.maximum(np.rint(gaps / step), 1)
    step = float(gaps[skips < 8].sum() / skips[skips < 8].sum())
    if len(used) >= 24 and (found := _fit_formula(used, step)):
        return found
    if len(gaps) <= _MAX_LISTED and frames * np.log2(step) > len(used) * (8 + 3 * np.log2(step)):
        lattice = _listed(int(used[0]), gaps, int(step * 256) << (_BITS - 8))
        return lattice, np.concatenate([[0], _skips(gaps, lattice.step).cumsum()])
    if len(used) >= 8 and (divisor := int(np.gcd.reduce(gaps[1:-1]))) > 1:
        lattice = Lattice(Kind.LINEAR, 0, 0, divisor << _BITS, int(inner[0]) % divisor << _BITS)
        return _placed(lattice, used, inner // divisor)
    return None


def _nearest(lattice: Lattice, values: Longs) -> Longs:
    """Return the points that would give `values`, if any do."""
    if lattice.kind == Kind.MIRRORED:
        return np.sign(values) * -((lattice.offset - (np.abs(values) << _BITS)) // lattice.step)
    return -((lattice.offset - (values << _BITS)) // lattice.step)


def _placed(lattice: Lattice, used: Longs, points: Longs) -> tuple[Lattice, Longs]:
    """Add the two end values to the `points` of the others."""
    low, high = _nearest(lattice, used[[0, -1]]).tolist()
    inner_low, inner_high = int(points[0]), int(points[-1])
    reach = inner_high - inner_low + 16
    low = min(low, inner_low - 1) if inner_low - low < reach else inner_low - 1
    high = max(high, inner_high + 1) if high - inner_high < reach else inner_high + 1
    ends = (used[[0, -1]] - lattice._at(np.array([low, high]))).tolist()
    placed = replace(lattice, first=low, top=high - low, ends=(ends[0], ends[1]))
    return placed, np.concatenate([[low], points, [high]]) - low


def _fit_formula(used: Longs, step: float) -> tuple[Lattice, Longs] | None:
    """Look for a step and an offset whose rounded multiples are exactly the inner values."""
    inner = used[1:-1]
    points = np.zeros(len(inner), np.int64)
    points[1:] = np.maximum(np.rint((inner[1:] - inner[:-1]) / step), 1).cumsum()
    nearest = int(np.abs(inner).argmin())
    points += round(inner[nearest] / step) - points[nearest]
    for kind in (Kind.LINEAR, Kind.MIRRORED):
        x, y = (points, inner) if kind == Kind.LINEAR else (np.abs(points), np.abs(inner))
        low, high = int(x.argmin()), int(x.argmax())
        span = max(int(x[high] - x[low]), 1)
        best, reach = (int(y[high] - y[low]) << _BITS) // span, _ONE // span + 1
        if best < _ONE + 2 * reach or abs(best) * int(np.abs(x).max()) > 1 << 58:
            continue
        # The spread of the misfits is convex in the step, so a shrinking grid finds its least.
        for _ in range(3):
            steps = best + np.arange(-8, 9) * reach // 8
            misfits = (y << _BITS) - steps[:, None] * x
            spreads = misfits.max(1) - misfits.min(1)
            choice = int(spreads.argmin())
            best, reach = int(steps[choice]), reach // 8 + 1
            if spreads[choice] > 1.15 * _ONE:
                break
        else:
            offset = int(misfits[choice].max() + (_ONE - spreads[choice]) // 2)
            lattice = Lattice(kind, 0, 0, best, offset)
            if abs(offset) < 1 << 52 and (lattice._at(points) == inner).all():
                return _placed(lattice, used, points)
    return None
