"""DICOM waveform objects (PS3.3, C.10.9; spec/formats/dicom.md)."""

import datetime as dt
import re
import zlib
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    Annotation,
    Blob,
    BytesBlob,
    Envelope,
    Folder,
    JoinedBlob,
    Notes,
    Recording,
    Segment,
    Signal,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec_builtin.formats.dicom import elements
from ecgcodec_builtin.formats.dicom.elements import DataSet, Walker
from ecgcodec_builtin.formats.shared import fields, template
from ecgcodec_builtin.formats.shared.records import Records, RecordSource

_PREAMBLE = 128
_BIG_ENDIAN, _DEFLATED = "1.2.840.10008.1.2.2", "1.2.840.10008.1.2.1.99"
_MAX_INFLATED_BYTES = 1 << 28
_ITEMS = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_ITEMS |= {"SV": "i8", "UV": "u8"}
_SIGNED = {8: "SB", 16: "SS", 32: "SL", 64: "SV"}
# SCP-ECG's lead numbers, which the MDC codes share.
_LEADS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF"}
_LEADS |= {number + 2: f"V{number}" for number in range(1, 7)}

_TRANSFER_SYNTAX, _CODE_VALUE, _CODE_MEANING = 0x00020010, 0x00080100, 0x00080104
_ACQUIRED, _CONTENT_DATE, _CONTENT_TIME = 0x0008002A, 0x00080023, 0x00080033
_ORIGINALITY, _CHANNEL_COUNT, _FRAME_COUNT = 0x003A0004, 0x003A0005, 0x003A0010
_FREQUENCY, _GROUP_LABEL, _CHANNEL_LABEL = 0x003A001A, 0x003A0020, 0x003A0203
_SENSITIVITY, _CORRECTION, _BASELINE, _BITS = 0x003A0210, 0x003A0212, 0x003A0213, 0x003A021A
_ALLOCATED, _INTERPRETATION, _PADDING, _DATA = 0x54001004, 0x54001006, 0x5400100A, 0x54001010
_TEXT, _REFERENCED, _POSITIONS, _OFFSETS = 0x00700006, 0x0040A0B0, 0x0040A132, 0x0040A138


class Parsed(NamedTuple):
    """`plain` is the file with its data set inflated, if that was deflated from `deflate` on."""

    plain: Blob
    data: DataSet
    deflate: int
    cut_short: bool


class Dicom(Format):
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        plain, data, deflate, cut_short = _parse(file, shown)
        deviations = ["it ends inside an element"] if cut_short else []
        signals: list[Signal] = []
        cuts = []
        # The first group is what most readers want, so derived ones, such as medians, go last.
        groups = data.items(elements.WAVEFORMS)
        for group in sorted(groups, key=lambda group: group.text(_ORIGINALITY) == "DERIVED"):
            label = group.text(_GROUP_LABEL) or group.text(_ORIGINALITY) or "waveform"
            label = fields.unique_name(label.lower(), [signal.group for signal in signals])
            if layout := _layout(group, label, deviations):
                cuts.append(
                    template.cut_records(plain, group.spans[_DATA][0], layout, len(signals))
                )
                signals += _signals(group, label, layout, shown)
        if not signals:
            raise SourceError(f"{shown}: holds no readable waveform; images are not ECG signals")
        if deviations:
            warn(f"{shown}: {'; '.join(deviations)}")
        part = template.make_part(plain, cuts, deflate=deflate)
        return Recording(
            signals,
            name=fields.stem_of(name),
            start_time=_start_time(data),
            envelope=Envelope((SourceFile(name, file),), (part,), reproducible=not deflate),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        def add_note(head: bytes) -> bytes:
            if head != bytes(_PREAMBLE) + b"DICM":
                return head
            note = fields.history_note(recording.history, _PREAMBLE)
            return note.ljust(_PREAMBLE, b"\0") + b"DICM"

        pieces = template.edit_head(template.rebuild(recording, envelope), 132, add_note)
        with template.checked_envelope():
            deflate = int(template.split_layout(envelope)[0]["deflate"])
        if not deflate:
            return pieces
        plain = b"".join(pieces)
        packed = zlib.compress(plain[deflate:], wbits=-15)
        return [plain[:deflate], packed, bytes(len(packed) % 2)]

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, template_bytes = template.split_layout(envelope)
            pieces, position = [], 0
            for run in layout["runs"]:
                hole = _Zeros(template.records_of(run).size)
                pieces += [template_bytes.slice(position, position + run["skip"]), hole]
                position += run["skip"]
            zero_filled = JoinedBlob([*pieces, template_bytes.slice(position)])
            data = _parse(zero_filled, envelope.files[0].name, inflated=True).data
        comments = fields.notes_in(template_bytes.read(0, _PREAMBLE))
        annotations = []
        for item in data.items(elements.ANNOTATIONS):
            text = item.text(_TEXT) or item.inner_text(elements.CONCEPT, _CODE_MEANING)
            times = _times(item, data.items(elements.WAVEFORMS))
            annotations += [Annotation(time, text=text) for time in times]
            if not times and item.text(_TEXT):
                comments.append(text)
        return Notes(comments, sorted(annotations, key=lambda note: note.time))


class _Zeros(Blob):
    def __init__(self, size: int) -> None:
        self.size = size

    def fetch(self, start: int, stop: int) -> bytes:
        return bytes(stop - start)


def _parse(file: Blob, shown: str, inflated: bool = False) -> Parsed:
    start = _PREAMBLE + 4 if file.read(_PREAMBLE, _PREAMBLE + 4) == b"DICM" else 0
    walker = Walker(file, start, shown)
    syntax, deflate = walker.file_meta().text(_TRANSFER_SYNTAX), 0
    if syntax == _DEFLATED and not inflated:
        deflate, inflater = walker.position, zlib.decompressobj(-15)
        try:
            body = inflater.decompress(file.read(deflate), _MAX_INFLATED_BYTES)
        except zlib.error as error:
            raise SourceError(f"{shown}: cannot be inflated ({error}); copy it again") from error
        if not inflater.eof:
            raise SourceError(f"{shown}: is cut short or inflates past 256 MiB; save it undeflated")
        file = BytesBlob(file.read(0, deflate) + body)
        walker = Walker(file, deflate, shown)
    order = ">" if syntax == _BIG_ENDIAN else "<"
    data = walker.data_set(order, walker.looks_explicit(), file.size)
    return Parsed(file, data, deflate, walker.cut_short)


def _layout(group: DataSet, label: str, deviations: list[str]) -> Records | None:
    channels, stated = group.integer(_CHANNEL_COUNT), group.integer(_FRAME_COUNT, "I")
    allocated = group.integer(_ALLOCATED)
    item = _ITEMS.get(group.text(_INTERPRETATION) or _SIGNED.get(allocated or 16, ""))
    if item and allocated not in (0, 8 * int(item[1])):
        deviations.append(
            f"group {label!r} is read as {group.text(_INTERPRETATION)}, not {allocated}-bit"
        )
    start, stop = group.spans.get(_DATA, (0, 0))
    if item and 0 < channels <= stop - start and (group.number(_FREQUENCY) or 0) > 0:
        held = (stop - start) // (channels * int(item[1]))
        layout = Records(group.order + item, (1,) * channels, min(stated or held, held))
        if layout.records != stated:
            deviations.append(f"group {label!r} states {stated} samples, but holds {held}")
        if layout.fit_samples(group.file.slice(start, start + layout.size)):
            return layout
    deviations.append(
        f"group {label!r} has no rate or no linear 32-bit samples, and is kept but not read"
    )
    return None


def _signals(group: DataSet, label: str, layout: Records, shown: str) -> Iterator[Signal]:
    source = RecordSource(layout, group.file.slice(group.spans[_DATA][0]))
    rate = fields.rate_of(group.number(_FREQUENCY), shown)
    width, signed = layout.dtype.itemsize, layout.dtype.kind == "i"
    invalid = None
    if len(padding := group.raw(_PADDING)) >= width:
        mark = int.from_bytes(
            padding[:width], "big" if group.order == ">" else "little", signed=signed
        )
        # Some devices pad with 0, which is also a true voltage.
        invalid = mark if mark and layout.limits[0] <= mark <= layout.limits[1] else None
    channels = group.items(elements.CHANNELS)
    for number in range(len(layout.counts)):
        channel = channels[number] if number < len(channels) else DataSet(group.file, group.order)
        step = (channel.number(_SENSITIVITY) or 0) * (channel.number(_CORRECTION) or 1)
        baseline = -(channel.number(_BASELINE) or Fraction(0)) / step if step else 0
        bits = min(channel.integer(_BITS) or 32, 8 * width, 32)
        low = -(1 << bits - 1) if signed else 0
        high = min(low + (1 << bits) - 1, layout.limits[1])
        if invalid is not None and not low <= invalid <= high:
            low, high = layout.limits
        gain = float(1 / step) if step else 1.0
        if not 0 < abs(gain) < 1e300 or not -1e300 < baseline < 1e300:
            raise SourceError(f"{shown}: channel {number + 1} has an absurd scale; correct it")
        yield Signal(
            name=_channel_name(channel) or f"channel {number + 1}",
            rate=rate,
            segments=(Segment(0, layout.records, gain, float(baseline), invalid, low, high),),
            source=source,
            channel=number,
            unit=fields.unit_name(channel.inner_text(elements.UNITS, _CODE_VALUE)) if step else "",
            bits=bits,
            calibrated=bool(step),
            group=label,
        )


def _channel_name(channel: DataSet) -> str:
    code = re.fullmatch(
        r"(5\.6\.3-9-|2:)(\d{1,3})", channel.inner_text(elements.SOURCE, _CODE_VALUE)
    )
    if code and int(code[2]) in _LEADS:
        return _LEADS[int(code[2])]
    meaning = channel.inner_text(elements.SOURCE, _CODE_MEANING)
    return fields.lead_name(channel.text(_CHANNEL_LABEL) or meaning)


def _start_time(data: DataSet) -> dt.datetime | None:
    content = data.text(_CONTENT_DATE) + data.text(_CONTENT_TIME)
    return fields.stamp_of(data.text(_ACQUIRED)) or fields.stamp_of(content)


def _times(item: DataSet, groups: list[DataSet]) -> list[Fraction]:
    """Return the times of an annotation. Those in a derived group are on another clock."""
    number = item.integer(_REFERENCED) or 1
    if number > len(groups) or (number > 1 and groups[number - 1].text(_ORIGINALITY) == "DERIVED"):
        return []
    rate = groups[number - 1].number(_FREQUENCY)
    if rate and (positions := item.integers(_POSITIONS, "I")):
        return [max(position - 1, 0) / rate for position in positions]
    offsets = map(fields.number_of, item.text(_OFFSETS).split("\\"))
    return [offset for offset in offsets if offset is not None]
