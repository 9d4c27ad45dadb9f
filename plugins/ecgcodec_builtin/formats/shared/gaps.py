"""Export signals in a time that depends on their samples, not on their gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.recording import Samples, Signal, read_stored

Indices = NDArray[np.int64]

# Padding below this many samples takes no time worth refusing.
_HARMLESS_PADDING = 1 << 22
_MAX_PADDING_PER_SAMPLE = 9


class Found(NamedTuple):
    """For each position: a sample, its segment's number, and whether it lies at that position.

    `segments` has one number only, which broadcasts, if all positions share it.
    """

    samples: Samples
    segments: Indices
    present: NDArray[np.bool_]


class SegmentIndex:
    """Finds a signal's samples by position, however many segments it has."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._starts = np.array([segment.start for segment in signal.segments], np.int64)
        self._lengths = np.array([segment.length for segment in signal.segments], np.int64)
        self._firsts = np.cumsum(self._lengths) - self._lengths

    def positions(self, start: int, stop: int) -> Indices:
        """Return where the stored samples `start` to `stop` lie."""
        stored = np.arange(start, stop)
        segments = _runs_of(self._firsts, stored)
        return stored + (self._starts[segments] - self._firsts[segments])

    def find(self, positions: Indices) -> Found:
        """Look rising positions up. In a gap stands the sample before it, or else the first."""
        segments = _runs_of(self._starts, positions)
        offsets, lengths = positions - self._starts[segments], self._lengths[segments]
        present = (offsets >= 0) & (offsets < lengths)
        if not self._signal.stored:
            return Found(np.zeros(len(positions), np.int32), segments, present)
        stored = np.clip(offsets, 0, lengths - 1) + self._firsts[segments]
        samples = read_stored([self._signal], int(stored[0]), int(stored[-1]) + 1)[0]
        return Found(samples[stored - stored[0]], segments, present)


def _runs_of(starts: Indices, values: Indices) -> Indices:
    """Return the run that each of rising values lies in, or one number if all share it."""
    ends = np.maximum(np.searchsorted(starts, values[[0, -1]], "right") - 1, 0)
    if ends[0] == ends[1]:
        return ends[:1]
    return np.maximum(np.searchsorted(starts, values, "right") - 1, 0)


def filled_spans(signals: Sequence[Signal], counts: Sequence[int]) -> list[range]:
    """Return the runs of frames with any sample, where a frame has `counts` of each signal."""
    spans = {
        (segment.start // count, -(-segment.stop // count))
        for signal, count in zip(signals, counts, strict=True)
        for segment in signal.segments
        if segment.length
    }
    merged: list[range] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1].stop:
            start, stop = merged[-1].start, max(stop, merged.pop().stop)
        merged.append(range(start, stop))
    return merged


def refuse_padding(signals: Sequence[Signal], written: int, target: str) -> None:
    """Raise `InputError` if nearly all of the `written` samples would be padding."""
    stored = sum(signal.stored for signal in signals)
    if written - stored > max(_HARMLESS_PADDING, _MAX_PADDING_PER_SAMPLE * stored):
        raise InputError(
            f"{target} would need {written - stored:,} samples of padding around {stored:,} real "
            "ones; export a window, or leads that cover the same time"
        )
