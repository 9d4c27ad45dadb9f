"""The header record: signals, their tracks, and extras (spec/format.md, "Header")."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from itertools import chain, groupby, islice, repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.container import limits
from ecgcodec.container.fields import Data, Int, Number, Text, Uint, named, parse, table, whole
from ecgcodec.container.packing import pack, unpack
from ecgcodec.errors import DamagedError, InputError, VersionError
from ecgcodec.recording import ArraySource, Kind, SampleSource, Segment, Signal
from ecgcodec.recording.signal import with_source
from ecgcodec.storage.forks import cached_property

_LAYOUT = whole(
    named(
        flags=Uint,
        tracks=table(
            group=Text,
            numerator=Uint,
            denominator=Uint,
            tail=Uint,
            spans=table(gap=Uint, length=Uint, lag=Number),
        ),
        names=table(name=Text),
        styles=table(signals=Uint, track=Uint, unit=Text, bits=Uint, traits=Uint),
        ranges=table(segments=Uint, low=Int, high=Int, invalid=Uint),
        scales=table(segments=Uint, gain=Number, baseline=Number),
        extras=table(key=Uint, value=Data),
    )
)
_KINDS = (Kind.UNKNOWN, Kind.ECG, Kind.OTHER)
_CALIBRATED = 4
_NO_SAMPLES = ArraySource(np.zeros((1, 0), np.int32))
_WORTH_PACKING_BYTES = 96


class Flag(IntEnum):
    ENVELOPE = 1
    EMBEDDED = 2  # There are no blocks: the samples are read from the envelope's files.
    NOTES = 4
    LIVE = 8  # The lengths are 0: the blocks tell what there is.


class Extra(IntEnum):
    """A reader must know every even key, and passes over odd ones that it does not know."""

    NAME = 1
    HISTORY = 2
    START_TIME = 3
    ARRAY = 4
    GROUP_STARTS = 5
    ONLY_COPY = 7
    STACK = 9


class Lead(NamedTuple):
    """A signal without its samples."""

    name: str
    track: int
    group: str
    rate: Fraction
    length: int
    segments: tuple[Segment, ...]
    unit: str
    bits: int
    kind: Kind
    calibrated: bool

    @classmethod
    def of(cls, signal: Signal, track: int) -> "Lead":
        return cls(signal.name, track, *attrgetter(*cls._fields[2:])(signal))

    def signal(self, source: SampleSource, channel: int) -> Signal:
        return Signal(
            name=self.name,
            rate=self.rate,
            segments=self.segments,
            source=source,
            channel=channel,
            length=self.length,
            unit=self.unit,
            bits=self.bits,
            calibrated=self.calibrated,
            kind=self.kind,
            group=self.group,
        )

    @property
    def stored(self) -> int:
        return sum(segment.length for segment in self.segments)


@dataclass(frozen=True)
class Header:
    """Leads of one track share group, rate, length and spans, and are coded together."""

    leads: tuple[Lead, ...] = ()
    flags: int = 0
    extras: Mapping[int, bytes] = field(default_factory=dict)

    @cached_property
    def tracks(self) -> list[list[int]]:
        """The positions of each track's leads."""
        count = max((lead.track for lead in self.leads), default=-1) + 1
        members: list[list[int]] = [[] for _ in range(count)]
        for position, lead in enumerate(self.leads):
            members[lead.track].append(position)
        return members

    @property
    def minor_version(self) -> int:
        """The earliest version that has all of its extras. A file claims no later one."""
        return int(any(key > Extra.ARRAY for key in self.extras))

    def signals(self, source: SampleSource) -> list[Signal]:
        """Return the signals, whose channels in `source` are their positions."""
        return [with_source(signal, source, channel) for channel, signal in enumerate(self._blanks)]

    @cached_property
    def _blanks(self) -> list[Signal]:
        """Checked once for all the files that have this header."""
        return [lead.signal(_NO_SAMPLES, 0) for lead in self.leads]


def _runs(rows: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return [(sum(1 for _ in run), *row) for row, run in groupby(rows)]


def _rows(runs: Sequence[tuple[Any, ...]], count: int) -> Iterator[tuple[Any, ...]]:
    if sum(run[0] for run in runs) != count:
        raise _malformed("its tables differ in length")
    return chain.from_iterable(repeat(run[1:], run[0]) for run in runs)


def _malformed(reason: str) -> DamagedError:
    return DamagedError(f"the header is malformed ({reason}); restore a backup")


def _is_range(low: int, high: int, invalid: int | None) -> bool:
    return -(2**31) <= low <= high < 2**31 and (invalid is None or low <= invalid <= high)


def pack_header(header: Header) -> bytes:
    """Return the body of a header record."""
    limits.check(len(header.leads), limits.SIGNALS, "signals")
    segments = [segment for lead in header.leads for segment in lead.segments]
    limits.check(len(segments), limits.SEGMENTS, "segments")
    for s in segments:
        if not _is_range(s.low, s.high, s.invalid) or not -1 < s.lag < 1:
            raise InputError(f"{s} needs low <= invalid <= high in 32 bits, and a lag below 1")
    fields = {
        "flags": header.flags,
        "tracks": [_track_row(header.leads[members[0]]) for members in header.tracks],
        "names": [(lead.name,) for lead in header.leads],
        "styles": _runs(
            (
                lead.track,
                lead.unit,
                lead.bits,
                _KINDS.index(lead.kind) | _CALIBRATED * lead.calibrated,
            )
            for lead in header.leads
        ),
        "ranges": _runs(
            (s.low, s.high, 0 if s.invalid is None else s.invalid - s.low + 1) for s in segments
        ),
        "scales": _runs((s.gain, s.baseline) for s in segments),
        "extras": sorted(header.extras.items()),
    }
    data: bytes = _LAYOUT.pack(fields)
    limits.check(len(data), limits.HEADER_BYTES, "bytes of header")
    return pack(data) if len(data) > _WORTH_PACKING_BYTES else b"\0" + data


def _track_row(lead: Lead) -> tuple[Any, ...]:
    limits.check(lead.length, limits.POSITION, "samples in one signal")
    spans, end = [], 0
    for segment in lead.segments:
        spans.append((segment.start - end, segment.length, segment.lag))
        end = segment.stop
    return lead.group, lead.rate.numerator, lead.rate.denominator, lead.length - end, spans


def parse_header(body: bytes) -> Header:
    """Return the header in a record's body."""
    return _parse_small(body) if len(body) < 256 else _parse(body)


def _parse(body: bytes) -> Header:
    fields = parse(_LAYOUT, unpack(body, limits.HEADER_BYTES), "the header")
    extras = dict(fields.extras)
    unknown = [key for key in extras if key % 2 == 0 and key not in tuple(Extra)]
    if unknown or fields.flags & ~sum(Flag):
        raise VersionError("its header uses features that are unknown here; upgrade ecgcodec")
    if len(extras) != len(fields.extras):
        raise _malformed("an extra stands twice")
    if fields.flags & Flag.EMBEDDED and (fields.names or not fields.flags & Flag.ENVELOPE):
        raise _malformed("embedded sources need an envelope and no signals")
    limits.check(len(fields.names), limits.SIGNALS, "signals")
    styles = list(_rows(fields.styles, len(fields.names)))
    if {style[0] for style in styles} != set(range(len(fields.tracks))):
        raise _malformed("signals and tracks do not match")
    count = sum(len(fields.tracks[style[0]][-1]) for style in styles)
    limits.check(count, limits.SEGMENTS, "segments")
    calibrations = zip(_rows(fields.scales, count), _rows(fields.ranges, count), strict=True)
    if not all(numerator and denominator for _, numerator, denominator, *_ in fields.tracks):
        raise _malformed("a track has no rate")
    tracks = [(group, Fraction(a, b), *rest) for group, a, b, *rest in fields.tracks]
    leads = tuple(
        _lead(name, style, tracks[style[0]], calibrations)
        for (name,), style in zip(fields.names, styles, strict=True)
    )
    header = Header(leads, fields.flags, extras)
    limits.check(max(map(len, header.tracks), default=0), limits.TRACK_SIGNALS, "leads in a track")
    return header


# The records of one database mostly have the same header.
_parse_small = lru_cache(maxsize=16)(_parse)


def _lead(
    name: str, style: tuple[Any, ...], track: tuple[Any, ...], calibrations: Iterator[Any]
) -> Lead:
    number, unit, bits, traits = style
    group, rate, tail, spans = track
    if not (spans and traits < 8 and traits % 4 < len(_KINDS)):
        raise _malformed(f"signal {name!r} has no span or unknown traits")
    segments, end = [], 0
    for (gap, length, lag), (scale, (low, high, mark)) in zip(
        spans, islice(calibrations, len(spans)), strict=True
    ):
        invalid = low + mark - 1 if mark else None
        if not (scale[0] and _is_range(low, high, invalid) and -1 < lag < 1):
            raise _malformed(f"signal {name!r} has an impossible calibration")
        segments.append(Segment(end + gap, length, scale[0], scale[1], invalid, low, high, lag))
        end += gap + length
    limits.check(end + tail, limits.POSITION, "samples in one signal")
    kind, calibrated = _KINDS[traits % 4], bool(traits & _CALIBRATED)
    return Lead(
        name, number, group, rate, end + tail, tuple(segments), unit, bits, kind, calibrated
    )
