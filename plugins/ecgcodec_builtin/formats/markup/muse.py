"""Resting ECGs exported by GE MUSE."""

import datetime as dt
import math
import zlib
from collections.abc import Callable
from fractions import Fraction

from ecgcodec.recording import Annotation, Kind, Notes, Patient, Segment, Signal
from ecgcodec.toolkit.templates.template import Cut
from ecgcodec_builtin.formats.markup import base64_runs
from ecgcodec_builtin.formats.markup.document import XmlFormat
from ecgcodec_builtin.formats.markup.findings import Findings
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of, years_of


class Muse(XmlFormat):
    def find_signals(self, root: Element, found: Findings) -> None:
        # Files put the median beats first, but most readers want the rhythm strip.
        for waveform in sorted(root.descendants("Waveform"), key=lambda w: _type(w) != "rhythm"):
            group = found.new_group(_type(waveform) or "waveform")
            exponent = int(min(max(waveform.number("SampleExponent") or 0, -9), 9))
            hertz = (waveform.number("SampleBase") or 0) * Fraction(10) ** exponent
            start, delay_ms = self.start_time(root), waveform.number("WaveformStartTime")
            if isinstance(start, dt.datetime) and (
                later := fields.later_by(start, (delay_ms or Fraction(0)) / 1000)
            ):
                found.starts[group] = later
            for lead in waveform.every("LeadData"):
                _add_lead(lead, group, fields.rate_of(hertz, found.shown), found)

    def start_time(self, root: Element) -> dt.datetime | dt.time | None:
        test = root.first("TestDemographics")
        clock = fields.integers_in(test.first("AcquisitionTime").text)
        day = _day(test.first("AcquisitionDate"))
        return fields.start_of(day, clock) if len(clock) <= 3 else None

    def find_patient(self, root: Element) -> Patient:
        person = root.first("PatientDemographics")
        return patient_of(
            id=person.first("PatientID").text,
            names=[person.first(f"Patient{part}Name").text for part in ("First", "Last")],
            sex=person.first("Gender").text,
            born=_day(person.first("DateofBirth")),
            age_years=years_of(person.first("PatientAge").text, person.first("AgeUnits").text),
            start=self.start_time(root),
        )

    def find_notes(self, root: Element, was_read: Callable[[Element], bool]) -> Notes:
        statements = root.every("Diagnosis/DiagnosisStatement/StmtText")
        times = (beat.number("Time") for beat in root.every("QRSTimesTypes/QRS"))
        beats = [Annotation(ms / 1000, "Q", annotator="qrs") for ms in times if ms is not None]
        if all(_type(w) == "median" for w in root.descendants("Waveform") if was_read(w)):
            beats = []  # Their times are those of the rhythm strip.
        return Notes([statement.text for statement in statements if statement.text], beats)


def _day(element: Element) -> dt.datetime | None:
    """Read a date that starts with its month, or with its year."""
    date = fields.integers_in(element.text)
    return fields.day_of(date if date[:1] > [31] else [*date[2:], *date[:2]])


def _type(waveform: Element) -> str:
    return waveform.first("WaveformType").text.lower()


def _first_position(lead: Element, rate: Fraction, shown: str, deviations: list[str]) -> Fraction:
    """Return where a lead starts, which it may state in milliseconds, in samples, or both."""
    by_time = (lead.number("LeadTimeOffset") or 0) * rate / 1000
    by_samples = lead.number("LeadOffsetFirstSample") or Fraction(0)
    if by_time and by_samples and abs(by_time - by_samples) >= 1:
        deviations.append(f"{shown} states two starts, of which its LeadTimeOffset is read")
    if 0 <= (by_time or by_samples) < fields.MAX_DELAY_SECONDS * rate:
        return by_time or by_samples
    deviations.append(f"{shown} has an absurd offset, which is not applied")
    return Fraction(0)


def _add_lead(lead: Element, group: str, rate: Fraction, found: Findings) -> None:
    name = fields.lead_name(lead.first("LeadID").text)
    width = lead.number("LeadSampleSize") or 2
    read = width in (1, 2, 4) and base64_runs.read_base64(
        found.file, lead.first("WaveFormData"), f"<i{width}"
    )
    if not read:
        found.deviations.append(
            f"{group} lead {name} holds no base64 samples, and is kept but not read"
        )
        return
    (cut,), frames = read.cuts, read.frames
    if lead.number("LeadSampleCountTotal") not in (None, frames):
        found.deviations.append(f"{group} lead {name} misstates its length of {frames} samples")
    if lead.number("FirstSampleBaseline"):
        found.deviations.append(f"{group} lead {name} is read without its FirstSampleBaseline")
    if lead.first("LeadOff").text.upper() in ("TRUE", "1"):
        found.deviations.append(f"{group} lead {name} is marked as off")
    position = _first_position(lead, rate, f"{group} lead {name}", found.deviations)
    step, low, high = lead.number("LeadAmplitudeUnitsPerBit"), -read.limit, read.limit - 1
    first, gain = math.floor(position), float(1 / step) if step else 1.0
    signal = Signal(
        name=name,
        rate=rate,
        segments=(Segment(first, frames, gain, 0, None, low, high, float(position % 1)),),
        source=read.source,
        unit=fields.unit_name(lead.first("LeadAmplitudeUnits").text or "uV") if step else "",
        bits=read.bits,
        calibrated=bool(step),
        kind=Kind.ECG,
        group=group,
    )
    cuts, stated = [cut], lead.first("LeadDataCRC32")
    if stated.text:
        crc = zlib.crc32(base64_runs.item_bytes(cut.run, [signal]))
        origin, content = stated.content(found.file)
        start = origin + content.read().find(stated.text.encode())
        if start >= origin and stated.text in (str(crc), str(crc - (crc >> 31 << 32))):
            run = {"kind": "crc32", "item": cut.run["item"], "tail": cut.run["tail"]}
            run["signed"] = stated.text.startswith("-")
            cuts.append(Cut(start, start + len(stated.text), run))
        else:
            found.deviations.append(f"{group} lead {name} fails its checksum")
    found.add(signal, *cuts)
