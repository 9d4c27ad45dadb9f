"""Choose the built-in codecs that are worth trying for a bound."""

import numpy as np

from ecgcodec.pipeline.lossy.target import Target

USUAL, WITHOUT_BEATS, PREDICTIVE = "beats", "wavelet", "near-lossless"


def candidates(target: Target, level: str | None, allowance: float | None) -> list[str]:
    """Return the names of codecs to try on a block. The best result is kept."""
    transform = WITHOUT_BEATS if level == "fast" else USUAL
    if level == "max":
        return [transform, PREDICTIVE]
    budget = target.budget
    rms = np.sqrt(budget.squared_error / np.maximum(target.counts, 1))
    if (budget.max_error <= np.minimum(2 * rms, 2)).all() and allowance is None:
        return [PREDICTIVE]
    return [transform]
