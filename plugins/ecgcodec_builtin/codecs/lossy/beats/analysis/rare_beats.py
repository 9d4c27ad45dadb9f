"""Keep every beat's error near that of the common beats, by a finer step around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgcodec.recording import Samples
from ecgcodec.toolkit import kernel
from ecgcodec_builtin.codecs.lossy.wavelet.bitstream.steps import MAX_REFINEMENT
from ecgcodec_builtin.integers import Floats, Integers

Flags = NDArray[np.bool_]

# Around the R peak, in seconds: the whole beat, and its QRS complex, where errors gather.
_WINDOWS_S = ((-0.25, 0.45), (-0.1, 0.12))
# The finest zones have a 13th of the step, and an RMS error of about a third of theirs.
_MOST_STEP_PER_ERROR = 40.0
_ROUNDING_NOISE = 0.1  # squared counts; an error below this is as good as none
# Others measure with other windows, so stay under the limit, and further under it for rare beats.
_MARGIN, _RARE_MARGIN = 0.98, 0.92


class BeatGuard:
    """Holds the RMS error of every beat within `factor` times that of the common beats."""

    def __init__(self, samples: Samples, positions: Integers, fs: float, factor: float) -> None:
        rare = _rare_in_shape(samples, positions, fs) | _rare_in_time(positions)
        self._common = rare if rare.all() else ~rare
        self._factors = factor * np.where(rare, _RARE_MARGIN, _MARGIN)
        edges = np.rint(np.array(_WINDOWS_S) * fs).astype(np.int64)
        self._starts = np.clip(positions + edges[:, :1], 0, samples.shape[1] - 1)
        self._stops = np.clip(positions + edges[:, 1:] + 1, 1, samples.shape[1])

    def refine(self, errors: Integers, refinements: Integers) -> tuple[Integers, float]:
        """Return each zone's refinement, raised where the errors in counts are too large.

        Also return the largest step, in counts, that leaves the finest zones fine enough.
        """
        means = np.empty(self._starts.shape)
        _mean_squares(errors, self._starts.ravel(), self._stops.ravel(), means.ravel())
        typical = np.maximum(means[:, self._common].mean(axis=1, keepdims=True), _ROUNDING_NOISE)
        excess = (means / typical).max(axis=0) / self._factors**2
        raised = refinements + (excess > 1) + (excess > 1.5) + (excess > 2.5)
        # A window reaches into the zones beside it, so a stubborn beat needs their help.
        helped = np.where((excess > 1) & (refinements > 1), raised - 2, 0)
        raised[1:] = np.maximum(raised[1:], helped[:-1])
        raised[:-1] = np.maximum(raised[:-1], helped[1:])
        exhausted = (raised > MAX_REFINEMENT).any()
        ceiling = _MOST_STEP_PER_ERROR * float(np.sqrt(typical.min())) if exhausted else np.inf
        return np.minimum(raised, MAX_REFINEMENT), ceiling


def _rare_in_shape(samples: Samples, positions: Integers, fs: float) -> Flags:
    """Flag QRS complexes much further from the median one than most are, or unlike it."""
    offsets = np.rint(np.linspace(-0.1, 0.12, 40) * fs).astype(np.int64)
    frames = np.clip(positions[:, None] + offsets, 0, samples.shape[1] - 1)
    complexes = samples[:, frames].astype(np.float32)
    complexes -= complexes.mean(axis=2, keepdims=True)
    typical = np.median(complexes, axis=1, keepdims=True)
    distances = np.square(complexes - typical).sum(axis=(0, 2))
    rare: Flags = distances > min(6 * np.median(distances), 0.3 * np.square(typical).sum())
    return rare


def _rare_in_time(positions: Integers) -> Flags:
    """Flag beats that come earlier or later than the rhythm around them explains."""
    intervals = np.diff(positions)
    around = np.median(sliding_window_view(np.pad(intervals, 4, "reflect"), 9), axis=1)
    changes = np.abs(np.log(intervals / around))
    return np.append(False, changes > np.clip(4 * np.median(changes), 0.1, 0.25))


@kernel
def _mean_squares(errors: Integers, starts: Integers, stops: Integers, means: Floats) -> None:
    for window in range(len(starts)):
        part = errors[starts[window] : stops[window]]
        total = 0
        for frame in range(len(part)):
            size = min(abs(part[frame]), 1 << 21)  # so that no sum overflows
            total += size * size
        means[window] = total / max(len(part), 1)
