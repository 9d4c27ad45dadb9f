"""Choose the built-in codecs that are worth trying for a bound."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgcodec.pipeline.lossy.block import Attempt
from ecgcodec.pipeline.lossy.search import Vector
from ecgcodec.pipeline.lossy.target import Target
from ecgcodec.registry import CodecPlugin, Section, choose, find

USUAL, _WITHOUT_BEATS, _PREDICTIVE, _EXACT = "beats", "wavelet", "near-lossless", "default"

# Measured on MIT-BIH and on 12-lead records, where the sizes differ by a few percent at most near
# each edge. Prediction wins while the largest error is within this many times the noise...
_PREDICTIVE_NOISES, _LEAST_NOISE = 1.2, 2.0
# ...and below this RMS error in counts, a transform may be larger than no loss at all.
_NEARLY_EXACT_RMS = 0.45
_NOISE_FRAMES = 1 << 16
_UNGUARDED = 1e6  # a rare_beat_error that no beat reaches


def candidates(
    target: Target, seconds: float, level: str | None, allowance: float | None
) -> list[tuple[CodecPlugin, Any]]:
    """Return the codecs and options to try on a block of so many seconds."""
    transform = _WITHOUT_BEATS if level == "fast" else USUAL
    predictive = f"{_PREDICTIVE}:beats=false" if level == "fast" else _PREDICTIVE
    varies = target.spans > 0
    largest = target.budget.max_error[varies]
    variances = target.budget.squared_error[varies] / target.counts[varies]
    if not varies.any():
        names = [_WITHOUT_BEATS]
    elif (variances < _NEARLY_EXACT_RMS**2).all():
        # A lossless level's blocks are short, and with no tolerance prediction is nearly as good.
        names = [
            transform,
            _EXACT if seconds <= find(CodecPlugin, _EXACT).block_seconds else predictive,
        ]
    elif level == "max":
        names = [transform, predictive]
    elif allowance is None and _suits_prediction(target, largest, variances):
        names = [predictive]
    else:
        names = [transform]
    return [choose(CodecPlugin, name) for name in names]


def second_tries(
    first: Attempt, options: Any, allowance: float, named: bool
) -> list[tuple[CodecPlugin, Any]]:
    """Return what else to try where a size is too small for `beats` to keep its model.

    Holding rare beats near the error of common ones costs bytes that no coarser step saves. Below
    that size the codec drops the model and that promise together, though a model alone would fit
    and lose far less. A codec that the user `named` is not exchanged for another.
    """
    modelled = bool(first.sections.get(Section.NETWORK_SETUP))
    if first.plugin.name != USUAL or (modelled and first.size <= allowance):
        return []
    unguarded = first.plugin, replace(options, rare_beat_error=_UNGUARDED)
    return [unguarded] if named else [unguarded, choose(CodecPlugin, _WITHOUT_BEATS)]


def _suits_prediction(target: Target, largest: Vector, variances: Vector) -> bool:
    # Errors spread evenly from -e to e have the variance e(e + 1) / 3.
    if not (np.isfinite(largest) & (largest * (largest + 1) / 3 <= variances)).all():
        return False
    samples = target.filled[target.spans > 0]
    if samples.shape[1] < 3:
        return True
    at = np.arange(0, samples.shape[1] - 2, 1 + samples.shape[1] // _NOISE_FRAMES)
    bends = samples[:, at] - 2.0 * samples[:, at + 1] + samples[:, at + 2]
    noises = np.maximum(np.median(np.abs(bends), axis=1) + 0.5, _LEAST_NOISE)
    return bool(np.log(np.maximum(largest, 1) / (_PREDICTIVE_NOISES * noises)).mean() <= 0)
