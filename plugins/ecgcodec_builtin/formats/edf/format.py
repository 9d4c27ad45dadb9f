"""Read EDF, EDF+ and BDF files, and make them again (spec/formats/edf.md)."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from ecgcodec.errors import warn
from ecgcodec.recording import (
    Deferred,
    Envelope,
    Folder,
    Notes,
    Patient,
    Recording,
    Segment,
    Signal,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec.toolkit.templates.records import Records, RecordSource
from ecgcodec_builtin.formats.edf.annotations import AnnotationSlots
from ecgcodec_builtin.formats.edf.header import (
    FIXED_BYTES,
    RECORDING_FIELD,
    Header,
    Slot,
    read_header,
)
from ecgcodec_builtin.formats.shared.fields import (
    history_notice,
    notices_in,
    number_of,
    rate_of,
    stem_of,
)

# A record's stamp beyond about 30 years is damage, not a gap.
_LONGEST_SECONDS = 10**9


class Stretch(NamedTuple):
    """Records that follow each other without a gap, from `onset` seconds."""

    onset: Fraction
    records: int


class Edf(Format):
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        header = read_header(file, shown)
        deviations = header.deviations()
        start, layout = _find_records(header, file.size, deviations)
        cut = template.cut_records(file, start, layout)
        stamps = AnnotationSlots(header, layout, cut.kept)
        stretches = _stretches(header, layout, stamps, deviations)
        source = RecordSource(layout, file.slice(start))
        signals = []
        for number in layout.signal_slots:
            slot, count = header.slots[number], header.counts[number]
            rate = rate_of(count / header.duration, shown)
            scale = _scale(slot, layout)
            if scale is None:
                deviations.append(f"signal {slot.label!r} has no usable calibration")
            blank = scale or Segment(0, 0, low=layout.limits[0], high=layout.limits[1])
            signals.append(
                Signal(
                    name=slot.label,
                    rate=rate,
                    segments=_segments(blank, stretches, count, rate),
                    source=source,
                    channel=number,
                    unit=slot.unit if scale else "",
                    bits=max((blank.high - blank.low).bit_length(), 1),
                    # EDF+ leaves the physical dimension of an uncalibrated signal empty.
                    calibrated=bool(scale and slot.unit),
                )
            )
        if deviations:
            warn(f"{shown}: {'; '.join(deviations)}")
        return Recording(
            signals,
            name=stem_of(name),
            start_time=_start_time(header, stamps.onset(0)),
            envelope=Envelope((SourceFile(name, file),), (template.make_part(file, [cut]),)),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        def add_notice(head: bytes) -> bytes:
            field = head[RECORDING_FIELD].rstrip(b" ")
            if not (note := history_notice(recording.history, 79 - len(field))):
                return head
            field = (field + b" " + note if field else note).ljust(80)
            return head[: RECORDING_FIELD.start] + field + head[RECORDING_FIELD.stop :]

        return template.edit_head(template.rebuild(recording, envelope), FIXED_BYTES, add_notice)

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, template_bytes = template.split_layout(envelope)
            header, (run,) = read_header(template_bytes, envelope.files[0].name), layout["runs"]
            slots = AnnotationSlots(
                header, template.records_of(run), template_bytes.slice(run["skip"])
            )
        return Notes(notices_in(header.raw[RECORDING_FIELD]), Deferred(slots.events))

    def patient(self, envelope: Envelope) -> Patient:
        with template.checked_envelope():
            raw = template.split_layout(envelope)[1].read(0, FIXED_BYTES)
        return Header(raw, (), ()).patient

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        from ecgcodec_builtin.formats.edf.export import export

        return export(recording, name)


def _find_records(header: Header, size: int, deviations: list[str]) -> tuple[int, Records]:
    """Return where the whole records start, and their layout."""
    kept = [
        number
        for number, slot in enumerate(header.slots)
        if slot.holds_annotations or not header.counts[number] or not header.duration
    ]
    if any(not header.slots[number].holds_annotations for number in kept):
        deviations.append("signals without samples or without a record duration are not read")
    layout = Records(header.item, header.counts, 0, tuple(kept))
    start, stated = len(header.raw), header.stated_records
    if header.stated_bytes != start:
        deviations.append(f"the header misstates its size of {start} bytes")
        longer = max(header.stated_bytes or 0, start)
        if longer <= size == longer + (stated or 0) * layout.record_bytes:
            start = longer
    records = (size - start) // layout.record_bytes if layout.record_bytes else 0
    if stated is not None and 0 < stated < records:
        records = stated
    if records != stated:
        deviations.append(
            f"the header states {stated} records, but the file holds {records} whole ones"
        )
    if extra := size - start - records * layout.record_bytes:
        deviations.append(f"{extra} bytes after the last whole record are kept but not read")
    return start, replace(layout, records=records)


def _stretches(
    header: Header, layout: Records, stamps: AnnotationSlots, deviations: list[str]
) -> list[Stretch]:
    unbroken = [Stretch(Fraction(0), layout.records)]
    origin, duration = stamps.onset(0), header.duration
    if origin is None or not layout.signal_slots:
        if header.discontinuous and layout.signal_slots and layout.records:
            deviations.append("its records have no times, so its gaps are unknown")
        return unbroken
    if not header.discontinuous:
        last = stamps.onset(layout.records - 1)
        if last is None or last - origin < layout.records * duration:
            return unbroken
        deviations.append("it is marked continuous, but the times of its records have gaps")
    # Stamps are often rounded, so less than half a sample is no gap.
    slack = duration / max(header.counts[slot] for slot in layout.signal_slots) / 2
    firsts, expected, misplaced = [(origin, 0)], origin, 0
    for record, onset in enumerate(stamps.onsets(0, layout.records)):
        if onset != expected:
            if onset is None or not expected - slack <= onset < _LONGEST_SECONDS:
                misplaced += 1
            elif onset > expected + slack:
                firsts.append((onset, record))
                expected = onset
        expected += duration
    if misplaced:
        deviations.append(f"{misplaced} records have no time or overlap, and follow the one before")
    ends = [record for _, record in firsts[1:]] + [layout.records]
    return [
        Stretch(onset - origin, end - first)
        for (onset, first), end in zip(firsts, ends, strict=True)
    ]


def _segments(
    scale: Segment, stretches: list[Stretch], count: int, rate: Fraction
) -> tuple[Segment, ...]:
    segments = []
    for onset, records in stretches:
        start = math.floor(onset * rate)
        lag = float(onset * rate - start)
        segments.append(replace(scale, start=start, length=records * count, lag=lag))
    return tuple(segments)


def _scale(slot: Slot, layout: Records) -> Segment | None:
    physical_min, physical_max = number_of(slot.physical_min), number_of(slot.physical_max)
    low, high = number_of(slot.digital_min), number_of(slot.digital_max)
    if physical_min is None or physical_max is None or low is None or high is None:
        return None
    if physical_min == physical_max or low == high:
        return None
    gain = (high - low) / (physical_max - physical_min)
    least, most = layout.limits
    if max(least, math.ceil(low)) < min(most, math.floor(high)):
        least, most = max(least, math.ceil(low)), min(most, math.floor(high))
    return Segment(0, 0, float(gain), float(low - physical_min * gain), low=least, high=most)


def _start_time(header: Header, onset: Fraction | None) -> dt.datetime | dt.time | None:
    start = header.start
    if start is None or not onset:
        return start
    try:
        if isinstance(start, dt.datetime):
            return start + dt.timedelta(seconds=float(onset))
        day = dt.datetime.combine(dt.date(2000, 1, 1), start)
        return (day + dt.timedelta(seconds=float(onset))).time()
    except OverflowError:
        return None
