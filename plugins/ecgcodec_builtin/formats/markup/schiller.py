"""ECGs exported by Schiller SEMA."""

import datetime as dt
import re
from collections.abc import Callable

from ecgcodec.recording import Notes, Patient
from ecgcodec_builtin.formats.markup.digit_runs import read_digits
from ecgcodec_builtin.formats.markup.document import XmlFormat
from ecgcodec_builtin.formats.markup.findings import Findings
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of

_GROUPS = {"ECG_RHYTHMS": "rhythm", "ECG_AVERAGES": "median"}
_UNITS = {"UV": "uV", "MV": "mV"}
_CLOCK = re.compile(r"(\d\d):?(\d\d):?(\d\d)\.?(\d{3})?", re.A)


class Schiller(XmlFormat):
    def find_signals(self, root: Element, found: Findings) -> None:
        if any(event.number("offset") for event in root.every("eventdata/event")):
            found.deviations.append("the offsets of its events are not applied")
        sets = root.every("eventdata/event/wavedata")
        for waves in sorted(sets, key=lambda waves: _name(waves) != "rhythm"):
            if not (channels := waves.every("channel")):
                continue
            rate, scale = waves.first("resolution/samplerate"), waves.first("resolution/yres")
            # A rate of 500 Hz is written as the value 500 with the exponent 1.
            if rate.number("exponent") not in (None, 0, 1):
                found.deviations.append(f"{_name(waves)} is read without its rate's exponent")
            unit = scale.first("units").text
            unit = _UNITS.get(unit.upper(), unit)
            group = found.group(
                _name(waves), rate.number("value"), scale.number("unitperbit"), unit
            )
            for channel in channels:
                digits = read_digits(found.file, channel.first("data"), separator=b",")
                names = [channel.first("name").text]
                found.add_leads(group, names, digits, channel.number("samplecount"))

    def start_time(self, root: Element) -> dt.datetime | dt.time | None:
        taken = root.first("examdescript/startdatetime")
        if not (clock := _CLOCK.fullmatch(taken.first("time").text)):
            return None
        *whole, milliseconds = map(int, clock.groups("0"))
        return fields.start_of(_day(taken.first("date")), [*whole, 1000 * milliseconds])

    def find_notes(self, root: Element, was_read: Callable[[Element], bool]) -> Notes:
        texts = root.every("eventdata/event/textdata")
        findings = (t.first("textdata") for t in texts if t.first("type").text == "INTERPRETATION")
        lines = (line.strip() for finding in findings for line in finding.text.splitlines())
        return Notes(list(filter(None, lines)))

    def find_patient(self, root: Element) -> Patient:
        person = root.first("patdata")
        return patient_of(
            id=person.first("id").text,
            names=[person.first(f"{part}name").text for part in ("first", "last")],
            sex=person.first("gender").text,
            born=_day(person.first("birthdate")),
            start=self.start_time(root),
        )


def _name(waves: Element) -> str:
    kind = waves.first("type").text
    return _GROUPS.get(kind.upper(), kind.lower()) or "waveform"


def _day(element: Element) -> dt.datetime | None:
    return fields.stamp_of(element.text.replace("-", ""))
