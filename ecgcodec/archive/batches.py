"""Many recordings as one float32 array, for training."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgcodec import native
from ecgcodec.analysis.conversion import factor_to, physical_values
from ecgcodec.archive.members import Member
from ecgcodec.container.framing import PREAMBLE_BYTES, read_record
from ecgcodec.decode.samples import allocate
from ecgcodec.errors import InputError, located
from ecgcodec.native.reader import COLUMN, SIDE_BY_SIDE, Batch
from ecgcodec.parallel.threads import ordered_map
from ecgcodec.recording import Recording, to_rate
from ecgcodec.recording.limb_leads import derivation
from ecgcodec.recording.recording import with_limb_leads
from ecgcodec.recording.windows import Leads, Seconds, as_list, exact_seconds, position

K = TypeVar("K")
Floats = NDArray[np.float32]

_STANDARD = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
_MOST_RECORDS_A_TASK = 64
# A longer record is read block by block, and not loaded whole.
_MOST_LOADED_BYTES = 1 << 20


class _Plan(NamedTuple):
    """How C reads the records of one layout."""

    columns: NDArray[np.void]
    frames: range


class BatchRequest:
    """What to read of every record. The first settles the leads and the rate that are left open."""

    def __init__(
        self,
        first: Member,
        leads: Leads | None,
        unit: str | None,
        fs: float | None,
        start: Seconds,
        stop: Seconds | None,
    ) -> None:
        self._unit, self._fs, self._start = unit, fs, exact_seconds(start, "start")
        self._stop = None if stop is None or stop == math.inf else exact_seconds(stop, "stop")
        if self._stop is not None and self._stop < self._start:
            raise InputError(f"the window stops at {stop} s, before it starts; swap the two")
        self._stacks: dict[str, Recording] = {}
        recording = self._recording(first)
        with located(first.name):
            self._leads = _usual_leads(recording) if leads is None else as_list(leads)
            chosen = recording.select(self._leads)
        self._rate = chosen.signals[0].rate if fs is None else to_rate(fs)
        end = max(s.length / s.rate for s in chosen.signals) if self._stop is None else self._stop
        self._frames = len(self._span(end))
        self._plans: dict[bytes, _Plan | None] = {}

    def read(self, keys: Sequence[K], member: Callable[[K], Member], threads: int) -> Floats:
        out = self._room(len(keys), self._frames)
        share = -(-len(keys) // (threads * SIDE_BY_SIDE)) * SIDE_BY_SIDE
        size = min(share, _MOST_RECORDS_A_TASK)
        parts = [slice(at, at + size) for at in range(0, len(keys), size)]
        tasks = ordered_map(
            lambda part: self._fill(list(map(member, keys[part])), out[part]), parts, threads
        )
        filled = list(tasks)
        if (longest := max(rows.shape[1] for rows in filled)) == self._frames:
            return out
        out = self._room(len(keys), longest)
        for part, rows in zip(parts, filled, strict=True):
            out[part, : rows.shape[1]], out[part, rows.shape[1] :] = rows, np.nan
        return out

    def _room(self, records: int, frames: int) -> Floats:
        return allocate((records, frames, len(self._leads)), np.dtype(np.float32))

    def _span(self, end: Fraction) -> range:
        """Return the window's frames in a record that ends at a time."""
        stop = end if self._stop is None else min(end, self._stop)
        return range(position(self._start, self._rate), position(stop, self._rate))

    def _fill(self, members: Sequence[Member], out: Floats) -> Floats:
        """Return `out` filled, or a new array if a record is longer than its rows."""
        lengths, done = np.zeros(len(members), int), np.zeros(len(members), bool)
        if native.path():
            with Batch(list(map(_loaded, members))) as batch:
                for layout in set(batch.layouts.tolist()) - {-1}:
                    if plan := self._plan(members[layout]):
                        batch.choose(layout, *plan)
                        lengths[batch.layouts == layout] = len(plan.frames)
                if lengths.max() > out.shape[1]:
                    out = self._room(len(members), lengths.max())
                done = batch.read(out)
        others = {row: self._values(members[row]) for row in np.flatnonzero(~done).tolist()}
        if (longest := max(map(len, others.values()), default=0)) > out.shape[1]:
            out = np.pad(out, ((0, 0), (0, longest - out.shape[1]), (0, 0)))
        for row, values in others.items():
            lengths[row], out[row, : len(values)] = len(values), values
        for row in np.flatnonzero(lengths < out.shape[1]).tolist():
            out[row, lengths[row] :] = np.nan
        return out

    def _recording(self, member: Member) -> Recording:
        """A stack is opened once, since its index has a row for each of its records."""
        if member.part < 0:
            return member.open().bare
        if member.name not in self._stacks:
            self._stacks[member.name] = member._replace(part=-1).open().bare
        return self._stacks[member.name].record(member.part)

    def _chosen(self, recording: Recording) -> Recording:
        chosen = recording.select(self._leads)
        if len(chosen.groups) > 1:
            raise InputError(f"its leads {self._leads} lie in several groups; choose from one")
        if self._fs is None and (rates := {s.rate for s in chosen.signals} - {self._rate}):
            raise InputError(
                f"has {float(min(rates)):g} Hz, and the batch {float(self._rate):g} Hz; "
                "give fs= to resample"
            )
        return chosen

    def _values(self, member: Member) -> NDArray[np.float64]:
        with located(member.name):
            chosen = self._chosen(self._recording(member))
            end = max(signal.length / signal.rate for signal in chosen.signals)
            window = chosen.window(
                min(self._start, end), None if self._stop is None else self._stop
            )
            return physical_values(window, self._unit, self._fs)[: len(self._span(end))]

    def _plan(self, member: Member) -> _Plan | None:
        """Return None for records that Python must read. Most of one database have one header."""
        header = read_record(member.blob, PREAMBLE_BYTES).body
        if header not in self._plans:
            with located(member.name):
                self._plans[header] = self._make_plan(member)
        return self._plans[header]

    def _make_plan(self, member: Member) -> _Plan | None:
        stored = member.open()
        signals = self._chosen(stored.bare).signals
        columns: list[tuple[Any, ...]] = []
        for signal in signals:
            pair, weights, divisor = derivation(signal)
            if signal.rate != self._rate or pair[0].source is not stored.source:
                return None
            factor = 1.0 if self._unit is None else factor_to(self._unit, signal)
            columns.append(([each.channel for each in pair], weights, divisor, factor))
        frames = self._span(max(signal.length for signal in signals) / self._rate)
        return _Plan(np.array(columns, COLUMN), frames)


def _loaded(member: Member) -> bytes:
    """Return the bytes for C, or none for a member that Python is to read."""
    return member.blob.read() if member.blob.size <= _MOST_LOADED_BYTES and member.part < 0 else b""


def _usual_leads(recording: Recording) -> list[Any]:
    """The first group's leads by name, so that a batch never mixes two orders."""
    group = next(iter(with_limb_leads(recording).groups.values()), ())
    names = [signal.name for signal in group]
    folded = [name.strip().casefold() for name in names]
    if len(set(folded)) < len(folded):
        raise InputError("several of its leads have one name; give their positions as leads=")
    if not set(_STANDARD) <= set(folded):
        return names
    order = [*_STANDARD, *(name for name in folded if name not in _STANDARD)]
    return [names[folded.index(name)] for name in order]
