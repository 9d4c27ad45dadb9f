"""HL7 version 3 annotated ECGs."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from ecgcodec.recording import Annotation, Kind, Notes, Patient, Segment, Signal, unit_factor
from ecgcodec_builtin.formats.markup.digit_runs import read_digits
from ecgcodec_builtin.formats.markup.document import XmlFormat
from ecgcodec_builtin.formats.markup.findings import Findings
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of

_SECONDS = {"s": Fraction(1), "ms": Fraction(1, 10**3), "us": Fraction(1, 10**6)}
_GROUPS = {"REPRESENTATIVE_BEAT": "median"}
_WAVE = "MDC_ECG_WAVC_"


class Aecg(XmlFormat):
    def find_signals(self, root: Element, found: Findings) -> None:
        for series in _all_series(root):
            origin = _series_start(series)
            for leads in series.every("component/sequenceSet"):
                group = found.new_group(_group_name(series))
                found.starts.pop(group, None)
                found.starts |= {group: origin} if origin else {}
                clock = _clock(leads)
                period = _duration(clock.first("increment"))
                rate = fields.rate_of(1 / period if period else None, found.shown)
                head = _time(clock.first("head"), origin) or Fraction(0)
                if not 0 <= head < fields.MAX_DELAY_SECONDS:
                    found.deviations.append(f"{group} is read from 0 s, not from {float(head):g} s")
                    head = Fraction(0)
                for sequence in leads.every("component/sequence"):
                    if sequence.first("value") is not clock:
                        _add_lead(sequence, group, rate, head * rate, found)

    def start_time(self, root: Element) -> dt.datetime | None:
        stated = root.first("effectiveTime")
        stamps = (stated.first("low")["value"], stated.first("center")["value"], stated["value"])
        starts = [*map(_series_start, root.descendants("series")), *map(fields.stamp_of, stamps)]
        return next(filter(None, starts), None)

    def find_patient(self, root: Element) -> Patient:
        subject = next(root.descendants("trialSubject"), Element("", {}))
        person = subject.first("subjectDemographicPerson")
        name = person.first("name")
        return patient_of(
            id=subject.first("id")["extension"],
            names=[part.text for part in (name, *name.every("given"), *name.every("family"))],
            sex=person.first("administrativeGenderCode")["code"],
            born=fields.stamp_of(person.first("birthTime")["value"]),
            start=self.start_time(root),
        )

    def find_notes(self, root: Element, was_read: Callable[[Element], bool]) -> Notes:
        """A series' sets of leads share its clock, and the first has its annotations."""
        annotations: list[Annotation] = []
        groups: list[str] = []
        for series in _all_series(root):
            first, origin = len(groups), _series_start(series)
            for _ in filter(was_read, series.every("component/sequenceSet")):
                groups.append(fields.unique_name(_group_name(series), groups))
            if len(groups) > first:
                notes = series.every("subjectOf/annotationSet/component/annotation")
                events = (event for note in notes for event in _events(note, origin))
                annotations += (
                    [replace(e, group=groups[first]) for e in events] if first else events
                )
        comments = [text.text for text in root.every("pertainsTo/subjectFindingComment/text")]
        return Notes(comments, annotations)


def _all_series(root: Element) -> list[Element]:
    return [*root.descendants("series"), *root.descendants("derivedSeries")]


def _group_name(series: Element) -> str:
    code = series.first("code")["code"]
    return _GROUPS.get(code, code.lower()) or "waveform"


def _clock(leads: Element) -> Element:
    values = leads.every("component/sequence/value")
    return next((value for value in values if value.every("increment")), Element("", {}))


def _series_start(series: Element) -> dt.datetime | None:
    heads = (_clock(leads).first("head") for leads in series.every("component/sequenceSet"))
    stamps = [stamp for head in heads if (stamp := fields.stamp_of(head["value"]))]
    return min(stamps, default=fields.stamp_of(series.first("effectiveTime/low")["value"]))


def _duration(quantity: Element) -> Fraction | None:
    number, unit = fields.number_of(quantity["value"]), _SECONDS.get(quantity["unit"] or "s")
    return None if number is None or unit is None else number * unit


def _time(element: Element, origin: dt.datetime | None) -> Fraction | None:
    """Return an absolute or relative time as seconds into its series."""
    if element["unit"] or not (stamp := fields.stamp_of(element["value"])):
        return _duration(element)
    return fields.seconds_between(origin, stamp) if origin else None


def _add_lead(
    sequence: Element, group: str, rate: Fraction, start: Fraction, found: Findings
) -> None:
    code, value = sequence.first("code")["code"], sequence.first("value")
    name = fields.lead_name(code)
    if not (digits := read_digits(found.file, value.first("digits"))):
        found.deviations.append(f"{group} lead {name} lists no integers, and is kept but not read")
        return
    scale, origin = value.first("scale"), value.first("origin")
    step, offset = fields.number_of(scale["value"]), fields.number_of(origin["value"]) or 0
    factor = unit_factor(origin["unit"] or scale["unit"], scale["unit"])
    if offset and factor is None:
        found.deviations.append(f"{group} lead {name} has its origin and scale in unlike units")
        step = None
    gain = float(1 / step) if step else 1.0
    baseline = float(-offset / step) * (factor or 1) if step else 0.0
    first = math.floor(start)
    signal = Signal(
        name=name,
        rate=rate,
        segments=(Segment(first, digits.frames, gain, baseline, lag=float(start - first)),),
        source=digits.source,
        unit=fields.unit_name(scale["unit"]) if step else "",
        bits=digits.bits,
        calibrated=bool(step),
        kind=Kind.ECG if code.upper().startswith("MDC_ECG_LEAD") else Kind.UNKNOWN,
        group=group,
    )
    found.add(signal, *digits.cuts)


def _events(note: Element, origin: dt.datetime | None) -> Iterator[Annotation]:
    """Yield an annotation and those inside it, where they have a time."""
    inner = [event for n in note.every("component/annotation") for event in _events(n, origin)]
    text = note.first("value")["code"] or note.first("code")["code"]
    own = []
    for value in note.every("support/supportingROI/component/boundary/value"):
        low, high = _time(value.first("low"), origin), _time(value.first("high"), origin)
        if low is not None:
            duration = high - low if high is not None and high >= low else None
            own.append(Annotation(low, text=text, duration=duration))
        elif high is not None:
            own.append(Annotation(high, text=f"{text} end"))
        elif (time := _time(value, origin)) is not None:
            own.append(Annotation(time, text=text))
    if note.first("code")["code"] == "MDC_ECG_BEAT":
        label = "N" if text == "MDC_ECG_BEAT_NORMAL" else "Q"
        time = _beat_time(own, inner)
        own = [] if time is None else [Annotation(time, label, text)]
    yield from own
    yield from inner


def _beat_time(own: list[Annotation], waves: list[Annotation]) -> Fraction | None:
    """Return the best mark of a beat's QRS complex. A beat often has no time of its own."""

    def named(*names: str) -> list[Annotation]:
        return [wave for name in names for wave in waves if wave.text == _WAVE + name]

    if marks := named("RWAVE", "QRSWAVE") + own:
        return marks[0].time + (marks[0].duration or 0) / Fraction(2)
    # The QT interval starts with the QRS complex, but its middle lies in the ST segment.
    edges = named("QRSTWAVE", "QRSTUWAVE", "QWAVE", "QSWAVE", "SWAVE", "QRSWAVE end")
    return edges[0].time if edges else None
