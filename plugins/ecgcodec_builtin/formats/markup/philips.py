"""Resting ECGs in Philips' XML, versions 1.03 (Sierra) and 1.04."""

import datetime as dt
from collections.abc import Callable

from ecgcodec.recording import ArraySource, Notes, Patient
from ecgcodec_builtin.formats.markup.base64_runs import decode_base64, read_base64
from ecgcodec_builtin.formats.markup.digit_runs import read_digits
from ecgcodec_builtin.formats.markup.document import XmlFormat
from ecgcodec_builtin.formats.markup.findings import Findings, Group, Leads
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.markup.xli import read_xli
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.patients import patient_of, years_of

_STANDARD = "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6".split()  # noqa: SIM905
_MOST_LEADS = 64
# What fills a representative beat up to its stated duration.
_NO_SAMPLE = 32767


class Philips(XmlFormat):
    def find_signals(self, root: Element, found: Findings) -> None:
        stated = root.first("dataacquisition/signalcharacteristics")
        strip, beats = root.first("waveforms/parsedwaveforms"), root.first("waveforms/repbeats")
        hertz = fields.number_of(strip["samplespersecond"]) or stated.number("samplingrate")
        step = stated.number("resolution") or stated.number("signalresolution")
        if strip.tag:
            rhythm = found.group("rhythm", hertz, fields.number_of(strip["resolution"]) or step)
            names = _names(strip, stated, found.deviations)
            found.add_leads(rhythm, names, _read_strip(strip, names, rhythm, found))
        if fields.number_of(strip["signaloffset"]) or stated.number("signaloffset"):
            found.deviations.append("it is read without its signaloffset")
        # Version 1.03 states no rate or resolution for its beats.
        hertz = fields.number_of(beats["samplespersec"]) or hertz
        for beat in beats.every("repbeat"):
            step = fields.number_of(beats["resolution"])
            median = Group("median", fields.rate_of(hertz, found.shown), step, invalid=_NO_SAMPLE)
            waveform = next(iter(beat.every("waveform")), beat)
            leads = _read_uncompressed(found, waveform, beats["dataencoding"])
            found.add_leads(median, [beat["leadname"]], leads)

    def start_time(self, root: Element) -> dt.datetime | dt.time | None:
        taken = root.first("dataacquisition")
        clock = fields.integers_in(taken["time"])[:3]
        return fields.start_of(fields.day_of(fields.integers_in(taken["date"])[:3]), clock)

    def find_notes(self, root: Element, was_read: Callable[[Element], bool]) -> Notes:
        statements = root.every("interpretations/interpretation/statement/leftstatement")
        return Notes([statement.text for statement in statements if statement.text])

    def find_patient(self, root: Element) -> Patient:
        person = root.first("patient/generalpatientdata")
        ages = (years_of(age.text, age.tag) for age in person.first("age").children)
        return patient_of(
            id=person.first("patientid").text,
            names=[person.first(f"name/{part}name").text for part in ("first", "middle", "last")],
            sex=person.first("sex").text,
            born=fields.day_of(fields.integers_in(person.first("age/dateofbirth").text)[:3]),
            age_years=next((age for age in ages if age is not None), None),
            start=self.start_time(root),
        )


def _names(strip: Element, stated: Element, deviations: list[str]) -> list[str]:
    """Version 1.03 has no labels. A strip may hold more leads than are in use."""
    labels = [fields.lead_name(label) for label in strip["leadlabels"].split()]
    count = fields.number_of(strip["numberofleads"]) or len(labels)
    count = count or stated.number("numberchannelsallocated") or len(_STANDARD)
    kind = stated.first("acquisitiontype").text
    if not labels and (kind not in ("STD-12", "10-WIRE") or count < len(_STANDARD)):
        deviations.append(f"its leads of type {kind!r} have no labels, and are read as standard")
    labels = labels or _STANDARD
    numbers = range(int(min(max(count, 1), _MOST_LEADS)))
    return [labels[n] if n < len(labels) else f"ECG{n + 1}" for n in numbers]


def _read_strip(strip: Element, names: list[str], group: Group, found: Findings) -> Leads | None:
    frames = int((fields.number_of(strip["durationperchannel"]) or 0) * group.rate / 1000)
    method = strip["compression"] or strip["compressmethod"]
    encoding = strip["dataencoding"]
    if method in ("", "Uncompressed") or strip["compressflag"] == "False" or encoding == "Plain":
        words = (strip["bitspersample"] or strip["nbitspersample"] or "16") == "16"
        readable = frames > 0 and words and strip["signalsigned"] != "False"
        return _read_uncompressed(found, strip, encoding, len(names), frames) if readable else None
    if (method, encoding) != ("XLI", "Base64") or not (text := decode_base64(found.file, strip)):
        return None
    limbs = sum(names[:count] == _STANDARD[:count] for count in range(1, 7))
    if odd := set(names[limbs:]) & set(_STANDARD[2:6]):
        found.deviations.append(f"{', '.join(sorted(odd))} are out of order, and may be residuals")
    data, cut = text
    if not (read := read_xli(data, len(names), limbs)):
        return None
    samples, run = read
    if frames != samples.shape[1]:
        found.deviations.append(f"it misstates its length of {samples.shape[1]} samples")
    cuts = [cut._replace(run=cut.run | run)]
    return Leads(ArraySource(samples), len(samples), samples.shape[1], cuts, limit=1 << 15)


def _read_uncompressed(
    found: Findings, element: Element, encoding: str, leads: int = 1, frames: int = 0
) -> Leads | None:
    """The leads lie end to end. A single one needs no `frames`."""
    if encoding == "Plain":
        return read_digits(found.file, element, leads=leads, turn=frames, most=leads * frames)
    return read_base64(found.file, element, "<i2", leads, frames) if encoding == "Base64" else None
