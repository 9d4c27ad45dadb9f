"""formats/edf.md, "The samples of an embedded file": the records, and the gaps between them."""

import math
import re
from fractions import Fraction
from itertools import pairwise

from ..header import Signal, Track
from ..refusal import limit
from .edf_header import Head, Slot, read_head

ONSET = re.compile(rb"([+-]?\d{1,20}(?:\.\d{0,30})?)[\x14\x15]")

Runs = dict[int, Fraction]
"""The records that start a run without gaps, with their seconds after the first onset."""


def read_signals(file: bytes) -> list[Signal]:
    """Give the signals of an EDF or BDF file."""
    head = read_head(file)
    slots = [slot for slot in head.slots if slot.count and head.duration and not slot.annotations]
    if not slots:
        return []
    records = read_records(file, head)
    fastest = max(slot.count for slot in slots) / head.duration
    runs = find_runs([onset_of(record, head) for record in records], head, fastest)
    return [
        Signal(
            lay_track(runs, len(records), slot.count, head.duration),
            read_samples(records, slot, head.item_size),
        )
        for slot in slots
    ]


def read_records(file: bytes, head: Head) -> list[bytes]:
    """Give the records that are read, by steps 2 and 3."""
    size, start = head.record_size, head.size
    stated_end = head.stated_size + head.stated_records * size
    if start < head.stated_size and head.stated_records >= 0 and stated_end == len(file):
        start = head.stated_size
    count = (len(file) - start) // size
    if head.stated_records > 0:
        count = min(count, head.stated_records)
    return [file[start + i * size : start + (i + 1) * size] for i in range(count)]


def read_samples(records: list[bytes], slot: Slot, size: int) -> list[int]:
    """Give a signal's samples from all records."""
    return [
        int.from_bytes(record[at : at + size], "little", signed=True)
        for record in records
        for at in range(slot.start, slot.stop, size)
    ]


def onset_of(record: bytes, head: Head) -> Fraction | None:
    """Give a record's onset, if it has one."""
    slot = next((slot for slot in head.slots if slot.annotations and slot.count), None)
    match = ONSET.match(record, slot.start, slot.stop) if slot else None
    return Fraction(match[1].decode()) if match else None


def find_runs(onsets: list[Fraction | None], head: Head, fastest: Fraction) -> Runs:
    """Find the records that a gap precedes. `fastest` is the highest rate of a signal."""
    runs = {0: Fraction(0)}
    if not onsets or (first := onsets[0]) is None:
        return runs
    last = onsets[-1]
    if not head.marked_discontinuous and (
        last is None or last - first < len(onsets) * head.duration
    ):
        return runs
    start = first
    for record, onset in enumerate(onsets[1:], 1):
        start += head.duration
        if onset is not None and onset < 10**9 and (onset - start) * fastest > Fraction(1, 2):
            start = onset
            runs[record] = onset - first
    return runs


def lay_track(runs: Runs, records: int, count: int, duration: Fraction) -> Track:
    """Give the track of a signal with `count` samples in a record: a span for each run."""
    track = Track("", count / duration, [])
    end = 0
    for first, stop in pairwise([*runs, records]):
        start, length = math.floor(runs[first] * track.rate), (stop - first) * count
        track.spans.append((start - end, length))
        end = start + length
    limit(end, 2**62 - 1, "positions on a timeline")
    return track
