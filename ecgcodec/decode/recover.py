"""Copy what is whole in a damaged file into a new one. No codec is needed, and none is run."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ecgcodec.container import framing
from ecgcodec.container.blocks import Place, parse_block, parse_model
from ecgcodec.container.envelope import parse_envelope
from ecgcodec.container.extras import holds_floats
from ecgcodec.container.framing import RecordType, read_record
from ecgcodec.container.growing import may_have_held
from ecgcodec.container.header import Extra, Flag, Header, Lead, parse_header
from ecgcodec.container.index import ENTRY, Entry, place_of
from ecgcodec.container.live import parse_live
from ecgcodec.container.live_salvage import copy_live
from ecgcodec.container.notes import pack_notes
from ecgcodec.container.reader import Container
from ecgcodec.container.salvage import own_records, whole_part
from ecgcodec.container.streams import ChunkedBlob, is_whole_stream
from ecgcodec.container.writer import ContainerWriter, Sink
from ecgcodec.errors import DamagedError, EcgCodecError, InputError, VersionError, located
from ecgcodec.recording import Blob, Segment
from ecgcodec.sources.formats import envelope_notes
from ecgcodec.storage.blobs import statuses
from ecgcodec.storage.opening import Source, open_blob
from ecgcodec.storage.outputs import NewFile, StrPath, refuse_existing

Span = tuple[int, int]


@dataclass(frozen=True)
class Lost:
    """Something that a damaged file no longer holds. Samples have their leads and seconds."""

    what: str
    leads: tuple[str, ...] = ()
    start: float | None = None
    stop: float | None = None

    def __str__(self) -> str:
        if self.start is None:
            return self.what
        return f"{self.what} of {', '.join(self.leads)} from {self.start:g} s to {self.stop:g} s"


def recover(source: Source, target: StrPath, *, overwrite: bool = False) -> list[Lost]:
    """Write what is left of an .ecgz to a new file, and return what was lost. It becomes gaps."""
    if not isinstance(target, str | os.PathLike):
        raise InputError(f"recover writes to a path, not to {type(target).__name__}")
    blob, name = open_blob(source)
    refuse_existing(os.fspath(target), overwrite, statuses([blob]))
    with NewFile(target, statuses([blob])) as output:
        with located(name):
            lost = _Remains(blob, name).write(output.write)
        saved = Container(output.read_back(), output.path)
        saved.check()
        if lost and saved.header.leads and not any(map(len, saved.blocks)):
            raise DamagedError(
                f"{name}: no block of samples is whole, so nothing can be recovered; "
                "restore a backup"
            )
        output.commit(overwrite=overwrite)
    return lost


class _Remains:
    def __init__(self, blob: Blob, name: str) -> None:
        self._blob, self._name = blob, name
        with suppress(DamagedError):
            framing.read_version(blob)
        # Repeated records stand once.
        self._entries: dict[int, dict[Place, Entry]] = {kind: {} for kind in RecordType}
        self._found, self._foreign_bytes = own_records(blob)
        for found in self._found:
            if found.type == RecordType.LIVE:
                continue
            if found.type in self._entries:
                place = place_of(found.type, self._body(found.offset))
                self._entries[found.type].setdefault(place, (found.type, found.offset, 0, *place))
            elif not found.type & framing.IGNORABLE:
                raise VersionError(f"has records of type {found.type}; upgrade ecgcodec")
        if not (headers := self._bodies(RecordType.HEADER)):
            raise DamagedError("no header is left, so nothing can be recovered; restore a backup")
        self._header = parse_header(headers[0])

    def write(self, sink: Sink) -> list[Lost]:
        lost = self._write_own(sink)
        if self._foreign_bytes:
            lost.append(Lost(f"{self._foreign_bytes:,} bytes of other files that are joined to it"))
        return lost

    def _write_own(self, sink: Sink) -> list[Lost]:
        header = self._header
        if header.flags & Flag.LIVE:
            return [
                self._lost_live(*gone) for gone in copy_live(self._blob, self._found, header, sink)
            ]
        models = {p.key: self._body(e[1]) for p, e in self._entries[RecordType.MODEL].items()}
        blocks, kept = self._whole_blocks(models.keys())
        leads = tuple(_with_gaps(lead, kept[lead.track]) for lead in header.leads)
        lost = [loss for track, spans in enumerate(kept) for loss in self._lost(track, spans)]
        envelope, notes = self._stream(RecordType.ENVELOPE), self._stream(RecordType.NOTES)
        extras = {k: v for k, v in header.extras.items() if not (lost and k == Extra.ARRAY)}
        if header.flags & Flag.EMBEDDED and envelope is None:
            raise DamagedError("its samples are in the damaged envelope; restore a backup")
        if lost and envelope is not None:
            # The source files cannot be made without all samples, but their notes still hold.
            with suppress(EcgCodecError):
                notes = notes or pack_notes(envelope_notes(parse_envelope(envelope)))
            envelope = None
        if lost and holds_floats(header):
            lost.append(Lost("the floats' last bits and infinities; `physical` has their values"))
        if header.flags & Flag.ENVELOPE and envelope is None:
            lost.append(Lost("the source files' exact bytes"))
        if header.flags & (Flag.NOTES | Flag.ENVELOPE) and not (notes or envelope):
            lost.append(Lost("any comments and annotations"))
        flags = Flag.ENVELOPE * bool(envelope) | Flag.NOTES * bool(notes)
        writer = ContainerWriter(sink, Header(leads, flags | header.flags & Flag.EMBEDDED, extras))
        for number, body in models.items():
            writer.add_model(number, parse_model(body))
        for offset, start in sorted(blocks):
            writer.add_block(replace(parse_block(self._body(offset)), start=start))
        for body in self._bodies(RecordType.LOSS):
            writer.record(RecordType.LOSS, body)
        for kind, stream in ((RecordType.NOTES, notes), (RecordType.ENVELOPE, envelope)):
            if stream is not None:
                writer.add_stream(kind, stream)
        writer.finish()
        return lost

    def _lost_live(self, start: int, stop: int | None) -> Lost:
        names, rate = tuple(lead.name for lead in self._header.leads), self._header.leads[0].rate
        seconds, whole = float(start / rate), self._found[-1].stop
        if stop is not None:
            return Lost("the samples", names, seconds, float(stop / rate))
        what = f"anything after {seconds:g} s, where the file breaks off"
        if rest := self._blob.size - whole:
            held = may_have_held(rest, whole - self._found[0].stop, self._seconds())
            what += f": {rest} bytes, {held}"
        return Lost(what)

    def _seconds(self) -> float:
        """Return how long the whole parts of the live blocks are, without their gaps."""
        blocks = (found.offset for found in self._found if found.type == RecordType.LIVE)
        frames = sum(parse_live(whole_part(self._blob, at).body).frames for at in blocks)
        return float(frames / self._header.leads[0].rate)

    def _body(self, offset: int) -> bytes:
        return read_record(self._blob, offset).body

    def _bodies(self, kind: RecordType) -> list[bytes]:
        return [self._body(entry[1]) for entry in self._entries[kind].values()]

    def _stream(self, kind: RecordType) -> Blob | None:
        entries = np.array(sorted(self._entries[kind].values(), key=lambda e: e[4]), ENTRY)
        if not is_whole_stream(entries):
            return None
        return ChunkedBlob(entries, lambda entry: self._body(int(entry["offset"])), self._name)

    def _whole_blocks(self, models: Iterable[int]) -> tuple[list[Span], list[list[Span]]]:
        """Return each usable block's offset and new start, and each track's surviving spans."""
        usable, blocks = {0, *models}, []
        totals = [self._header.leads[members[0]].stored for members in self._header.tracks]
        kept: list[list[Span]] = [[] for _ in totals]
        counts = [0] * len(totals)
        for (track, start, size), entry in sorted(self._entries[RecordType.BLOCK].items()):
            if track >= len(kept) or not 0 < size <= totals[track] - start:
                continue
            spans = kept[track]
            end = spans[-1][1] if spans else -1
            if start >= end and parse_block(self._body(entry[1])).model in usable:
                spans.append((spans.pop()[0] if start == end else start, start + size))
                blocks.append((entry[1], counts[track]))
                counts[track] += size
        return blocks, kept

    def _lost(self, track: int, kept: Sequence[Span]) -> list[Lost]:
        leads = [self._header.leads[position] for position in self._header.tracks[track]]
        edges = [0, *(edge for span in kept for edge in span), leads[0].stored]
        names, rate, lost = tuple(lead.name for lead in leads), leads[0].rate, []
        for hole in zip(edges[::2], edges[1::2], strict=True):
            if parts := _cut(leads[0].segments, [hole]):
                times = float(parts[0].start / rate), float(parts[-1].stop / rate)
                lost.append(Lost("the samples", names, *times))
        return lost


def _cut(segments: Sequence[Segment], spans: Sequence[Span]) -> list[Segment]:
    """Return the parts of segments that lie in spans of stored positions."""
    origins = accumulate((segment.length for segment in segments), initial=0)
    return [
        replace(segment, start=segment.start + begin - origin, length=end - begin)
        for segment, origin in zip(segments, origins, strict=False)
        for start, stop in spans
        if (begin := max(start, origin)) < (end := min(stop, origin + segment.length))
    ]


def _with_gaps(lead: Lead, kept: Sequence[Span]) -> Lead:
    segments = _cut(lead.segments, kept) or [replace(lead.segments[0], start=0, length=0)]
    return lead._replace(segments=tuple(segments))
