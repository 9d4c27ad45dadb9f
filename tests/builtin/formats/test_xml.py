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


def test_muse_lead_that_starts_later_gets_a_warning():
    text = MUSE.replace("<LeadID>V1", "<LeadTimeOffset>2500</LeadTimeOffset><LeadID>V1")
    with pytest.warns(ecgcodec.EcgCodecWarning, match="V1 is read without its LeadTimeOffset"):
        read(text.encode("latin-1"))
