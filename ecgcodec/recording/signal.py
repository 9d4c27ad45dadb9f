"""One signal: a run of calibrated segments of integers, with gaps between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError, LimitError
from ecgcodec.recording.labels import Kind, kind_of, to_rate
from ecgcodec.recording.sources import Samples, SampleSource
from ecgcodec.storage.forks import cached_property

INT32_MIN, INT32_MAX = -(2**31), 2**31 - 1

Array = TypeVar("Array", bound=NDArray[Any])


@dataclass(frozen=True, slots=True)
class Segment:
    """`length` samples from position `start`, where physical = (digital - baseline) / gain.

    `invalid` is the value that marks a missing sample, if there is one. `low` and `high` are
    the range that the source format can hold, the invalid value included. `lag` is the part of
    a sample by which the segment starts after `start`, where a gap is no whole number of samples.
    """

    start: int
    length: int
    gain: float = 1.0
    baseline: float = 0.0
    invalid: int | None = None
    low: int = INT32_MIN
    high: int = INT32_MAX
    lag: float = 0.0

    @property
    def stop(self) -> int:
        return self.start + self.length


@dataclass(frozen=True, eq=False, kw_only=True)
class Signal:
    """Integers with a name, a rate and a unit. Its arrays are read-only: copy one to edit it.

    There is at least one segment; only a signal without samples has an empty one. The samples
    are `channel` of `source`, from its position `first`. `length` counts gaps too, and defaults
    to the end of the last segment; `stored` leaves them out. `kind` defaults to what the name and
    unit suggest.
    """

    name: str
    rate: Fraction
    segments: tuple[Segment, ...] = field(repr=False)
    source: SampleSource = field(repr=False)
    channel: int = field(default=0, repr=False)
    first: int = field(default=0, repr=False)
    length: int = 0
    unit: str = ""
    bits: int = 16
    calibrated: bool = True
    kind: Kind = Kind.UNKNOWN
    group: str = ""
    stored: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if type(self.rate) is not Fraction:
            object.__setattr__(self, "rate", to_rate(self.rate))
        if not self.segments:
            raise InputError(f"signal {self.name!r} needs at least one segment, even if empty")
        if len(self.segments) > 1:
            filled = tuple(segment for segment in self.segments if segment.length)
            object.__setattr__(self, "segments", filled or self.segments[:1])
        end = stored = 0
        for segment in self.segments:
            if segment.start < end or segment.length < 0:
                raise InputError(f"signal {self.name!r} has segments that overlap at sample {end}")
            if not 0 < abs(segment.gain) < np.inf or not abs(segment.baseline) < np.inf:
                raise InputError(
                    f"signal {self.name!r} needs a finite gain other than 0 and a finite "
                    f"baseline, not {segment.gain} and {segment.baseline}"
                )
            end, stored = segment.start + segment.length, stored + segment.length
        object.__setattr__(self, "stored", stored)
        if end > self.length:
            object.__setattr__(self, "length", end)
        if self.kind is Kind.UNKNOWN:
            object.__setattr__(self, "kind", kind_of(self.name, self.unit))

    @property
    def fs(self) -> float:
        """The sampling rate in hertz. `rate` is the same as an exact fraction."""
        return float(self.rate)

    @property
    def gain(self) -> float:
        """Counts per unit. An error where the segments differ in scale."""
        return self._only_scale().gain

    @property
    def baseline(self) -> float:
        """The count that stands for zero. An error where the segments differ in scale."""
        return self._only_scale().baseline

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The (start, stop) of every stretch without samples."""
        starts = [0, *(segment.stop for segment in self.segments)]
        stops = [*(segment.start for segment in self.segments), self.length]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    @property
    def invalid(self) -> int | None:
        """The value that marks missing samples in `digital`, gaps included."""
        marks = {segment.invalid for segment in self.segments}
        if len(marks) == 1 and (None not in marks or self.stored == self.length):
            return marks.pop()
        return INT32_MIN

    @cached_property
    def digital(self) -> Samples:
        """The stored integers. Gaps hold `invalid`. An error where the segments differ in scale."""
        return frozen(self.to_digital(self._read()))

    @cached_property
    def physical(self) -> NDArray[np.float64]:
        """The values in `unit`, by each segment's own scale. Gaps and invalid samples are NaN."""
        return frozen(self.to_physical(self._read()))

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each position, in seconds from the recording's start."""
        positions = np.arange(self.length, dtype=np.float64)
        for segment in self.segments:
            positions[segment.start : segment.stop] += segment.lag
        return positions / self.fs

    def to_digital(self, stored: Samples) -> Samples:
        """Lay all stored samples out as `digital` does."""
        self._only_scale()
        mark = self.invalid
        if self.stored == self.length and all(s.invalid == mark for s in self.segments):
            return stored
        assert mark is not None
        values = self._blank(mark, np.int32)
        for segment, part in self._split(stored):
            if segment.invalid != mark and (part == mark).any():
                raise InputError(
                    f"signal {self.name!r} leaves no integer free to mark its gaps; "
                    "use `physical`, or read one segment's window"
                )
            values[segment.start : segment.stop] = np.where(part == segment.invalid, mark, part)
        return values

    def to_physical(self, stored: Samples) -> NDArray[np.float64]:
        """Lay all stored samples out as `physical` does."""
        values = self._blank(np.nan, np.float64)
        for segment, part in self._split(stored):
            span = values[segment.start : segment.stop]
            np.subtract(part, float(segment.baseline), out=span)
            span /= segment.gain
            if segment.invalid is not None:
                span[part == segment.invalid] = np.nan
        return values

    def window(self, start: int, stop: int) -> "Signal":
        """Return the positions from `start` to `stop`, counted from 0, without reading them."""
        stop = min(stop, self.length)
        start = min(start, stop)
        skipped, kept = 0, []
        for segment in self.segments:
            skipped += min(max(start - segment.start, 0), segment.length)
            begin, end = max(segment.start, start), min(segment.stop, stop)
            if begin < end:
                kept.append(_moved(segment, begin - start, end - begin))
        segments = tuple(kept) or (_moved(self.segments[0], 0, 0),)
        stored = sum([segment.length for segment in segments])
        return _changed(
            self, segments=segments, first=self.first + skipped, length=stop - start, stored=stored
        )

    def _read(self) -> Samples:
        if not self.stored:
            return np.empty(0, np.int32)
        row: Samples = self.source.read([self.channel], self.first, self.first + self.stored)[0]
        return row

    def _split(self, stored: Samples) -> list[tuple[Segment, Samples]]:
        parts, position = [], 0
        for segment in self.segments:
            parts.append((segment, stored[position : position + segment.length]))
            position += segment.length
        return parts

    def _blank(self, fill: float, dtype: type[np.generic]) -> NDArray[Any]:
        try:
            return np.full(self.length, fill, dtype)
        except (MemoryError, ValueError):
            raise LimitError(
                f"signal {self.name!r} spans {self.length} samples, too many for memory; "
                "read a window"
            ) from None

    def _only_scale(self) -> Segment:
        scales = {(segment.gain, segment.baseline) for segment in self.segments}
        if len(scales) > 1:
            raise InputError(
                f"signal {self.name!r} has {len(scales)} different gains or baselines; "
                "use `physical`, or `segments` and a window within one of them"
            )
        return self.segments[0]


def _moved(old: Segment, start: int, length: int) -> Segment:
    return Segment(start, length, old.gain, old.baseline, old.invalid, old.low, old.high, old.lag)


def _changed(original: Signal, **changes: Any) -> Signal:
    """`replace` without the cost of checking again, for changes that are known to be sound."""
    fields = vars(original) | changes
    fields.pop("digital", None)
    fields.pop("physical", None)
    copy = object.__new__(Signal)
    object.__setattr__(copy, "__dict__", fields)
    return copy


def with_source(signal: Signal, source: SampleSource, channel: int) -> Signal:
    """Return the same signal from another source."""
    return _changed(signal, source=source, channel=channel, first=0)


def frozen(array: Array) -> Array:
    """Make an array read-only, so that an edit fails instead of being lost."""
    array.flags.writeable = False
    return array


def read_stored(signals: Sequence[Signal], start: int, stop: int) -> Samples:
    """Return the stored samples `start` to `stop` of signals, as a new (leads, frames) array.

    Positions leave gaps out. Signals that share a source are read together.
    """
    if start >= stop or not signals:
        return np.empty((len(signals), max(stop - start, 0)), np.int32)
    rows_by_source: dict[tuple[int, int], list[int]] = {}
    for row, signal in enumerate(signals):
        if start < 0 or stop > signal.stored:
            raise InputError(f"signal {signal.name!r} has {signal.stored} samples, not {stop}")
        rows_by_source.setdefault((id(signal.source), signal.first), []).append(row)

    def read(rows: list[int]) -> Samples:
        lead = signals[rows[0]]
        channels = [signals[row].channel for row in rows]
        return lead.source.read(channels, lead.first + start, lead.first + stop)

    if len(rows_by_source) == 1:
        return read(list(range(len(signals))))
    samples = np.empty((len(signals), stop - start), np.int32)
    for rows in rows_by_source.values():
        samples[rows] = read(rows)
    return samples
