"""Which built-in plugin suits a level or a bound. See `ecgcodec.registry.policy`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Samples
from ecgcodec.registry import Block, CodecPlugin, Section, Sections, find

Choice = tuple[CodecPlugin, Any]
Vector = NDArray[np.float64]

_BEATS, _WAVELET, _NEAR_LOSSLESS = 10, 11, 12

LEVELS = {"fast": 1, "default": 2, "max": 3}
LIVE = 4
LOSSY = _BEATS
EXPORT = 1  # wfdb
HEADER_SUFFIX = ".hea"

# Measured on MIT-BIH and on 12-lead records, where the sizes differ by a few percent at most near
# each edge. Prediction wins while the largest error is within this many times the noise...
_PREDICTIVE_NOISES, _LEAST_NOISE = 1.2, 2.0
# ...and below this RMS error in counts, a transform may be larger than no loss at all.
_NEARLY_EXACT_RMS = 0.45
# A sample of a real recording takes more than this without loss.
_LEAST_LOSSLESS_BITS = 1.0
_NOISE_FRAMES = 1 << 16
_UNGUARDED = 1e6  # a rare_beat_error that no beat reaches


def _codec(number: int, **options: Any) -> Choice:
    plugin = find(CodecPlugin, number)
    return plugin, plugin.parse_options(options)


def candidates(block: Block, counts: Vector, level: str | None, sized: bool) -> list[Choice]:
    varies = counts > 0
    if not varies.any():
        return [_codec(_WAVELET)]
    transform = _codec(_WAVELET if level == "fast" else _BEATS)
    predictive = _codec(_NEAR_LOSSLESS, beats=level != "fast")
    largest = variances = np.full(varies.sum(), np.inf)
    if block.budget is not None:
        largest = block.budget.max_error[varies]
        variances = block.budget.squared_error[varies] / counts[varies]
    if (variances < _NEARLY_EXACT_RMS**2).all():
        # A lossless level's blocks are short, and with no tolerance prediction is nearly as good.
        exact, seconds = _codec(LEVELS["default"]), block.samples.shape[1] / block.fs
        return [transform, exact if seconds <= exact[0].block_seconds else predictive]
    if level == "max":
        return [transform, predictive]
    if not sized and _suits_prediction(block.samples[varies], largest, variances):
        return [predictive]
    return [transform]


def retries(tried: Choice, sections: Sections, fits: bool, named: bool) -> list[Choice]:
    """A size may be too small for `beats` to keep its model.

    Holding rare beats near the error of common ones costs bytes that no coarser step saves. Below
    that size the codec drops the model and that promise together, though a model alone would fit
    and lose far less.
    """
    plugin, options = tried
    if plugin.id != _BEATS or (fits and sections.get(Section.NETWORK_SETUP)):
        return []
    unguarded = plugin, replace(options, rare_beat_error=_UNGUARDED)
    return [unguarded] if named else [unguarded, _codec(_WAVELET)]


def without_loss(block: Block, lossy_bytes: float, level: str | None) -> list[Choice]:
    """The lossy codecs know no derived leads or lattices, so a tight bound can double the size."""
    from ecgcodec_builtin.codecs.lossless.analysis.encoder import has_lattice_or_derived_lead

    bits = 8 * lossy_bytes / block.samples.size
    if bits < _LEAST_LOSSLESS_BITS or not has_lattice_or_derived_lead(block.samples):
        return []
    return [_codec(LEVELS["fast" if level == "fast" else "default"])]


def annotation_file(
    marks: Iterable[tuple[int, str, int]], labels: Iterable[str], rates: Sequence[Fraction]
) -> bytes:
    from ecgcodec_builtin.formats.wfdb import export, export_annotations

    return export_annotations.mark_file(marks, labels, rates[0], export.frame_rate(rates))


def _suits_prediction(samples: Samples, largest: Vector, variances: Vector) -> bool:
    # Errors spread evenly from -e to e have the variance e(e + 1) / 3.
    if not (np.isfinite(largest) & (largest * (largest + 1) / 3 <= variances)).all():
        return False
    if samples.shape[1] < 3:
        return True
    at = np.arange(0, samples.shape[1] - 2, 1 + samples.shape[1] // _NOISE_FRAMES)
    second_differences = samples[:, at] - 2.0 * samples[:, at + 1] + samples[:, at + 2]
    noises = np.maximum(np.median(np.abs(second_differences), axis=1) + 0.5, _LEAST_NOISE)
    return bool(np.log(np.maximum(largest, 1) / (_PREDICTIVE_NOISES * noises)).mean() <= 0)
