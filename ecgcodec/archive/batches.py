"""Many recordings as one float32 array, for training."""

import math
import time
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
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
# Several times what a record takes from the system's cache, and less than a network's round trip.
_QUICK_SECONDS = 2e-4


class _Plan(NamedTuple):
    """How C reads the records of one layout."""

    columns: NDArray[np.void]
    frames: range


class _Part(NamedTuple):
    """Open records, with their numbers of frames. `windows` has, by row, those that C leaves."""

    members: Sequence[Member]
    batch: Batch | None
    lengths: list[int]
    windows: dict[int, Recording]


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
        self._plans: dict[bytes, _Plan | None] = {}

    def read(self, keys: Sequence[K], member: Callable[[K], Member], threads: int) -> Floats:
        tasks, parts = _shares(len(keys), threads), dict[int, _Part]()
        if self._stop is None:
            # The longest record decides the array's shape, so all are opened before any is decoded.
            members = _fetched(keys, member, threads)
            parts = {rows.start: self._open(members[rows]) for rows in tasks}
            out = self._room(len(keys), max(max(part.lengths) for part in parts.values()))
        else:
            out = self._room(len(keys), len(self._span(self._stop)))

        def fill(rows: slice) -> None:
            part = parts.pop(rows.start, None) or self._open(list(map(member, keys[rows])))
            self._fill(part, out[rows])

        list(ordered_map(fill, tasks, threads))
        return out

    def _room(self, records: int, frames: int) -> Floats:
        return allocate((records, frames, len(self._leads)), np.dtype(np.float32))

    def _span(self, end: Fraction) -> range:
        """Return the window's frames in a record that ends at a time."""
        stop = end if self._stop is None else min(end, self._stop)
        return range(position(self._start, self._rate), position(stop, self._rate))

    def _open(self, members: Sequence[Member]) -> _Part:
        batch = Batch(list(map(_loaded, members))) if native.path() else None
        layouts = batch.layouts.tolist() if batch else [-1] * len(members)
        lengths = {}
        for layout in set(layouts) - {-1}:
            if batch and (plan := self._plan(members[layout])):
                batch.choose(layout, *plan)
                lengths[layout] = len(plan.frames)
        part = _Part(members, batch, [lengths.get(layout, 0) for layout in layouts], {})
        for row, layout in enumerate(layouts):
            if layout not in lengths:
                part.windows[row], part.lengths[row] = self._window(members[row])
        return part

    def _fill(self, part: _Part, out: Floats) -> None:
        done = part.batch.read(out) if part.batch else [False] * len(out)
        for row, (member, length) in enumerate(zip(part.members, part.lengths, strict=True)):
            if not done[row]:
                window = part.windows.pop(row, None) or self._window(member)[0]
                with located(member.name):
                    values = physical_values(window, self._unit, self._fs)[:length]
                out[row, : (length := len(values))] = values
            out[row, length:] = np.nan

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

    def _window(self, member: Member) -> tuple[Recording, int]:
        """Return what Python is to read of a record, and how many frames that gives."""
        with located(member.name):
            chosen = self._chosen(self._recording(member))
            end = max(signal.length / signal.rate for signal in chosen.signals)
            return chosen.window(min(self._start, end), self._stop), len(self._span(end))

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


def _fetched(keys: Sequence[K], member: Callable[[K], Member], threads: int) -> list[Member]:
    """Use threads once the storage proves slow. On a quick one they only contend for the GIL."""
    members, began = list[Member](), time.perf_counter()
    for key in keys:
        members.append(member(key))
        if time.perf_counter() - began > _QUICK_SECONDS * (len(members) + SIDE_BY_SIDE):
            break
    return [*members, *ordered_map(member, keys[len(members) :], threads)]


def _shares(records: int, threads: int) -> list[slice]:
    """Cut records into tasks that shrink, so that the threads end together."""
    edges = [0]
    while (left := records - edges[-1]) > 0:
        groups = -(-left // (2 * threads * SIDE_BY_SIDE)) if threads > 1 else left
        edges.append(edges[-1] + min(groups * SIDE_BY_SIDE, _MOST_RECORDS_A_TASK))
    return [slice(*ends) for ends in pairwise(edges)]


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
