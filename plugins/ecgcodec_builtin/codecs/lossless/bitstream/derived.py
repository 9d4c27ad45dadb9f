"""Leads that follow from two others up to rounding (default.md, Derived leads)."""

from ctypes import c_size_t, c_void_p
from typing import NamedTuple

import numpy as np

from ecgcodec import native

from .arrays import Indices, Integers
from .fields import FieldReader, FieldWriter, range_coded
from .lattices import Lattice

EXACT, BY_LEADS, BY_TIME = range(3)
"""The contexts: there are no residuals, or they resemble those of other leads or earlier frames."""
BITS = 12
ONE = 1 << BITS
HALF = ONE // 2


class Relation(NamedTuple):
    """index = (a * index[left] + b * index[right] + c) / 4096, rounded down, plus a residual."""

    left: int
    right: int
    context: int
    a: int
    b: int
    c: int

    def exact(self, indices: Indices) -> Integers:
        """Return 4096 times the indices that the sources give."""
        left, right = indices[self.left].astype(np.int64), indices[self.right].astype(np.int64)
        return np.asarray(self.a * left + self.b * right + self.c)


def write_relation(relation: Relation, fields: FieldWriter) -> None:
    factors = relation.a, relation.b, relation.c
    unit = 1 if any(factor % HALF for factor in factors) else HALF
    fields.put("relation", [relation.left, relation.right, relation.context, unit // HALF])
    fields.put("factor", [factor // unit for factor in factors])


def read_relation(fields: FieldReader, leads: int) -> Relation:
    left, right = fields.take("relation", 2, 0, leads - 1).tolist()
    context = fields.one("relation", 0, BY_TIME)
    unit = HALF if fields.one("relation", 0, 1) else 1
    a, b, c = (unit * fields.one("factor", -(1 << bits), 1 << bits) for bits in (18, 18, 46))
    return Relation(left, right, context, a, b, c)


def write_derived(
    relations: dict[int, Relation], lattices: list[Lattice], indices: Indices
) -> bytes:
    """Return the residuals of all derived leads."""
    inexact = {lead: each for lead, each in relations.items() if each.context != EXACT}
    if not inexact:
        return b""
    frames = indices.shape[1]
    if native.path():
        leads = np.array([(lead, lattices[lead].first, *each) for lead, each in inexact.items()])
        write = native.function("write_derived", c_size_t, *[c_void_p, c_size_t] * 3)
        arguments = leads.tobytes(), len(leads), indices.ctypes.data, frames
        return range_coded(write, *arguments, room=frames * len(leads))
    from .derived_residuals import ResidualCoder

    coder = ResidualCoder.writer(frames, len(inexact))
    for lead, relation in inexact.items():
        exact = relation.exact(indices)
        coder.code(
            indices[lead] - (exact >> BITS),
            exact,
            lattices[lead].first,
            relation.context == BY_LEADS,
        )
    return coder.finish()


def read_derived(
    relations: dict[int, Relation], lattices: list[Lattice], indices: Indices, data: bytes
) -> None:
    """Fill in the rows of the derived leads."""
    from .derived_residuals import ResidualCoder

    coder = ResidualCoder.reader(indices.shape[1], data)
    for lead, relation in relations.items():
        exact = relation.exact(indices)
        residuals = np.zeros_like(exact)
        if relation.context != EXACT:
            coder.code(residuals, exact, lattices[lead].first, relation.context == BY_LEADS)
        indices[lead] = (exact >> BITS) + residuals
