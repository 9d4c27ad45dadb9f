"""Resting and exercise ECGs exported by GE CardioSoft, as in UK Biobank."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ecgcodec.recording import Annotation, Notes, Patient
from ecgcodec_builtin.formats.markup.digit_runs import read_digits
from ecgcodec_builtin.formats.markup.document import XmlFormat
from ecgcodec_builtin.formats.markup.findings import Findings, Group
from ecgcodec_builtin.formats.markup.lines import unpadded
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of, years_of

_UNITS = {"": "uV", "uvperlsb": "uV", "mvperlsb": "mV"}


class CardioSoft(XmlFormat):
    def find_signals(self, root: Element, found: Findings) -> None:
        """An exercise test has many strips and medians, which share their parent's scale."""
        strips, medians = root.first("StripData"), root.first("MedianData")
        resting = root.first("RestingECGMeasurements/MedianSamples")
        sets = [("rhythm", strips, strips), ("median", resting, resting)]
        sets += [("full disclosure", whole, whole) for whole in root.every("FullDisclosure")]
        sets += [("rhythm", strip, strips) for strip in strips.every("Strip")]
        sets += [("median", median, medians) for median in medians.every("Median")]
        start = self.start_time(root)
        for name, leads, scale in sets:
            waveforms, listed = leads.every("WaveformData"), _list_in(leads, found)
            if not (waveforms or listed):
                continue
            step = scale.first("Resolution")
            unit = _UNITS.get(step["units"].lower(), step["units"])
            group = found.group(name, scale.number("SampleRate"), fields.number_of(step.text), unit)
            if isinstance(start, dt.datetime):
                found.starts[group.name] = fields.later_by(start, _delay(leads)) or start
            if listed:
                _add_full_disclosure(leads, listed, group, found)
            for waveform in waveforms:
                digits = read_digits(found.file, waveform, separator=b",")
                stated = leads.number("ChannelSampleCountTotal")
                found.add_leads(group, [waveform["lead"]], digits, stated)

    def start_time(self, root: Element) -> dt.datetime | dt.time | None:
        taken = root.first("ObservationDateTime")
        return fields.start_of(_day(taken), _integers(taken, "Hour", "Minute", "Second"))

    def find_notes(self, root: Element, was_read: Callable[[Element], bool]) -> Notes:
        lines = root.every("Interpretation/Diagnosis/DiagnosisText")
        results = root.first("StripData/ArrhythmiaResults")
        times = (fields.number_of(time.text) for time in results.every("Time"))
        beats = [
            Annotation(ms / 1000, "Q", kind.text, annotator="qrs")
            for ms, kind in zip(times, results.every("BeatClass"), strict=False)
            if ms is not None
        ]
        has_strip = root.every("StripData/WaveformData") and was_read(root.first("StripData"))
        return Notes([line.text for line in lines if line.text], beats if has_strip else [])

    def find_patient(self, root: Element) -> Patient:
        person = root.first("PatientInfo")
        return patient_of(
            id=person.first("PID").text,
            names=[person.first(f"Name/{part}Name").text for part in ("Given", "Family")],
            sex=person.first("Gender").text,
            born=_day(person.first("BirthDateTime")),
            age_years=years_of(person.first("Age").text, person.first("Age")["units"]),
            start=self.start_time(root),
        )


def _list_in(leads: Element, found: Findings) -> Element | None:
    """Return the samples of a full disclosure, without the count that follows them."""
    data = leads.first("FullDisclosureData")
    data = replace(data, stop=data.children[0].start) if data.children else data
    return data if unpadded(found.file, data)[1].size else None


def _add_full_disclosure(leads: Element, listed: Element, group: Group, found: Findings) -> None:
    """A line is one second of one lead, and the leads take turns."""
    names, second = leads.first("LeadOrder").text.split(","), max(round(group.rate), 1)
    read = read_digits(found.file, listed, separator=b",", leads=len(names), turn=second)
    if read and len(names) > 1 and read.cuts[0].run["lines"][0][0] != second:
        found.deviations.append(f"{group.name} is not in lines of a second, so its leads may mix")
    stated = listed.number("SampleCountTotal")
    found.add_leads(group, names, read, stated and stated / len(names))


def _delay(leads: Element) -> Fraction | int:
    time = leads.first("StartTime") if leads.every("StartTime") else leads.first("Time")
    return 60 * (time.number("Minute") or 0) + (time.number("Second") or 0)


def _integers(element: Element, *tags: str) -> list[int]:
    numbers = (element.number(tag) for tag in tags)
    return [-1 if number is None else int(number) for number in numbers]


def _day(element: Element) -> dt.datetime | None:
    return fields.day_of(_integers(element, "Year", "Month", "Day"))
