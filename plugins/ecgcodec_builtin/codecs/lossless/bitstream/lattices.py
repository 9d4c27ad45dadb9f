"""Map the values that a lead uses to consecutive indices, and back (default.md, Lattices)."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from ecgcodec.recording import Samples

from .arrays import Indices, Integers
from .fields import FieldReader, FieldWriter, require

PLAIN, LINEAR, MIRRORED, LISTED = range(4)
BITS = 20
ONE = 1 << BITS
MAX_LISTED = 1 << 14
_MAX_STEP = 1 << 52
_MAX_GAP_INDICES = 64
_WORD = 1 << 32

_Numbers = TypeVar("_Numbers", int, Integers)


class Rule(NamedTuple):
    """How a point becomes a value. `step` and `offset` are in units of 2**-20."""

    kind: int
    step: int = ONE
    offset: int = 0

    def value(self, point: _Numbers) -> _Numbers:
        sign = self._sign(point)
        value: _Numbers = sign * ((sign * point * self.step + self.offset) >> BITS)
        return value

    def point(self, value: _Numbers) -> _Numbers:
        """Return the point that gives `value`, if any does."""
        sign = self._sign(value)
        point: _Numbers = sign * -((self.offset - (sign * value << BITS)) // self.step)
        return point

    def _sign(self, number: int | Integers) -> Any:
        if self.kind != MIRRORED:
            return 1
        return (number > 0) - (number < 0) if isinstance(number, int) else np.sign(number)


class Lattice(NamedTuple):
    """Index 0 to `max_index` stands for point `first + index`.

    The first and last value are `low_end` and `high_end` away from their points' values, so a
    clipping level or a marker of invalid samples spoils no lattice. A listed one has `gaps`.
    """

    rule: Rule
    first: int
    max_index: int
    low_end: int = 0
    high_end: int = 0
    gaps: Integers = np.zeros(0, np.int64)

    @classmethod
    def listed(cls, rule: Rule, first: int, gaps: Integers) -> "Lattice":
        return cls(rule, first, int(gap_indices(gaps, rule.step).sum()), gaps=gaps)

    def samples(self, indices: Indices) -> Samples:
        require(int(indices.max()) <= self.max_index, "a sample lies beyond its lead's lattice")
        if self.rule.kind == LISTED:
            entries = self.first + np.append(0, self.gaps.cumsum())
            values = entries.repeat(np.append(gap_indices(self.gaps, self.rule.step), 1))[indices]
        else:
            values = self.rule.value(self.first + indices.astype(np.int64))
            values[indices == 0] += self.low_end
            values[indices == self.max_index] += self.high_end
        return np.asarray(values).astype(np.int32)


def gap_indices(gaps: Integers, step: int) -> Integers:
    """Return how many indices each gap of a listed lattice spans."""
    return np.asarray(((gaps << BITS) + (step >> 1)) // step).clip(1, _MAX_GAP_INDICES)


def write_lattices(lattices: list[Lattice], fields: FieldWriter) -> None:
    rules = [Rule(PLAIN)]
    choices = []
    for rule, *_ in lattices:
        choices.append(rules.index(rule) if rule in rules else -rule.kind)
        rules += [] if rule in rules else [rule]
    fields.put("rule", choices)
    fields.put("step", [number for rule in rules[1:] for number in rule[1:]])
    sizes = [len(each.gaps) if each.rule.kind == LISTED else each.max_index for each in lattices]
    fields.put("size", [*(each.first for each in lattices), *sizes])
    fields.put("end", [end for each in lattices for end in (each.low_end, each.high_end)])
    for lattice in lattices:
        if lattice.rule.kind == LISTED:
            fields.put_periodic("gap", lattice.gaps)


def _read_rules(fields: FieldReader, leads: int) -> list[Rule]:
    given, rules = [Rule(PLAIN)], []
    for choice in fields.take("rule", leads, -LISTED, leads).tolist():
        if choice < 0:
            step = fields.one("step", ONE, _MAX_STEP)
            given.append(Rule(-choice, step, fields.one("step", -_MAX_STEP, _MAX_STEP)))
        require(choice < len(given), "a lead names a lattice rule that has not been given")
        rules.append(given[max(choice, -1)])
    return rules


def read_lattices(fields: FieldReader, leads: int, frames: int) -> list[Lattice]:
    rules = _read_rules(fields, leads)
    firsts = fields.take("size", leads, -_WORD, _WORD - 1).tolist()
    sizes = fields.take("size", leads, 0, _WORD - 1).tolist()
    ends = fields.take("end", 2 * leads, -2 * _WORD, 2 * _WORD).reshape(-1, 2).tolist()
    lattices, too_large = [], "a lattice is larger than its lead can be"
    for rule, first, size, (low_end, high_end) in zip(rules, firsts, sizes, ends, strict=True):
        if rule.kind == LISTED:
            require(size <= min(frames - 1, MAX_LISTED), too_large)
            lattices.append(Lattice.listed(rule, first, fields.periodic("gap", size, 1, _WORD)))
        else:
            require((abs(first) + size) * rule.step <= 1 << 60, too_large)
            lattices.append(Lattice(rule, first, size, low_end, high_end))
    return lattices
