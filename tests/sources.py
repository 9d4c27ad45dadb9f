"""Small synthetic source files, written without ecgcodec's help.

`SAMPLES` maps each format's name to a function that writes one into a folder and returns its path.
Only an array needs an option to be read: `OPTIONS` has it.
"""

import base64
import binascii
import io
import struct
import textwrap
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from device_files import TWO_TABLES, atc_bytes, scp_bodies, scp_file

EIGHT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")


def waves(frames, leads=2, seed=0):
    """Return (frames, leads) spikes and ripple, the same with every version of numpy."""
    time = np.arange(frames)[:, None] + 13 * seed
    lead = np.arange(leads)[None, :]
    spikes = np.maximum(0, 8 - np.abs(time % 200 - 60)) * (40 + 9 * lead)
    ripple = np.abs(time % 90 - 45) - 30 + (time * time * 7 + lead * 31 + time * lead) % 5
    return (spikes + ripple).astype(np.int16)


def edf_bytes(
    signals,
    records,
    *,
    duration="1",
    lists=None,
    kind="",
    width=2,
    limits=("-5", "5", "-2048", "2047"),
    pad=str.ljust,
    stated=None,
):
    """`signals` are (label, samples) pairs. `lists` has each record's annotation bytes."""
    tables = [np.asarray(samples, "<i4").reshape(records, -1, 1) for _, samples in signals]
    tables = [table.view(np.uint8)[..., :width].reshape(records, -1) for table in tables]
    slots = [(label, "", "mV", *limits, "") for label, _ in signals]
    if lists is not None:
        size = -(-max(map(len, lists)) // width) * width
        joined = b"".join(entry.ljust(size, b"\0") for entry in lists)
        tables.append(np.frombuffer(joined, np.uint8).reshape(records, -1))
        label = "EDF Annotations" if width == 2 else "BDF Annotations"
        slots.append((label, "", "", "-1", "1", "-32768", "32767", ""))
    slots = [(*s, str(t.shape[1] // width), "") for s, t in zip(slots, tables, strict=True)]
    header = "0       " if width == 2 else "\xffBIOSEMI"
    header += "P1 F 02-MAY-1951 Jane_Doe".ljust(80) + "Startdate 02-MAR-2021 X X X".ljust(80)
    header += "02.03.2110.20.30" + pad(str(256 * (len(slots) + 1)), 8) + kind.ljust(44)
    header += pad(str(records if stated is None else stated), 8) + pad(duration, 8)
    header += pad(str(len(slots)), 4)
    for field, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        header += "".join(pad(slot[field], size) for slot in slots)
    return header.encode("latin-1") + np.hstack(tables).tobytes()


def edf(folder):
    """EDF+D with two rates, a gap of 2.5 s and an annotation."""
    signals = [("ECG II", waves(1000, 1)), ("Resp", waves(40, 1, seed=1))]
    lists = [b"+%b\x14\x14\0" % onset for onset in (b"0", b"1", b"4.5", b"5.5")]
    lists[2] += b"+4.75\x150.5\x14cough\x14\0"
    return _write(folder / "sample.edf", edf_bytes(signals, 4, lists=lists, kind="EDF+D"))


def dicom_element(tag, form, value, *, order="<", explicit=True, undefined=False):
    """A sequence's value is a list of data sets, each a list of (tag, form, value)."""
    style = {"order": order, "explicit": explicit, "undefined": undefined}

    def delimited(start, body, end):
        if not undefined:
            return start + struct.pack(f"{order}I", len(body)) + body
        return start + b"\xff" * 4 + body + struct.pack(f"{order}HHI", 0xFFFE, end, 0)

    head = struct.pack(f"{order}HH", tag >> 16, tag & 0xFFFF)
    if form == "SQ":
        sets = (b"".join(dicom_element(*element, **style) for element in item) for item in value)
        item = struct.pack(f"{order}HH", 0xFFFE, 0xE000)
        body = b"".join(delimited(item, data, 0xE00D) for data in sets)
        return delimited(head + b"SQ\0\0" * explicit, body, 0xE0DD)
    if form in ("US", "UL"):
        value = np.array(value, f"{order}u{2 if form == 'US' else 4}").tobytes()
    elif isinstance(value, np.ndarray):
        value = value.astype(value.dtype.newbyteorder(order)).tobytes()
    elif isinstance(value, str):
        value = value.encode() + (b"\0" if form == "UI" else b" ") * (len(value) % 2)
    if not explicit or form in ("OB", "OW"):
        return (
            head
            + (form.encode() + b"\0\0") * explicit
            + struct.pack(f"{order}I", len(value))
            + value
        )
    return head + form.encode() + struct.pack(f"{order}H", len(value)) + value


def dicom_group(samples, label="RHYTHM", originality="ORIGINAL", padding=None, extra=(), last=()):
    """`extra` elements go into the group, and `last` ones into its last channel."""

    def code(value, meaning):
        return [[(0x00080100, "SH", value), (0x00080104, "LO", meaning)]]

    channels = [
        [
            (0x003A0208, "SQ", code(f"5.6.3-9-{number}", f"Lead {name}")),
            (0x003A0210, "DS", "2.5"),
            (0x003A0211, "SQ", code("uV", "microvolt")),
            (0x003A0212, "DS", "1.25"),
            (0x003A0213, "DS", "-10"),
            (0x003A021A, "US", 16),
        ]
        for number, name in enumerate(EIGHT_LEADS[: samples.shape[1]], 1)
    ]
    channels[-1] = [e for _, e in sorted({e[0]: e for e in [*channels[-1], *last]}.items())]
    return [
        *extra,
        (0x003A0004, "CS", originality),
        (0x003A0005, "US", samples.shape[1]),
        (0x003A0010, "UL", len(samples)),
        (0x003A001A, "DS", "250"),
        *([(0x003A0020, "SH", label)] if label else []),
        (0x003A0200, "SQ", channels),
        (0x54001004, "US", 16),
        (0x54001006, "CS", "SS"),
        *([] if padding is None else [(0x5400100A, "OW", np.array([padding], np.int16))]),
        (0x54001010, "OW", samples),
    ]


def dicom_bytes(groups, syntax="1.2.840.10008.1.2.1", undefined=False, notes=None, charset=None):
    style = {"order": ">" if syntax.endswith(".2.2") else "<", "undefined": undefined}
    style["explicit"] = syntax != "1.2.840.10008.1.2"
    note = [(0x0040A0B0, "US", [1, 0]), (0x0040A132, "UL", 61), (0x00700006, "ST", "R peak")]
    elements = [
        *([(0x00080005, "CS", charset)] if charset else []),
        (0x00080016, "UI", "1.2.840.10008.5.1.4.1.1.9.1.1"),
        (0x0008002A, "DT", "20210302102030.5"),
        (0x00090010, "LO", "SYNTHETIC"),
        (0x00091001, "OB", b"private!"),
        (0x00100010, "PN", "Doe^Jane"),
        (0x0040B020, "SQ", [note] if notes is None else notes),
        (0x54000100, "SQ", groups),
    ]
    body = b"".join(dicom_element(*element, **style) for element in elements)
    if syntax.endswith(".99"):
        body = zlib.compress(body, wbits=-15)
    meta = dicom_element(0x00020010, "UI", syntax)
    return bytes(128) + b"DICM" + dicom_element(0x00020000, "UL", len(meta)) + meta + body


def dicom(folder):
    """A rhythm strip and a median beat."""
    groups = [dicom_group(waves(1000)), dicom_group(waves(150, seed=1), "MEDIAN", "DERIVED")]
    return _write(folder / "sample.dcm", dicom_bytes(groups))


def muse_text(rhythm, median, wrap=76, newline="\n"):
    def waveform(kind, samples):
        leads = ""
        for name, lead in zip(EIGHT_LEADS, samples.T, strict=True):
            raw = lead.astype("<i2").tobytes()
            lines = newline.join(textwrap.wrap(base64.b64encode(raw).decode(), wrap))
            leads += (
                f"<LeadData><LeadSampleCountTotal>{len(lead)}</LeadSampleCountTotal>"
                "<LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>"
                f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID>"
                f"<LeadDataCRC32>{zlib.crc32(raw)}</LeadDataCRC32>\n"
                f"<WaveFormData>{newline}{lines}{newline}  </WaveFormData></LeadData>\n"
            )
        return (
            f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>250</SampleBase>"
            f"<SampleExponent>0</SampleExponent>\n{leads}</Waveform>\n"
        )

    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        "<RestingECG><PatientDemographics><PatientLastName>Doe</PatientLastName>"
        "</PatientDemographics>\n<TestDemographics><AcquisitionTime>10:20:30</AcquisitionTime>"
        "<AcquisitionDate>03-02-2021</AcquisitionDate></TestDemographics>\n<Diagnosis>"
        "<DiagnosisStatement><StmtText>Régulier</StmtText></DiagnosisStatement></Diagnosis>\n"
        "<QRSTimesTypes><QRS><Time>240</Time></QRS></QRSTimesTypes>\n"
        f"{waveform('Median', median)}{waveform('Rhythm', rhythm)}</RestingECG>\n"
    )


def muse(folder):
    """Eight leads of rhythm and of median beats."""
    text = muse_text(waves(600, 8), waves(120, 8, seed=1))
    return _write(folder / "sample_muse.xml", text.encode("latin-1"))


def aecg_text(digits):
    """`digits` has the text of each lead's list."""
    leads = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value>'
        '<origin value="0.01" unit="mV"/><scale value="2.5" unit="uV"/>\n'
        f"<digits>{text}</digits></value></sequence></component>\n"
        for name, text in zip(("II", "AVR", "V1"), digits, strict=False)
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3">\n'
        '<component><series><code code="RHYTHM"/><component><sequenceSet><component><sequence>'
        '<code code="TIME_ABSOLUTE"/><value><head value="20210302102030.000"/>'
        f'<increment value="0.004" unit="s"/></value></sequence></component>\n{leads}'
        "</sequenceSet></component><subjectOf><annotationSet><component><annotation>"
        '<code code="MDC_ECG_BEAT"/><value code="MDC_ECG_BEAT_NORMAL"/><support><supportingROI>'
        '<component><boundary><value value="20210302102030.240"/></boundary></component>'
        "</supportingROI></support></annotation></component></annotationSet></subjectOf>"
        "</series></component></AnnotatedECG>\n"
    )


def aecg(folder):
    """One lead on a single line, and one filled to a margin."""
    first, second = (" ".join(map(str, lead)) for lead in waves(1000).T)
    text = aecg_text([first, "\n    ".join(textwrap.wrap(second, 70))])
    return _write(folder / "sample_aecg.xml", text.encode())


TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", *EIGHT_LEADS[2:])


def xli_chunk(lead, end=None):
    """`end` has the bits after the last code. Devices write 1023, then a 0 up to a byte's end."""
    lead = [int(value) for value in lead]
    errors = [2 * y - x - z for x, y, z in zip(lead, lead[1:], lead[2:], strict=False)]
    words = [word % 65536 for word in (*lead[:2], *(error + 64 for error in errors[1:]), 0)]
    table, codes, string = {bytes([byte]): byte for byte in range(256)}, [], b""
    for byte in [word >> 8 for word in words] + [word & 255 for word in words]:
        if (longer := string + bytes([byte])) not in table:
            codes.append(table[string])
            if len(table) < 1023:
                table[longer] = len(table)
            longer = bytes([byte])
        string = longer
    bits = "".join(f"{code:010b}" for code in (*codes, table[string]))
    bits += "1" * 10 + "0" * 10 if end is None else end + "0" * 7
    body = int(bits[: len(bits) // 8 * 8], 2).to_bytes(len(bits) // 8, "big")
    return struct.pack("<IhH", len(body), 1, errors[0] % 65536) + body


def xli_bytes(samples, spare=1, end=None):
    """Limb leads become residuals, and `spare` leads that are not in use follow."""
    one, two, three, right, left, foot, *others = samples.T.astype(int)
    residuals = [two - one - three, -((one + two) // 2) - right]
    residuals += [(one - three) // 2 - left, (two + three) // 2 - foot]
    return b"".join(
        xli_chunk(lead, end) for lead in (one, two, *residuals, *others, *[0 * one] * spare)
    )


def base64_lines(data):
    return base64.encodebytes(data).decode().strip().replace("\n", "\r\n")


def philips_text(rhythm, median, version="1.04", form=None, strip=None):
    """`form` and `strip` replace the strip's attributes of encoding and its text."""
    new = version != "1.03"
    beats = ""
    for name, lead in zip(TWELVE_LEADS, median.T, strict=False):
        data = base64_lines(lead.astype("<i2").tobytes())
        data = f'<qtint>380</qtint><waveform duration="120">{data}</waveform>' if new else data
        beats += f'<repbeat leadname="{name}" duration="120">{data}</repbeat>\r\n'
    method = 'compression="XLI"' if new else 'compressflag="True" compressmethod="XLI"'
    labels = f'numberofleads="12" leadlabels="{" ".join(TWELVE_LEADS)}" resolution="5"' * new
    step = "resolution" if new else "signalresolution"
    form = form or f'dataencoding="Base64" {method}'
    scale = 'samplespersec="1000" resolution="2.5"' * new
    return (
        '<?xml version="1.0" encoding="utf-16"?>\r\n<restingecgdata xmlns="urn:synthetic">'
        f"<documentinfo><documenttype>{'PhilipsECG' if new else 'SierraECG'}</documenttype>"
        f"<documentversion>{version}</documentversion></documentinfo>\r\n"
        '<dataacquisition date="2021-03-02" time="10:20:30"><signalcharacteristics>'
        f"<samplingrate>250</samplingrate><{step}>5</{step}><acquisitiontype>STD-12"
        "</acquisitiontype><numberchannelsallocated>12</numberchannelsallocated>"
        "</signalcharacteristics></dataacquisition>\r\n<patient><generalpatientdata><patientid>P1"
        "</patientid><name><lastname>Doe</lastname><firstname>Jane</firstname></name>"
        '<age defaultage="50"><dateofbirth>1951-05-02</dateofbirth></age><sex>Female</sex>'
        "</generalpatientdata></patient>\r\n<interpretations><interpretation><statement>"
        "<leftstatement>Régulier</leftstatement></statement></interpretation></interpretations>"
        f'<waveforms><parsedwaveforms {form} {labels} durationperchannel="{4 * len(rhythm)}">'
        f"{strip or base64_lines(xli_bytes(rhythm))}</parsedwaveforms>\r\n"
        f'<repbeats dataencoding="Base64" {scale}>{beats}</repbeats></waveforms></restingecgdata>'
    )


def philips(folder):
    """Version 1.04 in UTF-16. The strip fills LZW's table, and the beats end in padding."""
    median = waves(120, 3, seed=1)
    median[100:] = 32767
    rhythm = waves(600, 12)
    rhythm[:, 11] += (np.arange(600) ** 3 % 1009).astype(np.int16)
    return _write(folder / "sample_philips.xml", philips_text(rhythm, median).encode("utf-16"))


def comma_lines(values, count, gap=",\r\n\t\t"):
    tokens = [str(value) for value in values]
    return gap.join(",".join(tokens[at : at + count]) for at in range(0, len(tokens), count))


CARDIOSOFT_SCALE = (
    '<SampleRate units="Hz">250</SampleRate><Resolution units="uVperLsb">5</Resolution>\r\n'
)


def cardiosoft_leads(samples):
    return f"<ChannelSampleCountTotal>{len(samples)}</ChannelSampleCountTotal>" + "".join(
        f'<WaveformData lead="{name}">\t\t{comma_lines(lead, 300)}</WaveformData>\r\n'
        for name, lead in zip(TWELVE_LEADS, samples.T, strict=False)
    )


def cardiosoft_full_disclosure(samples, more=""):
    """`more` follows the whole seconds."""
    leads = samples.shape[1]
    seconds = comma_lines(samples.reshape(-1, 250, leads).swapaxes(1, 2).ravel(), 250, ",\r\n")
    return (
        "<FullDisclosure><StartTime><Minute>1</Minute><Second>2.5</Second></StartTime>"
        f"{CARDIOSOFT_SCALE}<LeadOrder>{','.join(TWELVE_LEADS[:leads])}</LeadOrder>"
        f"<FullDisclosureData>\r\n{seconds},\r\n{more}\t<SampleCountTotal>"
        f"{samples.size + more.count(',')}</SampleCountTotal></FullDisclosureData></FullDisclosure>"
    )


def cardiosoft_text(body):
    return (
        '<?xml version="1.0" encoding="ISO8859-1" ?>\r\n<CardiologyXML><ObservationDateTime>'
        "<Hour>10</Hour><Minute>20</Minute><Second>30</Second><Day>2</Day><Month>3</Month>"
        "<Year>2021</Year></ObservationDateTime>\r\n<PatientInfo><PID>P1</PID><Name><FamilyName>Doe"
        "</FamilyName><GivenName>Jane</GivenName></Name><BirthDateTime><Day>2</Day><Month>5</Month>"
        "<Year>1951</Year></BirthDateTime><Gender>FEMALE</Gender></PatientInfo><Interpretation>"
        "<Diagnosis><DiagnosisText>Régulier</DiagnosisText></Diagnosis></Interpretation>\r\n"
        f"{body}</CardiologyXML>\r\n"
    )


def cardiosoft(folder):
    """A resting ECG: median beats, a strip with one beat's time, and a full disclosure."""
    body = (
        f"<RestingECGMeasurements><MedianSamples>{CARDIOSOFT_SCALE}"
        f"{cardiosoft_leads(waves(120, 3, seed=1))}</MedianSamples></RestingECGMeasurements>"
        f"<StripData>{CARDIOSOFT_SCALE}{cardiosoft_leads(waves(700, 3))}<ArrhythmiaResults>"
        '<Time units="ms">240</Time><BeatClass>dominant</BeatClass></ArrhythmiaResults></StripData>'
        f"{cardiosoft_full_disclosure(waves(750, 3, seed=2))}"
    )
    return _write(folder / "sample_cardiosoft.xml", cardiosoft_text(body).encode("latin-1"))


def schiller(folder):
    """Average beats, then the rhythm, each lead on one line."""

    def wavedata(kind, samples):
        channels = "".join(
            f"<channel><name>{name}</name><data>{comma_lines(lead, len(lead))}</data><datastype>"
            f"COMMASEPARATE</datastype><samplecount>{len(lead)}</samplecount></channel>\r\n"
            for name, lead in zip(("I", "II", "AVR"), samples.T, strict=True)
        )
        return (
            f"<wavedata><type>{kind}</type><resolution><samplerate><exponent>1</exponent><value>250"
            "</value></samplerate><yres><unitperbit>5.0</unitperbit><units>UV</units></yres>"
            f"</resolution>\r\n{channels}</wavedata>"
        )

    root = "com.xiriuz.sema.xml.schillerEDI.SchillerEDI"
    text = (
        f'<?xml version="1.0" encoding="UTF-8"?>\r\n<{root}><patdata><id>P1</id><lastname>Doe'
        "</lastname><firstname>Jane</firstname><birthdate>19510502</birthdate><gender>FEMALE"
        "</gender></patdata><examdescript><startdatetime><date>20210302</date><time>102030000"
        "</time></startdatetime></examdescript><eventdata><event><offset>0</offset>"
        f"{wavedata('ECG_AVERAGES', waves(120, 3, seed=1))}{wavedata('ECG_RHYTHMS', waves(700, 3))}"
        "<textdata><type>INTERPRETATION</type><textdata>Régulier</textdata></textdata></event>"
        f"</eventdata></{root}>"
    )
    return _write(folder / "sample_schiller.xml", text.encode("utf-8-sig"))


def philips_variants():
    """Other forms of a Philips strip, by name. Each holds `waves(50, 12)`."""
    rhythm, median = waves(50, 12), waves(20, 2, seed=1)
    listed = [*rhythm.T.ravel(), *[0] * 50]
    forms = {
        "1.03": {"version": "1.03"},
        "no-end-code": {"strip": base64_lines(xli_bytes(rhythm, spare=0, end=""))},
        "uncompressed": {
            "form": 'dataencoding="Base64"',
            "strip": base64_lines(np.array(listed, "<i2").tobytes()),
        },
        "plain": {
            "version": "1.03",
            "form": 'dataencoding="Plain" compressflag="False" compressmethod="XLI"',
            "strip": comma_lines(listed, 26, "\n").replace(",", " ") + " ",
        },
    }
    return {
        name: philips_text(rhythm, median, **form).encode("utf-16") for name, form in forms.items()
    }


def ishne_bytes(samples, stated=None, remark=b"synthetic"):
    def twelve(values):
        return struct.pack("<12h", *values, *[-9] * (12 - len(values)))

    leads = samples.shape[1]
    count = len(samples) if stated is None else stated
    header = struct.pack(
        "<4ih40s40s20s", len(remark), count, 522, 522 + len(remark), 1, b"Jane", b"Doe", b"P1"
    )
    header += struct.pack("<15h", 2, 0, 2, 5, 1951, 2, 3, 2021, 2, 3, 2021, 10, 20, 30, leads)
    header += twelve([6, 15, 0][:leads]) + twelve([1] * leads) + twelve([2500] * leads)
    header += struct.pack("<h40sh248x", 0, b"digital", 250) + remark
    checksum = struct.pack("<H", binascii.crc_hqx(header, 0xFFFF))
    return b"ISHNE1.0" + checksum + header + samples.astype("<i2").tobytes()


def ishne(folder):
    """Three leads, one with a stretch of lead fault."""
    samples = waves(1000, 3)
    samples[300:310, 1] = -32768
    return _write(folder / "sample.ecg", ishne_bytes(samples))


def text(folder):
    """Semicolons, decimal commas, a column of times, an empty cell and a negative zero."""
    rows = [
        [f"{row / 250:.3f}", f"{first / 200:.3f}", f"{second / 200:g}"]
        for row, (first, second) in enumerate(waves(1000).tolist())
    ]
    rows[5][2], rows[7][1] = "", "-0.000"
    body = "".join(";".join(row).replace(".", ",") + "\r\n" for row in rows)
    return _write(
        folder / "sample.csv", f"# synthetic\r\ntime (s);I (mV);II (mV)\r\n{body}".encode()
    )


def npy_bytes(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def npy(folder):
    """Floats with a step, a NaN and a negative zero."""
    values = waves(1000) * 0.005
    values[5, 1], values[7, 0] = np.nan, -0.0
    return _write(folder / "sample.npy", npy_bytes(values))


def scp(folder):
    """Switching Huffman tables, second differences, and median beats that are subtracted."""
    bodies = scp_bodies(waves(1000), waves(200, seed=200) // 2, tables=TWO_TABLES, scale=2)
    return _write(folder / "sample.scp", scp_file(bodies))


def atc(folder):
    groups = {b"ecg": waves(1000), b"avg": waves(200)}
    return _write(folder / "sample.atc", atc_bytes(groups, [(120, 1), (520, 2)]))


def _write(path, data):
    path.write_bytes(data)
    return path


SAMPLES: dict[str, Callable[[Path], Path]] = {
    build.__name__: build for build in (edf, dicom, muse, aecg, ishne, text, npy, scp, atc)
}
SAMPLES |= {build.__name__: build for build in (philips, cardiosoft, schiller)}
OPTIONS: dict[str, dict[str, int]] = {name: {} for name in SAMPLES} | {"npy": {"fs": 250}}


def rebuilt(recording):
    """Return what a format makes of a recording's own envelope, with no patch or fallback."""
    from ecgcodec.registry import FormatPlugin, resolve

    envelope = recording.envelope
    worker = resolve(FormatPlugin, envelope.format).worker
    return b"".join(worker.rebuild(recording, envelope, envelope.files[0]))
