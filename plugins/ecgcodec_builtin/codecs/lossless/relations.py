"""Leads that follow from two others up to rounding (default.md, Derived leads)."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import DamagedError
from ecgcodec.toolkit.entropy_kernels import Coder, Stream, code_adaptive_bit
from ecgcodec_builtin.integers import Fields

from ..simd.lanes import Ints, Longs, bound, loop, peek, poke
from .fields import numbers, record

EXACT, BY_LEADS, BY_TIME = range(3)
_BITS = 12
ONE = 1 << _BITS
_HALF = ONE // 2
_MAX_FACTOR = 1 << 18
_SAMPLED_FRAMES = 256
_MAX_VARIANCE = 0.8  # Of a lead that is rounded from three rounded ones, with some to spare.
_NODES = 8
_CONTEXTS = 4 * 3 * 5 * 5
_RAW_CELLS = _CONTEXTS * _NODES
_LAST_MISSES = _RAW_CELLS + 32
MAX_BYTES = 8
"""Room for one sample."""


@dataclass(frozen=True)
class Relation:
    """index = (factors . the sources' indices + constant) / 4096, rounded down, plus a miss."""

    sources: tuple[int, int]
    factors: tuple[int, int]
    constant: int
    context: int = BY_LEADS

    def write(self, fields: Fields) -> None:
        terms = (*self.factors, self.constant)
        shift = _BITS - 1 if not any(term % _HALF for term in terms) else 0
        fields.put([*self.sources, self.context, 1 if shift else 0], "relation")
        fields.put([term >> shift for term in terms], "factor")

    @classmethod
    def read(cls, fields: Fields, leads: int) -> "Relation":
        left, right, context, halves = record(fields, "relation", leads - 1, leads - 1, BY_TIME, 1)
        terms = numbers(fields, "factor", 3, -(1 << 46), 1 << 46)
        if max(abs(terms[0]), abs(terms[1])) > _MAX_FACTOR:
            raise DamagedError("a derived lead's factor is out of range")
        a, b, constant = (term * (_HALF if halves else 1) for term in terms)
        return cls((left, right), (a, b), constant, context)

    def code(
        self,
        indices: Ints,
        lead: int,
        first: int,
        misses: NDArray[np.int8],
        coder: tuple[Coder, Stream],
        decoding: bool,
    ) -> bool:
        """Write a lead's misses, or read them and fill it in. False: it was not exact after all.

        `misses` carries those of the derived leads before, and `first` is the lattice's.
        """
        terms = np.array([*self.factors, self.constant, first, self.context, decoding], np.int64)
        left, right = self.sources
        cells = np.zeros(_LAST_MISSES + 4 if self.context else _NODES, np.int64)
        return _code(indices[lead], indices[left], indices[right], terms, misses, cells, *coder)


@loop
def _code(
    values: Ints,
    left: Ints,
    right: Ints,
    terms: Longs,
    misses: NDArray[np.int8],
    cells: Longs,
    coder: Coder,
    stream: Stream,
) -> bool:
    a, b, constant = peek(terms, 0), peek(terms, 1), peek(terms, 2)
    first, mode, decoding = peek(terms, 3), peek(terms, 4), peek(terms, 5)
    for frame in range(len(values)):
        exact = a * peek(left, frame) + b * peek(right, frame) + constant
        guess = exact >> _BITS
        miss = 0 if decoding else peek(values, frame) - guess
        if mode != EXACT:
            quarter, earlier = (exact >> (_BITS - 2)) & 3, peek(misses, frame)
            other = peek(cells, _LAST_MISSES + quarter) if mode == BY_TIME else earlier >> 3
            side = bound(guess + first, -1, 1) + 1
            cell = _NODES * (((quarter * 3 + side) * 5 + (earlier & 7)) * 5 + other)
            # Misses are tried in the order 0, -1, 1, -2, 2, -3, 3, -4; then come 32 bits.
            wanted = 2 * miss if miss >= 0 else -2 * miss - 1
            rank = raw = 0
            while rank < _NODES + 32:
                if rank < _NODES:
                    index, bit = cell + rank, int(wanted != rank)
                else:
                    index, bit = _RAW_CELLS + rank - _NODES, (miss >> (rank - _NODES)) & 1
                bit = code_adaptive_bit(coder, stream, cells, index, bit)
                if rank >= _NODES:
                    raw |= bit << (rank - _NODES)
                elif not bit:
                    break
                rank += 1
            miss = (rank >> 1) ^ -(rank & 1) if rank < _NODES else raw
            halves = bound(2 * miss + 1 - (quarter >> 1), -2, 2) + 2
            poke(misses, frame, 8 * (earlier & 7) + halves)
            poke(cells, _LAST_MISSES + quarter, halves)
        elif miss:
            return False
        if decoding:
            poke(values, frame, ((guess + miss + (1 << 31)) & 0xFFFFFFFF) - (1 << 31))
    return True


def find_relations(indices: Ints, tops: list[int], usable: list[int]) -> dict[int, Relation]:
    """Return the `usable` leads that follow from two earlier ones, judging by a few frames."""
    frames = indices.shape[1]
    if len(usable) < 2 or frames < 64:
        return {}
    seen = indices[:, :: max(1, frames // _SAMPLED_FRAMES) | 1][usable]
    # Clipped and invalid samples break a relation, and sit at the ends of their lattice.
    inside = ((seen > 0) & (seen < np.array(tops)[usable, None])).all(0)
    rows = (seen[:, inside] if 2 * inside.sum() > seen.shape[1] else seen).astype(np.float64)
    centres = rows.sum(1) / rows.shape[1]
    rows -= centres[:, None]
    means = centres.tolist()
    matrix = np.einsum("af,bf->ab", rows, rows) / rows.shape[1]
    products = matrix.tolist()
    # What all earlier leads together leave of a lead, no pair of them can better.
    matrix.flat[:: len(matrix) + 1] += 0.01 + 1e-11 * matrix.trace()
    lefts = (np.linalg.cholesky(matrix).diagonal() ** 2 - 3e-11 * matrix.trace()).tolist()
    found, free = {}, [0]
    for lead in range(1, len(usable)):
        if lefts[lead] > 2 * _MAX_VARIANCE:
            free.append(lead)
            continue
        variance, i, j, a, b = _best_pair(products, lead, free[:2] + free[2:][-6:])
        if variance > min(_MAX_VARIANCE, products[lead][lead] / 50) or abs(a) + abs(b) > 60:
            free.append(lead)
            continue
        factors = [round(2 * factor) / 2 for factor in (a, b)]
        # Rounding towards zero shrinks the fitted factors a little, so halves get some slack.
        if _variance(products, lead, i, j, *factors) > variance + 0.08:
            factors, unit = [round(factor * ONE) / ONE for factor in (a, b)], 1
        else:
            unit = _HALF
        a, b = factors
        constant = round((means[lead] - a * means[i] - b * means[j] + 0.45) * ONE / unit) * unit
        # Rounding that depends on the sign repeats in time; other rounding is shared by leads.
        context = EXACT if variance < 0.001 else BY_TIME if variance < 0.13 else BY_LEADS
        sources = (usable[i], usable[j])
        found[usable[lead]] = Relation(sources, (int(a * ONE), int(b * ONE)), constant, context)
    return found


def _variance(products: list[list[float]], lead: int, i: int, j: int, a: float, b: float) -> float:
    own = products[lead]
    cross = a * a * products[i][i] + 2 * a * b * products[i][j] + b * b * products[j][j]
    return own[lead] - 2 * (a * own[i] + b * own[j]) + cross


def _best_pair(
    products: list[list[float]], lead: int, sources: list[int]
) -> tuple[float, int, int, float, float]:
    """Return the least variance that one or two sources leave, those, and their factors."""
    own = products[lead]
    fits = [
        (own[lead] - own[i] * (a := own[i] / (products[i][i] + 1e-9)), i, i, a, 0.0)
        for i in sources
    ]
    for i, j in itertools.combinations(sources, 2):
        ii, ij, jj = products[i][i], products[i][j], products[j][j]
        if (determinant := ii * jj - ij * ij) > 1e-9 * ii * jj:
            a, b = (
                (own[i] * jj - own[j] * ij) / determinant,
                (own[j] * ii - own[i] * ij) / determinant,
            )
            fits.append((own[lead] - a * own[i] - b * own[j] + 1e-4, i, j, a, b))
    return min(fits)
