"""Samples as integers with a fraction, which is how the lossy codecs work on them."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Integers

FRACTION_BITS = 8  # samples enter a plane with this many bits below the count


def fixed_point(samples: Samples) -> list[Integers]:
    """Return each lead with room for fractions of a count."""
    return [np.left_shift(lead, FRACTION_BITS, dtype=np.int64) for lead in samples]


def round_to_samples(series: Sequence[Integers]) -> Samples:
    """Round fixed-point leads to counts, within 32 bits."""
    samples = np.empty((len(series), len(series[0])), dtype=np.int32)
    for lead, row in zip(series, samples, strict=True):
        _round(lead, row)
    return samples


@inline_kernel
def _round(series: Integers, samples: Samples) -> None:
    for frame in range(len(series)):
        counts = (series[frame] + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS
        samples[frame] = min(max(counts, LOWEST), HIGHEST)


def to_samples(counts: Sequence[Integers]) -> Samples:
    """Clamp leads to 32 bits."""
    samples = np.empty((len(counts), len(counts[0])), dtype=np.int32)
    for lead, row in zip(counts, samples, strict=True):
        np.clip(lead, LOWEST, HIGHEST, out=row, casting="unsafe")
    return samples
