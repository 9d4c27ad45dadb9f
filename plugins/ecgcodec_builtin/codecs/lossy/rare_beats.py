"""Keep every beat's error near that of the common beats, by a finer step around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgcodec.recording import Samples
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.codecs.lossy.quantiser import MAX_FINENESS
from ecgcodec_builtin.integers import Floats, Integers

Flags = NDArray[np.bool_]

# Around the R peak, in seconds: the whole beat, and its QRS complex, where errors gather.
_WINDOWS_S = ((-0.25, 0.45), (-0.1, 0.12))
# The finest zones have a 13th of the step, and an RMS error of about a third of theirs.
_MOST_STEP_PER_ERROR = 40.0
_ROUNDING_NOISE = 0.1  # squared counts; an error below this is as good as none
# Others measure with other windows, so stay under the limit, and further under it for odd beats.
_MARGIN, _ODD_MARGIN = 0.98, 0.92


class BeatGuard:
    """Holds the RMS error of every beat within `factor` times that of the common beats."""

    def __init__(self, samples: Samples, positions: Integers, fs: float, factor: float) -> None:
        rare = _odd_in_shape(samples, positions, fs) | _odd_in_time(positions)
        self._common = rare if rare.all() else ~rare
        self._factors = factor * np.where(rare, _ODD_MARGIN, _MARGIN)
        edges = np.rint(np.array(_WINDOWS_S) * fs).astype(np.int64)
        self._starts = np.clip(positions + edges[:, :1], 0, samples.shape[1] - 1)
        self._stops = np.clip(positions + edges[:, 1:] + 1, 1, samples.shape[1])

    def refine(self, errors: Integers, fineness: Integers) -> tuple[Integers, float]:
        """Return each zone's fineness, raised where the errors in counts are too large.

        Also return the largest step, in counts, that leaves the finest zones fine enough.
        """
        means = np.empty(self._starts.shape)
        _mean_squares(errors, self._starts.ravel(), self._stops.ravel(), means.ravel())
        usual = np.maximum(means[:, self._common].mean(axis=1, keepdims=True), _ROUNDING_NOISE)
        excess = (means / usual).max(axis=0) / self._factors**2
        raised = fineness + (excess > 1) + (excess > 1.5) + (excess > 2.5)
        # A window reaches into the zones beside it, so a stubborn beat needs their help.
        helped = np.where((excess > 1) & (fineness > 1), raised - 2, 0)
        raised[1:] = np.maximum(raised[1:], helped[:-1])
        raised[:-1] = np.maximum(raised[:-1], helped[1:])
        exhausted = (raised > MAX_FINENESS).any()
        ceiling = _MOST_STEP_PER_ERROR * float(np.sqrt(usual.min())) if exhausted else np.inf
        return np.minimum(raised, MAX_FINENESS), ceiling


def _odd_in_shape(samples: Samples, positions: Integers, fs: float) -> Flags:
    """Flag QRS complexes much further from the median one than most are, or unlike it."""
    offsets = np.rint(np.linspace(-0.1, 0.12, 40) * fs).astype(np.int64)
    frames = np.clip(positions[:, None] + offsets, 0, samples.shape[1] - 1)
    complexes = samples[:, frames].astype(np.float32)
    complexes -= complexes.mean(axis=2, keepdims=True)
    usual = np.median(complexes, axis=1, keepdims=True)
    distances = np.square(complexes - usual).sum(axis=(0, 2))
    odd: Flags = distances > min(6 * np.median(distances), 0.3 * np.square(usual).sum())
    return odd


def _odd_in_time(positions: Integers) -> Flags:
    """Flag beats that come earlier or later than the rhythm around them explains."""
    intervals = np.diff(positions)
    around = np.median(sliding_window_view(np.pad(intervals, 4, "reflect"), 9), axis=1)
    changes = np.abs(np.log(intervals / around))
    return np.append(False, changes > np.clip(4 * np.median(changes), 0.1, 0.25))


@inline_kernel
def _mean_squares(errors: Integers, starts: Integers, stops: Integers, means: Floats) -> None:
    for window in range(len(starts)):
        part = errors[starts[window] : stops[window]]
        total = 0
        for frame in range(len(part)):
            size = min(abs(part[frame]), 1 << 21)  # so that no sum overflows
            total += size * size
        means[window] = total / max(len(part), 1)
