import base64
import datetime as dt
import textwrap
from xml.etree import ElementTree

import numpy as np
import pytest

import ecgcodec
import sources
from ecgcodec.errors import InputError, SourceError
from ecgcodec_builtin.formats.markup import digit_runs
from sources import aecg_text, muse_text, rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
RHYTHM, MEDIAN = waves(600, 8), waves(120, 8, seed=1)
MUSE = muse_text(RHYTHM, MEDIAN)
TOKENS = [str(value) for value in RHYTHM[:, 0]]


def read(data):
    recording = ecgcodec.read(data)
    assert rebuilt(recording) == data
    return recording


@pytest.mark.parametrize(
    "data",
    [
        MUSE.encode("latin-1"),
        MUSE.replace("\n", "\r\n").encode("latin-1"),
        MUSE.replace("ISO-8859-1", "UTF-16").encode("utf-16"),
        MUSE.replace("ISO-8859-1", "UTF-8").encode("utf-8-sig"),
        MUSE.replace("Doe", "D\x01e").encode("latin-1") + b"\0\0",
        muse_text(RHYTHM, MEDIAN, wrap=10**6, newline="").encode("latin-1"),
        muse_text(RHYTHM, MEDIAN, wrap=67, newline="&#13;\n\t").encode("latin-1"),
    ],
    ids=["plain", "crlf", "utf-16", "bom", "controls", "unwrapped", "references"],
)
def test_muse_is_read_however_it_is_wrapped_and_encoded(data):
    recording = read(data)
    np.testing.assert_allclose(recording.physical, RHYTHM * 4.88)
    np.testing.assert_array_equal(recording.groups["median"][7].digital, MEDIAN[:, 7])
    assert (recording.fs, recording.signals[0].unit) == (250, "uV")
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30)
    assert recording.comments == ("Régulier",)
    assert [note.sample(250) for note in recording.annotations] == [60]


def test_wrong_muse_checksum_is_reported_and_kept():
    with pytest.warns(ecgcodec.EcgCodecWarning, match="median lead I fails its checksum"):
        read(MUSE.replace("<LeadDataCRC32>", "<LeadDataCRC32>1", 1).encode("latin-1"))


@pytest.mark.parametrize("packed", [False, True])
def test_limb_leads_are_derived_exactly(tmp_path, packed):
    source = sources.muse(tmp_path)
    source = ecgcodec.compress(ecgcodec.read(source), level="fast") if packed else source
    one, two = RHYTHM[250:500, :2].T * 4.88
    derived = ecgcodec.read(source, leads=["III", "avr", "aVL", "aVF"], start=1, stop=2)
    expected = [two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    np.testing.assert_allclose(derived.physical.T, expected, atol=1e-9)
    for group in ecgcodec.with_limb_leads(ecgcodec.read(source)).groups.values():
        assert " ".join(s.name for s in group) == "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6"


def test_unknown_lead_lists_the_known_ones(tmp_path):
    with pytest.raises(InputError, match="I, II, III, aVR"):
        ecgcodec.read(sources.muse(tmp_path), leads=["V9"])


@pytest.mark.parametrize(
    "digits",
    [
        " ".join(TOKENS),
        "\n  " + "\r\n\t".join(textwrap.wrap(" ".join(TOKENS), 61)) + " \n",
        "\n".join(" ".join(TOKENS[at : at + 16]) for at in range(0, 600, 16)),
        "\n".join(TOKENS),
        "".join(token + " " * (1 + number % 3) for number, token in enumerate(TOKENS)),
        f"<![CDATA[{' '.join(TOKENS)}]]>",
    ],
    ids=["line", "margin", "counted", "column", "irregular", "cdata"],
)
@pytest.mark.parametrize("page_bytes", [200, 1 << 18])
def test_aecg_is_read_however_its_digits_are_spaced(monkeypatch, digits, page_bytes):
    monkeypatch.setattr(digit_runs, "PAGE_BYTES", page_bytes)
    data = aecg_text([digits, digits]).encode()
    window = ecgcodec.read(data, leads="II", sampfrom=111, sampto=444)
    np.testing.assert_array_equal(window.digital, RHYTHM[111:444, :1])
    recording = read(data)
    np.testing.assert_allclose(recording.signals[1].physical, RHYTHM[:, 0] * 2.5 + 10)
    assert [(s.name, s.fs) for s in recording.signals] == [("II", 250), ("aVR", 250)]
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30)
    assert [(note.sample(250), note.label) for note in recording.annotations] == [(60, "N")]


@pytest.mark.parametrize("entity", ['SYSTEM "secret.txt"', '"text"'])
def test_entities_are_refused(tmp_path, entity):
    (tmp_path / "secret.txt").write_text("hidden")
    hostile = MUSE.replace('SYSTEM "restecg.dtd"', f"[<!ENTITY e {entity}>]").replace("Doe", "&e;")
    (tmp_path / "hostile.xml").write_text(hostile, "latin-1")
    with pytest.raises(SourceError, match="declares an XML entity"):
        ecgcodec.read(tmp_path / "hostile.xml")


def test_real_files_agree_with_a_tree_parser(data_dir):
    for path in sorted((data_dir / "xml").iterdir()):
        root = ElementTree.parse(path).getroot()
        theirs = [list(map(int, e.text.split())) for e in root.iterfind(".//{*}digits")]
        for element in root.iter("WaveFormData"):
            theirs.append(np.frombuffer(base64.b64decode(element.text), "<i2").tolist())
        assert sorted(s.digital.tolist() for s in ecgcodec.read(path).signals) == sorted(theirs)


def test_unit_in_an_attribute_is_decoded():
    text = aecg_text([" ".join(TOKENS)]).replace('unit="uV"', 'unit="µV"')
    (signal,) = read(text.encode()).signals
    assert signal.unit == "µV"
    np.testing.assert_allclose(signal.physical, RHYTHM[:, 0] * 2.5 + 10)


@pytest.mark.parametrize(
    "offsets",
    [
        "<LeadTimeOffset>2500</LeadTimeOffset>",
        "<LeadOffsetFirstSample>625</LeadOffsetFirstSample>",
        "<LeadTimeOffset>2500</LeadTimeOffset><LeadOffsetFirstSample>625</LeadOffsetFirstSample>",
    ],
)
def test_muse_lead_starts_at_its_offset(offsets):
    recording = read(MUSE.replace("<LeadID>V1", f"{offsets}<LeadID>V1").encode("latin-1"))
    assert [s.segments[0].start for s in recording.signals[:4]] == [0, 0, 625, 0]


def test_muse_lead_that_was_off_gets_a_warning():
    with pytest.warns(ecgcodec.EcgCodecWarning, match="lead V1 is marked as off"):
        read(MUSE.replace("<LeadID>V1", "<LeadOff>TRUE</LeadOff><LeadID>V1").encode("latin-1"))


@pytest.mark.parametrize(
    ("declared", "codec", "text"),
    [
        ("windows-1251", "cp1251", "Ритм"),
        ("Shift_JIS", "shift_jis", "洞調律"),
        ("windows-874", "cp874", "ปกติ"),
        ("ISO-8859-1", "utf-16", "Régulier"),
        ("ISO-8859-1", "utf-8-sig", "Régulier"),
        ("UTF-8", "utf-8", "Régulier"),
    ],
)
def test_text_is_decoded_as_declared_and_references_are_resolved(declared, codec, text):
    document = MUSE.replace('="ISO-8859-1"', f" = '{declared}'")
    data = document.replace("Régulier", f"{text} &#181;&#x416;&amp;#1;").encode(codec)
    assert read(data).comments == (f"{text} µЖ&#1;",)


def aecg_beat(*waves):
    """Each wave is a name, a start and an end in milliseconds."""
    inner = "".join(
        f'<component><annotation><code code="MDC_ECG_WAVC"/><value code="MDC_ECG_WAVC_{name}"/>'
        f'<support><supportingROI><component><boundary><value><low value="{low}" unit="ms"/>'
        f'<high value="{high}" unit="ms"/></value></boundary></component></supportingROI>'
        "</support></annotation></component>"
        for name, low, high in waves
    )
    text = aecg_text([" ".join(TOKENS)])
    return text[: text.index("<support>")] + inner + text[text.index("</support>") + 10 :]


@pytest.mark.parametrize(
    ("parts", "milliseconds"),
    [
        ([("QRSTWAVE", 500, 900), ("QRSWAVE", 500, 580)], 540),
        ([("RRWAVE", 560, 580), ("RWAVE", 520, 540)], 530),
        ([("QRSTWAVE", 500, 900)], 500),
    ],
)
def test_aecg_beat_lies_in_its_qrs_complex(parts, milliseconds):
    annotations = read(aecg_beat(*parts).encode()).annotations
    assert [a.time * 1000 for a in annotations if a.label] == [milliseconds]


def test_aecg_series_have_their_own_start_and_annotations():
    text = aecg_text([" ".join(TOKENS)])
    series = text[text.index("<component><series>") : text.index("</AnnotatedECG>")]
    unreadable = series.replace("<digits>", "<digits>x")
    later = series.replace("102030.000", "102130.000").replace("102030.240", "102131.000")
    with pytest.warns(ecgcodec.EcgCodecWarning, match="lists no integers"):
        source = read(text.replace(series, series + unreadable + later).encode())
        recording = ecgcodec.read(ecgcodec.compress(source, level="fast"))
    found = [
        (group.start_time.minute, [a.sample(250) for a in group.annotations])
        for group in map(recording.group, recording.groups)
    ]
    assert found == [(20, [60]), (21, [250])]
