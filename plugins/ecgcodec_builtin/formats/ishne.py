"""ISHNE Holter files (Badilini 1998; spec/formats/ishne.md)."""

import datetime as dt
import struct
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    Envelope,
    Folder,
    Kind,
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
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of

_FIXED_BYTES = 522
_RESERVED = slice(434, _FIXED_BYTES)
_LEAD_FAULT = -32768
# Codes 0 and 1 are an unknown and a generic bipolar lead.
_LEADS = dict(
    enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2)  # noqa: SIM905
)


class Ishne(Format):
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        head = file.read(0, _FIXED_BYTES)
        if len(head) < _FIXED_BYTES:
            raise SourceError(f"{shown}: ends inside its header; copy it again")
        checksum, note_bytes, stated, _, start = struct.unpack_from("<H4i", head, 8)
        (leads,), (hertz,) = _shorts(head, 156, 1), _shorts(head, 272, 1)
        if not 1 <= leads <= 12:
            raise SourceError(f"{shown}: byte 156 states {leads} leads, not 1 to 12; correct it")
        deviations = []
        if not _FIXED_BYTES <= start <= file.size:
            start = min(_FIXED_BYTES + max(note_bytes, 0), file.size)
            deviations.append(
                f"the offset of the samples is wrong, so they are read from byte {start}"
            )
        if checksum != fields.crc_ccitt(file.slice(10, start).chunks()):
            deviations.append("the header's checksum is wrong")
        frames, extra = divmod(file.size - start, 2 * leads)
        if stated not in (frames, frames * leads):
            deviations.append(
                f"the header states {stated} samples, but the file holds {frames} a lead"
            )
        if extra:
            deviations.append(f"{extra} bytes after the last whole frame are kept but not read")
        layout = Records("<i2", (1,) * leads, frames)
        source, rate = RecordSource(layout, file.slice(start)), Fraction(hertz)
        signals = []
        described = zip(_shorts(head, 158, leads), _shorts(head, 206, leads), strict=True)
        for lead, (code, nanovolts) in enumerate(described):
            if nanovolts <= 0:
                deviations.append(f"lead {lead + 1} has no resolution")
            gain = 1e6 / nanovolts if nanovolts > 0 else 1.0
            signals.append(
                Signal(
                    name=_LEADS.get(code, f"ECG{lead + 1}"),
                    rate=fields.rate_of(rate, shown),
                    segments=(Segment(0, frames, gain, 0, _LEAD_FAULT, *layout.limits),),
                    source=source,
                    channel=lead,
                    unit="mV" if nanovolts > 0 else "",
                    calibrated=nanovolts > 0,
                    kind=Kind.ECG,
                )
            )
        if deviations:
            warn(f"{shown}: {'; '.join(deviations)}")
        part = template.make_part(file, [template.cut_records(file, start, layout)])
        return Recording(
            signals,
            name=fields.stem_of(name),
            start_time=_start_time(head),
            envelope=Envelope((SourceFile(name, file),), (part,)),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        def add_notice(head: bytes) -> bytes:
            if not head[_RESERVED].strip(b"\0 "):
                note = fields.history_notice(recording.history, 87).ljust(88, b"\0")
                head = head[: _RESERVED.start] + note + head[_RESERVED.stop :]
            return head[:8] + struct.pack("<H", fields.crc_ccitt([head[10:]])) + head[10:]

        pieces = template.rebuild(recording, envelope)
        if not recording.history:
            return pieces
        with template.checked_envelope():
            header_bytes = int(template.split_layout(envelope)[0]["runs"][0]["skip"])
        return template.edit_head(pieces, header_bytes, add_notice)

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, template_bytes = template.split_layout(envelope)
            head = template_bytes.read(0, layout["runs"][0]["skip"])
        remarks = fields.text_of(head[_FIXED_BYTES:].partition(b"\0")[0]).splitlines()
        return Notes([*remarks, *fields.notices_in(head[_RESERVED])])

    def patient(self, envelope: Envelope) -> Patient:
        with template.checked_envelope():
            head = template.split_layout(envelope)[1].read(0, _FIXED_BYTES).ljust(_FIXED_BYTES)
        *texts, sex, day, month, year = struct.unpack_from("<40s40s20sh2x3h", head, 28)
        given, family, code = (fields.text_of(text.partition(b"\0")[0]) for text in texts)
        return patient_of(
            id=code,
            names=(given, family),
            sex={1: "M", 2: "F"}.get(sex, ""),
            born=fields.moment_of(year, month, day),
            start=_start_time(head),
        )


def _shorts(head: bytes, offset: int, count: int) -> tuple[int, ...]:
    return struct.unpack_from(f"<{count}h", head, offset)


def _start_time(head: bytes) -> dt.datetime | dt.time | None:
    (day, month, year), clock = _shorts(head, 138, 3), _shorts(head, 150, 3)
    return fields.start_of(fields.moment_of(year, month, day), clock)
