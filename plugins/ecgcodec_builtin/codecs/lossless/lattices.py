"""Map the values that a lead uses to consecutive indices, and back (default.md, Lattices)."""

from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import Ints, Longs, loop, peek, poke
from .fields import numbers, periodic, put_periodic

PLAIN, LINEAR, MIRRORED, LISTED = KINDS = range(4)
BITS = 20
ONE = 1 << BITS
MAX_LISTED = 1 << 14
MAX_STEP = 1 << 52
MAX_REACH = 1 << 60
_MAX_SKIP = 64
_WORD = 1 << 32


class Rule(NamedTuple):
    """How a point becomes a value. `step` and `offset` are in units of 2**-20."""

    kind: int
    step: int = ONE
    offset: int = 0

    def value(self, point: int) -> int:
        if self.kind == MIRRORED and point <= 0:
            return -((-point * self.step + self.offset) >> BITS) if point else 0
        return (point * self.step + self.offset) >> BITS


class Lattice(NamedTuple):
    """Index 0 to `top` stands for point `first + index`.

    The first and last value are `low_end` and `high_end` away from their points' values, so a
    clipping level or a marker of invalid samples spoils no lattice. A listed one has `gaps`.
    """

    rule: Rule
    first: int
    top: int
    low_end: int = 0
    high_end: int = 0
    gaps: Longs = np.zeros(0, np.int64)

    @classmethod
    def listed(cls, rule: Rule, first: int, gaps: Longs) -> "Lattice":
        return cls(rule, first, int(skips(gaps, rule.step).sum()), gaps=gaps)

    def restore(self, indices: Ints) -> None:
        """Turn indices, which are unsigned, into values in place."""
        if self.rule.kind != LISTED:
            valid = _restore(indices, *self.rule, *self[1:5])
        elif valid := indices.view(np.uint32).max() <= self.top:
            values = self.first + np.concatenate([[0], self.gaps.cumsum()])
            table = values.repeat(np.append(skips(self.gaps, self.rule.step), 1))
            indices[:] = table.astype(np.int32).take(indices)
        if not valid:
            raise DamagedError("a sample lies beyond its lead's lattice")


def skips(gaps: Longs, step: int) -> Longs:
    """Return how many indices each gap of a listed lattice spans."""
    return np.asarray(((gaps << BITS) + (step >> 1)) // step).clip(1, _MAX_SKIP)


@loop
def _restore(
    indices: Ints, kind: int, step: int, offset: int, first: int, top: int, low: int, high: int
) -> bool:
    valid = True
    for frame in range(len(indices)):
        index = peek(indices, frame) & 0xFFFFFFFF
        valid &= index <= top
        point = first + min(index, top)
        sign = (point > 0) - (point < 0) if kind == MIRRORED else 1
        value = sign * ((sign * point * step + offset) >> BITS)
        value += (low if index == 0 else 0) + (high if index == top else 0)
        poke(indices, frame, ((value + (1 << 31)) & 0xFFFFFFFF) - (1 << 31))
    return valid


def write_lattices(lattices: list[Lattice], fields: Fields) -> None:
    rules = [Rule(PLAIN)]
    choices = []
    for rule, *_ in lattices:
        choices.append(rules.index(rule) if rule in rules else -rule.kind)
        rules += [] if rule in rules else [rule]
    fields.put(choices, "rule")
    fields.put([number for rule in rules[1:] for number in rule[1:]], "step")
    sizes = [len(each.gaps) if each.rule.kind == LISTED else each.top for each in lattices]
    fields.put([*(each.first for each in lattices), *sizes], "size")
    fields.put([end for each in lattices for end in (each.low_end, each.high_end)], "end")
    for lattice in lattices:
        if lattice.rule.kind == LISTED:
            put_periodic(fields, "gap", lattice.gaps)


def read_lattices(fields: Fields, leads: int, frames: int) -> list[Lattice]:
    choices = numbers(fields, "rule", leads, -LISTED, leads)
    steps = iter(numbers(fields, "step", 2 * sum(c < 0 for c in choices), -MAX_STEP, MAX_STEP))
    extents = numbers(fields, "size", 2 * leads, -_WORD, _WORD - 1)
    ends = numbers(fields, "end", 2 * leads, -2 * _WORD, 2 * _WORD)
    rules, lattices = [Rule(PLAIN)], []
    for lead, choice in enumerate(choices):
        if choice < 0:
            rules.append(Rule(-choice, next(steps), next(steps)))
        elif choice >= len(rules):
            raise DamagedError("a lead names a lattice rule that has not been given")
        rule, first, size = rules[max(choice, -1)], extents[lead], extents[leads + lead]
        if rule.step < ONE or size < 0:
            raise DamagedError("a lattice has a step below 1 or a negative size")
        if rule.kind == LISTED and size <= min(frames - 1, MAX_LISTED):
            lattices.append(Lattice.listed(rule, first, periodic(fields, "gap", size, 1, _WORD)))
        elif rule.kind != LISTED and (abs(first) + size) * rule.step <= MAX_REACH:
            lattices.append(Lattice(rule, first, size, ends[2 * lead], ends[2 * lead + 1]))
        else:
            raise DamagedError("a lattice is larger than its lead can be")
    return lattices
