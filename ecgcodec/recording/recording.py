"""A recording: signals, and what is known about them."""

import dataclasses
import datetime as dt
import os
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.recording.envelope import Envelope
from ecgcodec.recording.history import Step
from ecgcodec.recording.interchange import from_wfdb, to_pandas, to_wfdb
from ecgcodec.recording.limb_leads import add_limb_leads
from ecgcodec.recording.notes import Annotation, Deferred, FromEnvelope, Notes, now
from ecgcodec.recording.signal import Signal, read_stored, with_source
from ecgcodec.recording.sources import ArraySource, Samples
from ecgcodec.recording.tables import digital_table, physical_table, rows_by_count
from ecgcodec.recording.windows import Leads, Seconds, as_list, find_leads, position, window_times
from ecgcodec.storage.blobs import statuses
from ecgcodec.storage.forks import cached_property

if TYPE_CHECKING:
    import pandas
    import wfdb

StartTime = dt.datetime | dt.time | None


class Recording:
    """Signals with their start time, comments, annotations, history and source envelope.

    A recording never changes. Its methods return new ones, which drop the envelope, since they
    no longer match the source files. `start_time` is a time of day where the date is unknown.
    It is that of the first group, and of any other that `group_starts` leaves out.
    With `record_frames`, it is a stack: separate records of that many frames, end to end.
    """

    def __init__(
        self,
        signals: Iterable[Signal],
        *,
        name: str = "",
        start_time: StartTime = None,
        comments: Sequence[str] = (),
        annotations: Sequence[Annotation] = (),
        history: Iterable[Step] = (),
        envelope: Envelope | None = None,
        group_starts: Mapping[str, StartTime] | None = None,
        record_frames: int = 0,
    ) -> None:
        self._signals, self._record_frames = tuple(signals), record_frames
        self._group_starts = dict(group_starts or {})
        if self._group_starts and self._signals:
            first = self._group_starts.pop(self._signals[0].group, None)
            start_time = first if start_time is None else start_time
        self._name, self._start_time = name, start_time
        self._comments = comments if isinstance(comments, Deferred) else tuple(comments)
        self._annotations = annotations if isinstance(annotations, Deferred) else tuple(annotations)
        self._history, self._envelope = tuple(history), envelope

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self._signals

    @property
    def name(self) -> str:
        return now(self._name)

    @property
    def start_time(self) -> StartTime:
        return self._start_time

    @property
    def group_starts(self) -> dict[str, StartTime]:
        """The start time of each group."""
        groups = (signal.group for signal in self._signals)
        return {name: self._group_starts.get(name, self._start_time) for name in groups}

    @property
    def comments(self) -> tuple[str, ...]:
        return tuple(self._comments)

    @cached_property
    def annotations(self) -> tuple[Annotation, ...]:
        return tuple(self._annotations)

    @property
    def history(self) -> tuple[Step, ...]:
        """Every lossy encoding and filter so far, oldest first. Empty for an original."""
        return self._history

    @property
    def envelope(self) -> Envelope | None:
        return now(self._envelope)

    @property
    def groups(self) -> dict[str, tuple[Signal, ...]]:
        """The signals by group, such as a rhythm strip and its median beats."""
        names = dict.fromkeys(signal.group for signal in self._signals)
        return {name: tuple(s for s in self._signals if s.group == name) for name in names}

    @property
    def record_frames(self) -> int:
        """The frames in each record of a stack, or 0 if this is no stack."""
        return self._record_frames

    @property
    def record_count(self) -> int:
        """The number of records in a stack. Any other recording is one record."""
        is_stack = self._record_frames and self._signals
        return -(-self._signals[0].length // self._record_frames) if is_stack else 1

    @property
    def duration(self) -> float:
        """The length of the longest signal, in seconds."""
        return max((signal.length / signal.fs for signal in self._signals), default=0.0)

    @property
    def fs(self) -> float:
        """The sampling rate of the first group. An error where its signals differ."""
        return self._first_group()[0].fs

    @cached_property
    def digital(self) -> Samples:
        """The first group's integers, as a read-only (frames, leads) array."""
        return digital_table(self._first_group())

    @cached_property
    def physical(self) -> NDArray[np.float64]:
        """The first group's values, as a read-only (frames, leads) array. Missing ones are NaN."""
        return physical_table(self._first_group())

    def replace(self, **changes: Any) -> "Recording":
        """Return a copy with other constructor arguments. It has no envelope unless given one.

        A new `start_time` moves the other groups' starts along with it.
        """
        starts = self._group_starts
        if starts and "start_time" in changes:
            starts = _moved(starts, self._start_time, changes["start_time"])
        kept: dict[str, Any] = {
            "signals": self._signals,
            "name": self._name,
            "start_time": self._start_time,
            "comments": self._comments,
            "annotations": self._annotations,
            "history": self._history,
            "group_starts": starts,
            "record_frames": self._record_frames,
        }
        return Recording(**kept | changes)

    def select(self, leads: Leads) -> "Recording":
        """Return the leads asked for, by name or position, in that order.

        Limb leads that a resting ECG does not store are derived. Groups that are left out take
        their annotations with them.
        """
        wanted, signals = as_list(leads), list(self._signals)
        try:
            chosen = find_leads(signals, wanted)
        except InputError:
            if not all(isinstance(lead, str) for lead in wanted):
                raise
            signals, order = add_limb_leads(signals)
            chosen = [order[index] for index in find_leads([signals[i] for i in order], wanted)]
        moved = {old: new for new, old in enumerate(chosen)}
        groups = {signals[index].group for index in chosen}
        starts = {name: at for name, at in self.group_starts.items() if name in groups}
        first, new_first = signals[0].group, signals[chosen[0]].group
        left_out = self.groups.keys() - starts.keys()

        def renumbered() -> Iterable[Annotation]:
            for note in self._annotations:
                group = first if note.group is None and first != new_first else note.group
                channel = moved.get(note.channel, 0)
                if (channel, group) != (note.channel, note.group):
                    note = dataclasses.replace(note, channel=channel, group=group)
                if group not in left_out:
                    yield note

        return self.replace(
            signals=[signals[index] for index in chosen],
            annotations=Deferred(renumbered),
            start_time=starts[new_first],
            group_starts=starts,
        )

    def group(self, name: str) -> "Recording":
        """Return one of `groups` alone, with its own start time and annotations."""
        if name not in self.groups:
            known = ", ".join(map(repr, self.groups)) or "none"
            raise InputError(f"there is no group {name!r}; the groups are: {known}")
        return self.select([i for i, signal in enumerate(self._signals) if signal.group == name])

    def record(self, number: int) -> "Recording":
        """Return one of `record_count` records, counted from 0, without reading it."""
        if not 0 <= number < self.record_count:
            raise InputError(f"there is no record {number}; they are 0 to {self.record_count - 1}")
        frames = self._record_frames
        if not frames:
            return self
        return self.window(sampfrom=number * frames, sampto=(number + 1) * frames)

    def window(
        self,
        start: Seconds | None = None,
        stop: Seconds | None = None,
        *,
        sampfrom: int | None = None,
        sampto: int | None = None,
    ) -> "Recording":
        """Return the samples from `start` up to `stop` seconds, or between two frames.

        Positions, annotations and the start time then count from the window's first frame.
        """
        begin, end = window_times(self._signals, start, stop, sampfrom, sampto)
        spans = [(position(begin, s.rate), position(end, s.rate)) for s in self._signals]
        origin = spans[0][0] / self._signals[0].rate if spans else Fraction(0)

        def inside() -> Iterable[Annotation]:
            for note in self._annotations:
                if origin <= note.time < end:
                    yield dataclasses.replace(note, time=note.time - origin)
                elif note.duration and note.time < origin < note.time + note.duration:
                    left = note.time + note.duration - origin
                    yield dataclasses.replace(note, time=Fraction(0), duration=left)

        return self.replace(
            signals=[s.window(*span) for s, span in zip(self._signals, spans, strict=True)],
            start_time=_later(self._start_time, origin),
            group_starts={name: _later(at, origin) for name, at in self._group_starts.items()},
            annotations=Deferred(inside),
            record_frames=0,
        )

    def load(self) -> "Recording":
        """Return the same recording, envelope included, with all its samples in memory."""
        loaded = list(self._signals)
        for rows in rows_by_count(self._signals):
            together = [self._signals[row] for row in rows]
            source = ArraySource(read_stored(together, 0, together[0].stored))
            for channel, row in enumerate(rows):
                loaded[row] = with_source(loaded[row], source, channel)
        return self.replace(signals=loaded, envelope=self._envelope)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return `physical` with a column a lead, indexed by seconds. Needs the pandas extra."""
        return to_pandas(self._first_group(), self.physical)

    def to_wfdb(self) -> "wfdb.Record":
        """Return the first group as a digital `wfdb.Record`. Needs the wfdb extra."""
        signals = next(iter(self.groups.values()), ())
        comments = [*self.comments, *(f"ecgcodec: {step}" for step in self.history)]
        return to_wfdb(signals, self.name or "record", self.start_time, comments)

    @staticmethod
    def from_wfdb(record: "wfdb.Record") -> "Recording":
        """Return the recording in a `wfdb.Record` or `wfdb.RecordData`, digital or physical."""
        return Recording(**from_wfdb(record))

    def __repr__(self) -> str:
        names = ", ".join(signal.name for signal in self._signals)
        return f"<Recording {self.name!r}: {self.duration:g} s of {names or 'no signals'}>"

    def _first_group(self) -> tuple[Signal, ...]:
        if not self._signals:
            raise InputError(f"recording {self.name!r} has no signals")
        first = self._signals[0]
        group = tuple(signal for signal in self._signals if signal.group == first.group)
        if any(s.rate is not first.rate and s.rate != first.rate for s in group):
            rates = ", ".join(dict.fromkeys(f"{signal.fs:g}" for signal in group))
            raise InputError(
                f"the signals have different rates ({rates} Hz); "
                "use `signals[i]`, or choose leads of one rate"
            )
        return group


def own_notes(recording: Recording) -> Notes:
    """Return the comments and annotations, or none where the envelope already holds them all."""
    both = recording._comments, recording._annotations
    if recording.envelope and all(isinstance(notes, FromEnvelope) for notes in both):
        return Notes()
    return Notes(recording.comments, recording.annotations)


def _later(start: StartTime, seconds: Fraction) -> StartTime:
    if start is None or not seconds:
        return start
    try:
        step = dt.timedelta(seconds=float(seconds))
        if isinstance(start, dt.datetime):
            return start + step
        return (dt.datetime.combine(dt.date.min, start) + step).timetz()
    except OverflowError:
        return None


def files_of(recording: Recording) -> list[os.stat_result]:
    """Return the status of a recording's source files, which no output may replace."""
    envelope = recording.envelope
    return statuses(file.content for file in envelope.files) if envelope else []


def _moved(starts: Mapping[str, StartTime], old: StartTime, new: StartTime) -> dict[str, StartTime]:
    """Return start times as far from `new` as they were from `old`, where that is known."""
    if not (isinstance(old, dt.datetime) and isinstance(new, dt.datetime)):
        return dict(starts) if new == old else {}
    return {
        name: new + (at - old) if isinstance(at, dt.datetime) else None
        for name, at in starts.items()
    }


def with_limb_leads(recording: Recording) -> Recording:
    """Return the recording with III, aVR, aVL and aVF after II, in each group that lacks them.

    A group needs I and II on one scale, and V1 to V6, as GE MUSE stores them. Other groups stay.
    """
    signals, order = add_limb_leads(recording.signals)
    if len(signals) == len(recording.signals):
        return recording
    # Selecting moves the annotations' channels along with their leads.
    return recording.replace(signals=signals).select(order)
