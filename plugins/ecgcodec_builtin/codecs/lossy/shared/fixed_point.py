"""Samples as integers with a fraction, which is how the lossy codecs work on them."""

from collections.abc import Iterable, Sequence

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec_builtin.integers import HIGHEST, LOWEST, Integers

FRACTION_BITS = 8
HALF_COUNT = 1 << (FRACTION_BITS - 1)


def fixed_point(samples: Samples) -> list[Integers]:
    """Return each lead with room for fractions of a count."""
    return [np.left_shift(lead, FRACTION_BITS, dtype=np.int64) for lead in samples]


def round_to_samples(series: Iterable[Integers]) -> Samples:
    """Round fixed-point leads to counts, within 32 bits."""
    return to_samples([(lead + HALF_COUNT) >> FRACTION_BITS for lead in series])


def to_samples(counts: Sequence[Integers]) -> Samples:
    """Clamp leads to 32 bits."""
    samples = np.empty((len(counts), len(counts[0])), dtype=np.int32)
    for lead, row in zip(counts, samples, strict=True):
        np.clip(lead, LOWEST, HIGHEST, out=row, casting="unsafe")
    return samples
