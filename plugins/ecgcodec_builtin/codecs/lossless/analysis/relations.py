"""The encoder's search for leads that follow from two others."""

import itertools

import numpy as np

from ..bitstream.arrays import Indices
from ..bitstream.derived import BY_LEADS, BY_TIME, EXACT, HALF, ONE, Relation

_SAMPLED_FRAMES = 256
_MAX_VARIANCE = 0.8  # Of a lead that is rounded from three rounded ones, with some to spare.


def find_relations(
    indices: Indices, max_indices: list[int], usable: list[int]
) -> dict[int, Relation]:
    """Return the `usable` leads that follow from two earlier ones, judging by a few frames."""
    frames = indices.shape[1]
    if len(usable) < 2 or frames < 64:
        return {}
    seen = indices[:, :: max(1, frames // _SAMPLED_FRAMES) | 1][usable]
    # Clipped and invalid samples break a relation, and sit at the ends of their lattice.
    inside = ((seen > 0) & (seen < np.array(max_indices)[usable, None])).all(0)
    rows = (seen[:, inside] if 2 * inside.sum() > seen.shape[1] else seen).astype(np.float64)
    centres = rows.sum(1) / rows.shape[1]
    rows -= centres[:, None]
    means = centres.tolist()
    matrix = np.einsum("af,bf->ab", rows, rows) / rows.shape[1]
    products = matrix.tolist()
    # What all earlier leads together leave of a lead, no pair of them can better.
    matrix.flat[:: len(matrix) + 1] += 0.01 + 1e-11 * matrix.trace()
    unexplained = (np.linalg.cholesky(matrix).diagonal() ** 2 - 3e-11 * matrix.trace()).tolist()
    found, free = {}, [0]
    for lead in range(1, len(usable)):
        if unexplained[lead] > 2 * _MAX_VARIANCE:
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
            unit = HALF
        a, b = factors
        constant = round((means[lead] - a * means[i] - b * means[j] + 0.45) * ONE / unit) * unit
        # Rounding that depends on the sign repeats in time; other rounding is shared by leads.
        context = EXACT if variance < 0.001 else BY_TIME if variance < 0.13 else BY_LEADS
        terms = int(a * ONE), int(b * ONE), constant
        found[usable[lead]] = Relation(usable[i], usable[j], context, *terms)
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
