"""format.md, "Header" and "History"."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from enum import IntFlag
from fractions import Fraction
from itertools import repeat

from .arrays import ArrayLayout, read_layout
from .fields import Fields, unpack, utf8
from .notation import INT32
from .refusal import Refused, limit, must, within

START_TIME = re.compile(r"(\d{4}-\d\d-\d\dT)?\d\d:\d\d:\d\d(\.\d+)?([+-]\d\d:\d\d)?")


class Flag(IntFlag):
    """The header's flags."""

    ENVELOPE = 1
    EMBEDDED = 2
    NOTES = 4
    LIVE = 8


@dataclass
class Track:
    """Signals that have samples at the same times. A span is a gap and a length."""

    group: str
    rate: Fraction
    spans: list[tuple[int, int]]
    tail: int = 0

    @property
    def frames(self) -> int:
        """The number of stored frames."""
        return sum(length for _, length in self.spans)

    @property
    def positions(self) -> int:
        """The length of the timeline."""
        return sum(gap + length for gap, length in self.spans) + self.tail


@dataclass
class Signal:
    """The stored samples of a signal, and the track that places them in time."""

    track: Track
    samples: list[int]

    def timeline(self) -> Iterator[int | None]:
        """Give the sample at each position, or None in a gap."""
        start = 0
        for gap, length in self.track.spans:
            yield from repeat(None, gap)
            yield from self.samples[start : start + length]
            start += length
        yield from repeat(None, self.track.tail)


@dataclass
class Header:
    """What decoding needs of the header. The other fields are checked and dropped."""

    flags: Flag
    tracks: list[Track]
    track_of: list[int]
    """The number of each signal's track."""
    changed: bool = False
    """Whether there is a step of history."""
    array: ArrayLayout | None = None


def read_header(body: bytes) -> Header:
    """Read the body of a header record."""
    content = unpack(body, 2**25)
    limit(len(content), 2**25, "bytes in the header")
    fields = Fields(content, "the header")
    flags = fields.uint()
    if flags >= 16:
        raise Refused("newer", f"header flags {flags}")
    tracks = [read_track(fields) for _ in fields.table()]
    names = [fields.text() for _ in fields.table()]
    limit(len(names), 16384, "signals")
    header = Header(Flag(flags), tracks, read_styles(fields, len(names), len(tracks)))
    segments = sum(len(tracks[track].spans) for track in header.track_of)
    limit(segments, 2**21, "segments")
    check_ranges(fields, segments)
    check_scales(fields, segments)
    read_extras(fields, header)
    fields.finish()
    if Flag.EMBEDDED in header.flags:
        must(not names, "an embedded file has signals")
        must(Flag.ENVELOPE in header.flags, "an embedded file has no envelope")
    return header


def read_track(fields: Fields) -> Track:
    """Read a row of the tracks."""
    group, numerator, denominator, tail = fields.text(), fields.uint(), fields.uint(), fields.uint()
    must(numerator and denominator, "a track's rate has a 0")
    track = Track(group, Fraction(numerator, denominator), [], tail)
    for _ in fields.table():
        track.spans.append((fields.uint(), fields.uint()))
        must(-1 < fields.number() < 1, "a span's lag is not between -1 and 1")
    must(track.spans, "a track has no span")
    limit(track.positions, 2**62 - 1, "positions on a timeline")
    return track


def read_styles(fields: Fields, signals: int, tracks: int) -> list[int]:
    """Read the styles, and give each signal's track."""
    track_of: list[int] = []
    for _ in fields.table():
        count = within(fields.uint(), 0, signals - len(track_of), "a count of styles")
        track = within(fields.uint(), 0, tracks - 1, "a signal's track")
        _unit, _bits, traits = fields.text(), fields.uint(), fields.uint()
        must(traits in (0, 1, 2, 4, 5, 6), f"a signal has the traits {traits}")
        track_of += [track] * count
    must(len(track_of) == signals, "a signal has no style")
    leads = Counter(track_of)
    must(len(leads) == tracks, "a track has no signal")
    limit(max(leads.values(), default=0), 256, "signals in a track")
    return track_of


def check_ranges(fields: Fields, segments: int) -> None:
    """Check the table of ranges."""
    for _ in fields.table():
        segments -= fields.uint()
        low = within(fields.sint(), *INT32, "a range's low")
        high = within(fields.sint(), low, INT32[1], "a range's high")
        within(fields.uint(), 0, high - low + 1, "a range's sentinel")
    must(segments == 0, "the ranges do not match the segments")


def check_scales(fields: Fields, segments: int) -> None:
    """Check the table of scales."""
    for _ in fields.table():
        segments -= fields.uint()
        gain, _baseline = fields.number(), fields.number()
        must(gain != 0, "a gain is 0")
    must(segments == 0, "the scales do not match the segments")


def read_extras(fields: Fields, header: Header) -> None:
    """Read the extras into a header."""
    extras = [(fields.uint(), fields.data()) for _ in fields.table()]
    must(len(dict(extras)) == len(extras), "a key stands twice in the extras")
    for key, value in extras:
        if key == 1:
            utf8(value, "the recording's name")
        elif key == 2:
            header.changed = count_steps(value) > 0
        elif key == 3:
            check_start(utf8(value, "the start time"))
        elif key == 4:
            header.array = read_layout(value, len(header.track_of))
            must(len({track.frames for track in header.tracks}) <= 1, "an array's columns differ")
            must(all(t.frames == t.positions for t in header.tracks), "an array has gaps")
        elif key == 5:
            starts = Fields(value, "the group starts")
            for _ in starts.table():
                _group, start = starts.text(), starts.text()
                if start:
                    check_start(start)
            starts.finish()
        elif key == 9:
            stack = Fields(value, "the stack")
            stack.uint()
            stack.finish()
        elif key % 2 == 0:
            raise Refused("newer", f"key {key} in the header's extras")


def check_start(text: str) -> None:
    """Check a start time."""
    must(START_TIME.fullmatch(text) and is_iso_8601(text), "a start time is invalid")


def is_iso_8601(text: str) -> bool:
    """Tell whether a text is a date, `T` and a time, or a time alone."""
    try:
        (datetime if "T" in text[1:] else time).fromisoformat(text)
    except ValueError:
        return False
    return text.isascii()


def count_steps(history: bytes) -> int:
    """Check a history, and count its steps."""
    fields = Fields(history, "the history")
    steps = fields.table()
    for _ in steps:
        kind = fields.uint()
        if kind > 1:
            raise Refused("newer", f"a step of history of kind {kind}")
        _method, _setting = fields.text(), fields.text()
        read_losses(fields)
    fields.finish()
    return len(steps)


def read_losses(fields: Fields) -> list[tuple[str, int, float, float, float]]:
    """Read a table of lead name, largest error, RMS error, PRD and PRDN."""
    return [
        (fields.text(), fields.uint(), fields.f32(), fields.f32(), fields.f32())
        for _ in fields.table()
    ]
