"""Error measures between an original and its reconstruction: PRD, PRDN, RMS and SNR."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcodec.errors import InputError

__all__ = ["Distortion", "distortion", "sum_of_squares"]


def sum_of_squares(values: NDArray[np.float64]) -> float:
    """Return the energy of a vector. It avoids BLAS, whose sums depend on its thread count."""
    return float(np.einsum("i,i", values, values))


@dataclass(frozen=True)
class Distortion:
    """The sums behind every measure. Add those of a signal's parts to get those of the whole.

    `mean` and `variation`, the energy about that mean, are the original's. A relative measure
    is 0 where there is no error, and infinite where there is an error but no signal.
    """

    count: int = 0
    mean: float = 0.0
    variation: float = 0.0
    squared_error: float = 0.0
    max_error: float = 0.0

    def __add__(self, other: "Distortion") -> "Distortion":
        if not self.count or not other.count:
            return self if self.count else other
        count, shift = self.count + other.count, other.mean - self.mean
        return Distortion(
            count,
            self.mean + shift * other.count / count,
            self.variation + other.variation + shift * shift * self.count * other.count / count,
            self.squared_error + other.squared_error,
            max(self.max_error, other.max_error),
        )

    @property
    def energy(self) -> float:
        """The original's sum of squares, offset included."""
        return self.variation + self.count * self.mean**2

    @property
    def rms(self) -> float:
        """The root-mean-square error."""
        return math.sqrt(self.squared_error / self.count) if self.count else 0.0

    @property
    def prd(self) -> float:
        """The RMS error in percent of the original's RMS. An offset makes it look smaller."""
        return self._percent_of(self.energy)

    @property
    def prdn(self) -> float:
        """The RMS error in percent of the original's RMS with its mean removed."""
        return self._percent_of(self.variation)

    @property
    def snr(self) -> float:
        """The signal-to-noise ratio in decibels that goes with `prd`."""
        return _decibels(self.prd)

    @property
    def snrn(self) -> float:
        """The normalised signal-to-noise ratio in decibels, which goes with `prdn`."""
        return _decibels(self.prdn)

    def _percent_of(self, energy: float) -> float:
        if not self.squared_error:
            return 0.0
        return 100 * math.sqrt(self.squared_error / energy) if energy else math.inf


def _decibels(percent: float) -> float:
    return 40 - 20 * math.log10(percent) if percent else math.inf


def distortion(original: ArrayLike, decoded: ArrayLike) -> Distortion:
    """Measure one lead. Samples that are NaN on either side are left out."""
    before, after = np.asarray(original, np.float64), np.asarray(decoded, np.float64)
    if before.ndim != 1 or before.shape != after.shape:
        raise InputError(
            f"distortion takes two leads of one length, not shapes {before.shape} and {after.shape}"
        )
    errors = after - before
    if (missing := np.isnan(errors)).any():
        before, errors = before[~missing], errors[~missing]
    if not len(errors):
        return Distortion()
    mean = float(before.mean())
    largest = abs(max(float(errors.max()), -float(errors.min())))
    return Distortion(
        len(errors), mean, sum_of_squares(before - mean), sum_of_squares(errors), largest
    )
