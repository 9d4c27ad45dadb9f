"""The samples of filtered signals, computed when they are read."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from ecgcodec.analysis.filters.chain import Chain, Floats, Piece, piece_at
from ecgcodec.errors import warn
from ecgcodec.recording import Samples, SampleSource, Segment, Signal, read_stored, unit_factor

_PIECES_KEPT = 2  # A block of the encoder may straddle two.


def run_edges(signal: Signal) -> tuple[int, ...]:
    """Return the stored positions between which a signal runs without a gap."""
    edges, stored = [0], 0
    for segment, following in zip(signal.segments, signal.segments[1:], strict=False):
        stored += segment.length
        if (segment.stop, segment.lag) != (following.start, following.lag):
            edges.append(stored)
    return (*edges, signal.stored)


class FilteredSource(SampleSource):
    """Signals of one rate and with the same gaps, filtered in mV and rounded to their counts."""

    def __init__(self, signals: Sequence[Signal], chain: Chain) -> None:
        self._signals, self._chain = signals, chain
        self._edges = run_edges(signals[0])
        self._offsets = [[0, *accumulate(s.length for s in signal.segments)] for signal in signals]
        # Replaced whole, never edited: threads may repeat a piece's work but need no lock.
        self._recent: tuple[tuple[Piece, Samples], ...] = ()
        self._clipped: set[int] = set()

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        window = np.empty((len(channels), stop - start), np.int32)
        at = start
        while at < stop:
            run = bisect_right(self._edges, at)
            piece = piece_at(at, (self._edges[run - 1], self._edges[run]), self._signals[0].fs)
            end = min(piece.stop, stop)
            part = self._cached(piece)[list(channels), at - piece.start : end - piece.start]
            window[:, at - start : end - start] = part
            at = end
        return window

    def _cached(self, piece: Piece) -> Samples:
        samples = dict(self._recent).get(piece)
        if samples is None:
            samples = self._filter(piece)
            self._recent = (*self._recent, (piece, samples))[-_PIECES_KEPT:]
        return samples

    def _filter(self, piece: Piece) -> Samples:
        counts = read_stored(self._signals, piece.first, piece.last)
        values = np.empty(counts.shape)
        for row, signal in enumerate(self._signals):
            for segment, span in self._spans(row, piece.first, piece.last):
                scaled = (counts[row, span] - float(segment.baseline)) / _gain(signal, segment)
                values[row, span] = np.where(counts[row, span] == segment.invalid, np.nan, scaled)
        values = self._chain.run(values, self._signals[0].fs)[:, piece.kept]
        counts = counts[:, piece.kept].copy()
        for row, signal in enumerate(self._signals):
            for segment, span in self._spans(row, piece.start, piece.stop):
                exact = values[row, span] * _gain(signal, segment) + segment.baseline
                if _store(exact, segment, counts[row, span]) and row not in self._clipped:
                    self._clipped.add(row)
                    warn(
                        f"filtered signal {signal.name!r} leaves its format's range of "
                        f"{segment.low} to {segment.high} counts and is clipped; "
                        "to avoid that, filter its `physical` array"
                    )
        return counts

    def _spans(self, row: int, start: int, stop: int) -> Iterator[tuple[Segment, slice]]:
        """Yield the segments between two stored positions, and where they lie from `start`."""
        offsets = self._offsets[row]
        for index in range(bisect_right(offsets, start) - 1, bisect_right(offsets, stop - 1)):
            begin, end = max(offsets[index], start), min(offsets[index + 1], stop)
            yield self._signals[row].segments[index], slice(begin - start, end - start)


def _gain(signal: Signal, segment: Segment) -> float:
    """Counts per millivolt where the unit is a voltage, and otherwise per unit."""
    return segment.gain / (unit_factor(signal.unit, "mV") or 1.0)


def _store(exact: Floats, segment: Segment, counts: Samples) -> bool:
    """Round into `counts` wherever it holds a valid sample. Say whether any had to be clipped."""
    mark = segment.invalid
    low, high = segment.low + (mark == segment.low), segment.high - (mark == segment.high)
    rounded = np.rint(exact)
    result = rounded.clip(low, high)
    valid = counts != mark
    clipped = bool((valid & (result != rounded)).any())
    if mark is not None:
        # A valid sample must not land on the mark of a missing one.
        hit = result == mark
        result[hit] += np.where(exact[hit] < mark, -1, 1)
    np.copyto(counts, result, casting="unsafe", where=valid)
    return clipped
