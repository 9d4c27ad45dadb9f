"""The `polynomial` decompressor, and the fit whose coefficients an encoder can store for it."""

import numpy as np

from ecgcodec.errors import InputError
from ecgcodec.recording import Samples
from ecgcodec.registry import Decompressor, Points
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.decompressors import MAX_DEGREE, PolynomialOptions
from ecgcodec_builtin.decompressors.frames import fill_between
from ecgcodec_builtin.decompressors.linear import Linear, draw_lines
from ecgcodec_builtin.integers import Integers, rounded

COEFFICIENT_LIMIT = 2**40
_BITS = 15
_ONE = 1 << _BITS
_UNIT_BITS = 1  # Coefficients are in half counts.


class Polynomial(Decompressor):
    def expand(self, points: Points, options: PolynomialOptions) -> Samples:
        if points.coefficients is None:
            return fill_between(points, _draw_through_neighbours, options.degree)
        rows = np.array(points.coefficients, dtype=np.int64, order="C")
        if rows.ndim != 2 or len(rows) != len(points.positions) - 1:
            raise InputError("points need one row of coefficients for each interval")
        if rows.shape[1] > MAX_DEGREE + 1 or np.any(np.abs(rows) > COEFFICIENT_LIMIT):
            raise InputError("a row of coefficients has at most 6, each of at most 2**40")
        return fill_between(points, _draw_fitted, rows)


def fit_coefficients(samples: Samples, points: Points, degree: int) -> Integers:
    """Fit the samples inside each interval by least squares (Travieso et al., equation 5).

    The polynomial is stored as what it adds to the straight line, in Legendre terms, so that
    its coefficients are small. An interval has no more of them than it has samples inside.
    """
    residuals = samples.astype(np.float64) - Linear().expand(points)
    inside = np.diff(points.positions) - 1
    coefficients = np.zeros((len(inside), degree + 1))
    for count in np.unique(inside[inside > 0]):
        chosen = np.flatnonzero(inside == count)
        steps = np.arange(1, count + 1)
        terms = min(degree + 1, count)
        basis = np.polynomial.legendre.legvander((2 * steps - 1 - count) / count, terms - 1)
        targets = residuals[points.positions[chosen, None] + steps]
        coefficients[chosen, :terms] = targets @ np.linalg.pinv(basis).T
    return rounded(coefficients * 2**_UNIT_BITS, COEFFICIENT_LIMIT)


def _draw_fitted(positions: Integers, values: Integers, samples: Integers, rows: Integers) -> None:
    draw_lines(positions, values, samples)
    _add_legendre_series(positions, samples, rows)


@kernel
def _add_legendre_series(positions: Integers, samples: Integers, rows: Integers) -> None:
    for index in range(len(positions) - 1):
        count = positions[index + 1] - positions[index] - 1
        for step in range(1, count + 1):
            abscissa = ((2 * step - 1 - count) * _ONE) // count
            before, term, total = 0, _ONE, 0
            for order in range(rows.shape[1]):
                total += rows[index, order] * term
                following = (2 * order + 1) * ((abscissa * term) >> _BITS) - order * before
                before, term = term, following // (order + 1)
            samples[positions[index] + step] += (total + _ONE) >> (_BITS + _UNIT_BITS)


@kernel
def _draw_through_neighbours(
    positions: Integers, values: Integers, samples: Integers, degree: int
) -> None:
    """Evaluate the polynomial of the degree + 1 points around each interval, by Neville's scheme.

    With as many points as coefficients, the least-squares polynomial passes through them all.
    """
    degree = min(degree, len(positions) - 1)
    table = np.empty(MAX_DEGREE + 1, dtype=np.int64)
    for index in range(len(positions) - 1):
        first = min(max(index - degree // 2, 0), len(positions) - 1 - degree)
        span, peak = positions[first + degree] - positions[first], 0
        for node in range(first, first + degree + 1):
            peak = max(peak, abs(values[node] - values[index]))
        bits, limit = 24, (1 << 61) // span
        while bits and span * peak >= 1 << (50 - bits):
            bits -= 1
        for frame in range(positions[index] + 1, positions[index + 1]):
            for node in range(degree + 1):
                table[node] = (values[first + node] - values[index]) * (1 << bits)
            for stage in range(1, degree + 1):
                for node in range(degree + 1 - stage):
                    left, right = positions[first + node], positions[first + node + stage]
                    change = (table[node + 1] - table[node]) * (frame - left) // (right - left)
                    table[node] = min(max(table[node] + change, -limit), limit)
            samples[frame] = values[index] + ((table[0] + ((1 << bits) >> 1)) >> bits)
