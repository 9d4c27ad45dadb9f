"""Beat-by-beat comparison of two lists of beats, as ANSI/AAMI EC57 asks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcodec.analysis.training import BEAT_SYMBOLS, WINDOW_MS

__all__ = ["BEAT_SYMBOLS", "BeatScore", "in_flutter", "match_beats", "score_beats"]


@dataclass(frozen=True)
class BeatScore:
    """Counts of beats found, missed and made up. Scores add up to gross statistics."""

    matched: int = 0
    missed: int = 0
    false: int = 0

    def __add__(self, other: BeatScore) -> BeatScore:
        return BeatScore(
            self.matched + other.matched, self.missed + other.missed, self.false + other.false
        )

    @property
    def sensitivity(self) -> float:
        """The percentage of true beats that were found; 100 where there are none."""
        return 100 - 100 * self.missed / max(self.matched + self.missed, 1)

    @property
    def predictivity(self) -> float:
        """The percentage of found beats that are true; 100 where there are none."""
        return 100 - 100 * self.false / max(self.matched + self.false, 1)


def match_beats(
    reference: ArrayLike, found: ArrayLike, fs: float, *, window_ms: float = WINDOW_MS
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pair two sorted lists of frames one to one, and return each pair's index in both.

    The earlier of the next two beats takes the later, unless its own successor lies closer to
    that one and has no better partner.
    """
    lists = [
        np.asarray(frames, np.float64).tolist() + [np.inf] * 2 for frames in (reference, found)
    ]
    at = [0, 0]
    pairs = []
    while at[0] < len(lists[0]) - 2 and at[1] < len(lists[1]) - 2:
        side = int(lists[1][at[1]] < lists[0][at[0]])
        early, early_next = lists[side][at[side] : at[side] + 2]
        late, late_next = lists[1 - side][at[1 - side] : at[1 - side] + 2]
        rival = abs(early_next - late)
        if late - early <= window_ms * fs / 1000 and (
            late - early <= rival or abs(early_next - late_next) < rival
        ):
            pairs.append(tuple(at))
            at[1 - side] += 1
        at[side] += 1
    indices = np.array(pairs, np.int64).reshape(-1, 2)
    return indices[:, 0], indices[:, 1]


def in_flutter(frames: ArrayLike, marks: ArrayLike, symbols: ArrayLike) -> NDArray[np.bool_]:
    """Say which frames lie in ventricular flutter: from a `[` annotation to the next `]`."""
    brackets = np.isin(symbols, ["[", "]"])
    opens = np.concatenate([[False], np.asarray(symbols)[brackets] == "["])
    return np.asarray(opens[np.searchsorted(np.asarray(marks)[brackets], frames, side="right")])


def score_beats(marks: ArrayLike, symbols: ArrayLike, found: ArrayLike, fs: float) -> BeatScore:
    """Score detected frames against WFDB annotations, leaving out episodes of flutter."""
    reference = np.asarray(marks)[np.isin(symbols, list(BEAT_SYMBOLS))]
    reference = reference[~in_flutter(reference, marks, symbols)]
    _, paired = match_beats(reference, found, fs)
    false = ~in_flutter(np.delete(np.asarray(found), paired), marks, symbols)
    return BeatScore(len(paired), len(reference) - len(paired), int(false.sum()))
