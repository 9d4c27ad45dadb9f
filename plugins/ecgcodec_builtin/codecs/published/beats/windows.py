"""Cut a lead into beats, and move between a beat and a window of fixed width."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.integers import Integers
from ecgcodec_builtin.networks.network import Floats

WINDOW_BITS = 4  # Windows are decoded in sixteenths of a count.
_POSITION_BITS = 8


@dataclass(frozen=True)
class Beats:
    """The frame of each beat's R peak, and its numbers of samples before and after that."""

    r_peaks: Integers
    before: Integers
    after: Integers

    @classmethod
    def around(cls, r_peaks: Integers, frames: int) -> "Beats":
        """Give each beat a third of the RR interval before it, and the rest of the next one."""
        before = np.concatenate([r_peaks[:1], np.diff(r_peaks) // 3])
        stops = np.append((r_peaks - before)[1:], frames)
        return cls(r_peaks, before, stops - r_peaks - 1)

    def __getitem__(self, chosen: Integers) -> "Beats":
        return Beats(self.r_peaks[chosen], self.before[chosen], self.after[chosen])

    @property
    def lengths(self) -> Integers:
        return self.before + 1 + self.after

    @property
    def frames(self) -> Integers:
        """The frames of these beats, one beat after another."""
        starts = np.cumsum(self.lengths) - self.lengths
        shifts = (self.r_peaks - self.before - starts).repeat(self.lengths)
        return np.arange(len(shifts)) + shifts


@dataclass(frozen=True)
class Window:
    """Columns before and after the one that holds the R peak.

    Each side of a beat is `resampled` to its columns, or else aligned: a short side is padded
    with its last sample, and a long one loses every other sample at its far end.
    """

    before: int
    after: int
    resampled: bool

    @property
    def width(self) -> int:
        return self.before + 1 + self.after

    def cut(self, lead: Floats, beats: Beats) -> Floats:
        """Return a row a beat."""
        offsets = np.arange(-self.before, self.after + 1)
        columns = np.where(offsets < 0, self.before, self.after)
        samples = np.where(offsets < 0, beats.before[:, None], beats.after[:, None])
        if self.resampled:
            distances = np.abs(offsets) * samples / np.maximum(columns, 1)
        else:
            direct = np.maximum(2 * columns - samples, 0)
            distances = np.minimum(np.maximum(abs(offsets), 2 * abs(offsets) - direct), samples)
        positions = beats.r_peaks[:, None] + np.sign(offsets) * distances
        left = positions.astype(np.int64)
        right = np.minimum(left + 1, len(lead) - 1)
        rows: Floats = lead[left] + (lead[right] - lead[left]) * (positions - left)
        return rows

    def restore(self, rows: Integers, beats: Beats) -> Integers:
        """Return the samples of the beats, one beat after another, from their decoded rows."""
        samples = np.empty(beats.lengths.sum(), dtype=np.int64)
        _restore(rows, self.before, self.resampled, beats.before, beats.after, samples)
        return samples


@kernel
def _restore(
    rows: Integers, peak: int, resampled: bool, before: Integers, after: Integers, samples: Integers
) -> None:
    written, last, one = 0, rows.shape[1] - 1, 1 << _POSITION_BITS
    for beat in range(len(rows)):
        for offset in range(-before[beat], after[beat] + 1):
            side, columns = (before[beat], peak) if offset < 0 else (after[beat], last - peak)
            distance = abs(offset)
            if resampled:
                position = one * distance * columns // max(side, 1)
            else:
                direct = max(2 * columns - side, 0)
                position = one * min(2 * distance, distance + direct, 2 * columns) // 2
            position = one * peak + (-position if offset < 0 else position)
            column, fraction = position >> _POSITION_BITS, position & (one - 1)
            mixed = (
                rows[beat, column] * (one - fraction) + rows[beat, min(column + 1, last)] * fraction
            )
            samples[written] = ((mixed >> (_POSITION_BITS + WINDOW_BITS - 1)) + 1) >> 1
            written += 1
