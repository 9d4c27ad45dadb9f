"""The SCP-ECG format plugin."""

import datetime as dt
import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from ecgcodec.errors import warn
from ecgcodec.recording import (
    Annotation,
    BytesBlob,
    Envelope,
    Folder,
    Notes,
    Patient,
    Recording,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec_builtin.formats.scp import coding, heal_force, huffman
from ecgcodec_builtin.formats.scp.leads import Layout, LeadReader
from ecgcodec_builtin.formats.scp.rewrite import changed_sections
from ecgcodec_builtin.formats.scp.sections import (
    MEASUREMENTS,
    PATIENT,
    STATEMENTS,
    Sections,
    assemble,
    pack_tags,
)
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of, years_of

# The tags of section 1.
_FAMILY, _GIVEN, _ID, _SECOND_FAMILY, _AGE, _BORN = range(6)
_SEX, _DAY, _CLOCK, _FREE_TEXT = 8, 25, 26, 30
_AGE_UNITS = {1: "years", 2: "months", 3: "weeks", 4: "days", 5: "hours"}
_NOTICE_BYTES = 79
# Section 7 has values from here up for a point that was not found.
_NOT_MEASURED = 19999


class Scp(Format):
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file = folder.open(name)
        sections, extra = Sections(file), {}
        if not heal_force.is_prince(sections):
            sections.check_crcs()
        if heal_force.is_heal_force(sections):
            signals, cuts = heal_force.read_leads(sections)
        else:
            reader = LeadReader(layout := Layout(sections))
            signals, cuts, extra = reader.signals, reader.cuts, {"tables": layout.tables.hex()}
        if sections.deviations:
            warn(f"{folder.describe(name)}: {'; '.join(dict.fromkeys(sections.deviations))}")
        envelope = Envelope((SourceFile(name, file),), (template.make_part(file, cuts, **extra),))
        return Recording(signals, start_time=_start_time(sections), envelope=envelope)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        with template.checked_envelope():
            if recording.history:
                return [_changed_file(recording, envelope)]
            return _same_file(recording, envelope)

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            sections = Sections(template.without_samples(envelope))
            texts = (text for tag, text in sections.tags() if tag == _FREE_TEXT)
            notices = [notice for text in texts for notice in fields.notices_in(text)]
            if heal_force.is_heal_force(sections):
                run = template.split_layout(envelope)[0]["runs"][0]
                return Notes(notices, heal_force.beats(sections, run))
            return Notes([*_statements(sections), *notices], list(_events(Layout(sections))))

    def patient(self, envelope: Envelope) -> Patient:
        sections = Sections(template.without_samples(envelope))
        tags = dict(sections.tags())
        family, given, code, second = (_text(tags.get(tag, b"")) for tag in range(_AGE))
        age, unit = struct.unpack_from("<HB", tags.get(_AGE, b"") + bytes(3))
        return patient_of(
            id=code,
            names=(given, family, second),
            sex={b"\1": "M", b"\2": "F"}.get(tags.get(_SEX, b"")[:1], ""),
            born=_day(sections, tags.get(_BORN, b"")),
            age_years=years_of(str(age), _AGE_UNITS[unit]) if age and unit in _AGE_UNITS else None,
            start=_start_time(sections),
        )


def _same_file(recording: Recording, envelope: Envelope) -> Iterator[bytes]:
    tables = huffman.read_tables(
        bytes.fromhex(template.split_layout(envelope)[0].get("tables", ""))
    )
    writers: dict[str, template.Writer] = {
        "lead": lambda run, signals: [coding.write_lead(run, signals, tables)],
        "flagged": heal_force.write_flagged,
    }
    return template.rebuild(recording, envelope, writers)


def _changed_file(recording: Recording, envelope: Envelope) -> bytes:
    sections, changed = Sections(template.without_samples(envelope)), {}
    if not heal_force.is_heal_force(sections):
        changed = changed_sections(sections, recording.signals)
    else:
        sections = Sections(BytesBlob(b"".join(_same_file(recording, envelope))))
        if heal_force.is_prince(sections):
            return heal_force.with_prince_crcs(sections)
    notice = fields.history_notice(recording.history, _NOTICE_BYTES) + b"\0"
    changed[PATIENT] = pack_tags([*sections.tags(), (_FREE_TEXT, notice)])
    return assemble(sections, changed)


def _text(field: bytes) -> str:
    return fields.text_of(field.partition(b"\0")[0])


def _day(sections: Sections, field: bytes) -> dt.datetime | None:
    layout = ">HBB" if heal_force.is_prince(sections) else "<HBB"
    return fields.moment_of(*struct.unpack_from(layout, field + bytes(4)))


def _start_time(sections: Sections) -> dt.datetime | dt.time | None:
    tags = dict(sections.tags())
    day, clock = _day(sections, tags.get(_DAY, b"")), tags.get(_CLOCK, b"")[:3]
    if not clock or not (of_day := fields.moment_of(2000, 1, 1, *clock)):
        return None
    return dt.datetime.combine(day, of_day.time()) if day else of_day.time()


def _statements(sections: Sections) -> Iterator[str]:
    """Section 8 has a status, a date and a time, a count, and then numbered texts."""
    body, at = sections.body(STATEMENTS), 9
    for _ in range(int.from_bytes(body[8:9])):
        start, at = at + 3, at + 3 + int.from_bytes(body[at + 1 : at + 3], "little")
        if text := _text(body[start:at]):
            yield text


def _events(layout: Layout) -> Iterator[Annotation]:
    """Yield the beats of the rhythm, then the fiducial point and waves of the median beat."""
    for kind, _, fiducial, _ in layout.beats.zones:
        if fiducial >= layout.origin:
            time = (fiducial - layout.origin) / layout.rate
            yield Annotation(time, "Q", annotator="qrs", subtype=kind)
    if not layout.median:
        return
    if layout.beats.fiducial:
        time = Fraction((layout.beats.fiducial - 1) * layout.median.interval_us, 10**6)
        yield Annotation(time, "Q", annotator="qrs", group="median")
    body = layout.sections.body(MEASUREMENTS)
    if len(body) >= 16 and body[0]:
        names = ("P onset", "P offset", "QRS onset", "QRS offset", "T offset")
        for name, ms in zip(names, struct.unpack_from("<5H", body, 6), strict=True):
            if 0 < ms < _NOT_MEASURED:
                yield Annotation(Fraction(ms, 1000), text=name, group="median")
