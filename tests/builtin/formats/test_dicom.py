import datetime as dt
import warnings
from fractions import Fraction

import numpy as np
import pydicom
import pytest

import ecgcodec
from ecgcodec.errors import SourceError
from ecgcodec.toolkit.templates import template
from sources import dicom_bytes, dicom_group, rebuilt, waves

RHYTHM, MEDIAN = waves(1000), waves(150, 3, seed=1)
GROUPS = [dicom_group(RHYTHM), dicom_group(MEDIAN, "MEDIAN", "DERIVED")]
IMPLICIT, EXPLICIT, BIG = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1", "1.2.840.10008.1.2.2"
DEFLATED = "1.2.840.10008.1.2.1.99"


@pytest.mark.parametrize("undefined", [False, True])
@pytest.mark.parametrize("syntax", [IMPLICIT, EXPLICIT, BIG, DEFLATED])
def test_value_is_stored_times_sensitivity_times_correction_plus_baseline(syntax, undefined):
    data = dicom_bytes(GROUPS, syntax, undefined)
    recording = ecgcodec.read(data)
    np.testing.assert_allclose(recording.physical, RHYTHM * 2.5 * 1.25 - 10, atol=1e-9)
    assert [(s.name, s.length) for s in recording.groups["median"]] == [
        (name, 150) for name in ("I", "II", "V1")
    ]
    assert (recording.fs, recording.signals[0].unit) == (250, "uV")
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30, 500000)
    assert [(note.sample(250), note.text) for note in recording.annotations] == [(60, "R peak")]
    assert syntax == DEFLATED or rebuilt(recording) == data


@pytest.mark.parametrize("syntax", [IMPLICIT, EXPLICIT, DEFLATED])
def test_lossy_restore_changes_no_element_but_the_waveform(syntax, tmp_path):
    source = tmp_path / "source.dcm"
    source.write_bytes(dicom_bytes(GROUPS, syntax))
    packed = ecgcodec.compress(ecgcodec.read(source), max_error=2)
    with warnings.catch_warnings(action="ignore"):
        (path,) = ecgcodec.restore(packed, tmp_path / "out")
    before, after = pydicom.dcmread(source), pydicom.dcmread(path)
    assert 0 < np.abs(after.waveform_array(0) - before.waveform_array(0)).max() <= 2 * 3.125
    for group in (*before.WaveformSequence, *after.WaveformSequence):
        del group.WaveformData
    assert (after, after.file_meta) == (before, before.file_meta)


def test_deflated_file_restores_exactly(tmp_path):
    data = dicom_bytes(GROUPS, DEFLATED)
    (path,) = ecgcodec.restore(ecgcodec.compress(ecgcodec.read(data), level="fast"), tmp_path)
    assert path.read_bytes() == data


def test_unlabelled_groups_stay_apart_with_the_derived_one_last():
    groups = [dicom_group(MEDIAN, "", "DERIVED"), dicom_group(RHYTHM, ""), dicom_group(RHYTHM, "")]
    data = dicom_bytes(groups)
    recording = ecgcodec.read(data)
    assert list(recording.groups) == ["original", "original 2", "derived"]
    assert rebuilt(recording) == data


def test_padding_value_is_missing():
    samples = RHYTHM.copy()
    samples[900:, 1] = -32768
    recording = ecgcodec.read(dicom_bytes([dicom_group(samples, padding=-32768)]))
    np.testing.assert_array_equal(np.isnan(recording.physical), samples == -32768)


def test_file_cut_short_gives_its_whole_frames():
    data = dicom_bytes(GROUPS[:1])[:-10]
    with pytest.warns(ecgcodec.EcgCodecWarning, match="ends inside an element"):
        recording = ecgcodec.read(data)
    np.testing.assert_array_equal(recording.digital, RHYTHM[:997])
    assert rebuilt(recording) == data


def test_file_without_a_waveform_is_a_clear_error():
    with pytest.raises(SourceError, match="no readable waveform"):
        ecgcodec.read(dicom_bytes([]))


def test_real_files_agree_with_pydicom(data_dir):
    for path in sorted((data_dir / "dicom").iterdir()):
        theirs = pydicom.dcmread(path)
        groups = ecgcodec.read(path).groups.values()
        assert len(groups) == len(theirs.WaveformSequence)
        for number, signals in enumerate(groups):
            ours = ecgcodec.Recording(signals)
            np.testing.assert_allclose(ours.physical, theirs.waveform_array(number), rtol=1e-12)
            assert ours.fs == theirs.WaveformSequence[number].SamplingFrequency


def test_width_of_samples_without_an_interpretation_is_their_bits_allocated():
    group = [
        element for element in dicom_group(RHYTHM.astype(np.int32)) if element[0] != 0x54001006
    ]
    group = [(0x54001004, "US", 32) if e[0] == 0x54001004 else e for e in group]
    np.testing.assert_array_equal(ecgcodec.read(dicom_bytes([group])).digital, RHYTHM)


START = dt.datetime(2021, 3, 2, 10, 20, 30, 500000)
AT_251 = (0x0040A132, "UL", 251)


def note(group, *elements, channel=0, text="mark"):
    return [(0x0040A0B0, "US", [group, channel]), *elements, (0x00700006, "ST", text)]


def read_back(groups, **fields):
    """Return the recording from an .ecgz, whose notes come from its envelope."""
    data = dicom_bytes(groups, **fields)
    recording = ecgcodec.read(ecgcodec.compress(ecgcodec.read(data), level="fast"))
    assert rebuilt(ecgcodec.read(data)) == data
    return recording


@pytest.mark.parametrize(
    ("skew", "seconds"),
    [
        ([(0x003A0214, "DS", "0.05"), (0x003A0218, "DS", "0.2")], 0.25),
        ([(0x003A0215, "DS", "2.5")], 0.01),
        ([(0x003A0218, "DS", "-0.1")], -0.1),
    ],
)
def test_channel_starts_after_its_skew_and_offset(skew, seconds):
    notes = [note(1, AT_251, channel=channel) for channel in (1, 2)]
    recording = read_back([dicom_group(RHYTHM, last=skew)], notes=notes)
    origin = (recording.start_time - START).total_seconds()
    starts = [origin + s.times[s.segments[0].start] for s in recording.signals]
    assert starts == pytest.approx([0, seconds])
    times = [origin + float(a.time) for a in recording.annotations]
    assert times == pytest.approx(sorted([1, 1 + seconds]))


def test_groups_have_their_own_start_and_annotations():
    groups = [
        dicom_group(MEDIAN, "MEDIAN", "DERIVED"),
        dicom_group(RHYTHM, "A", extra=[(0x00181068, "DS", "2000")]),
        dicom_group(RHYTHM, "B", extra=[(0x00181068, "DS", "60000")]),
    ]
    moment = (0x0040A13A, "DT", "20210302102134.5")
    recording = read_back(groups, notes=[note(1, (0x0040A132, "UL", 51)), note(3, moment)])
    found = {
        name: ((group.start_time - START).total_seconds(), [a.time for a in group.annotations])
        for name in recording.groups
        for group in [recording.group(name)]
    }
    assert found == {"a": (2, []), "b": (60, [4]), "median": (0, [Fraction(1, 5)])}


@pytest.mark.parametrize(
    ("kind", "points", "ranges"),
    [
        ("SEGMENT", "1\\3", [(1, 2)]),
        ("MULTISEGMENT", "0\\1\\2\\4", [(0, 1), (2, 2)]),
        ("MULTIPOINT", "1\\3", [(1, None), (3, None)]),
        ("BEGIN", "1", [(1, 3)]),
        ("END", "3", [(0, 3)]),
    ],
)
def test_range_type_makes_points_or_durations(kind, points, ranges):
    notes = [note(1, (0x0040A130, "CS", kind), (0x0040A138, "DS", points))]
    recording = ecgcodec.read(dicom_bytes(GROUPS, notes=notes))
    assert [(a.time, a.duration) for a in recording.annotations] == ranges


@pytest.mark.parametrize(("status", "calibrated"), [("UNCALIBRATED\\OK", False), ("INVALID", True)])
def test_channel_status_is_a_warning(status, calibrated):
    data = dicom_bytes([dicom_group(RHYTHM, last=[(0x003A0205, "CS", status)])])
    with pytest.warns(ecgcodec.EcgCodecWarning, match="lead II is marked"):
        assert [s.calibrated for s in ecgcodec.read(data).signals] == [True, calibrated]


def test_samples_beyond_their_stated_bits_are_a_warning():
    twelve = [(0x003A021A, "US", 12)]
    with warnings.catch_warnings(action="error"):
        assert ecgcodec.read(dicom_bytes([dicom_group(RHYTHM, last=twelve)])).signals[1].bits == 12
    with pytest.warns(ecgcodec.EcgCodecWarning, match="II pass their stated 12 bits"):
        unextended = ecgcodec.read(dicom_bytes([dicom_group(RHYTHM & 0xFFF, last=twelve)]))
    assert unextended.signals[1].segments[0].high >= 0xFFF


@pytest.mark.parametrize(
    ("charset", "codec", "text"),
    [
        ("ISO_IR 144", "iso8859-5", "ритм"),
        ("ISO_IR 100", "latin-1", "Ã©té"),
        ("ISO_IR 192", "utf-8", "心电图"),
        ("GB18030", "gb18030", "心电图"),
        ("\\ISO 2022 IR 87", "iso2022_jp", "心電図"),
    ],
)
def test_text_is_decoded_by_the_declared_character_set(charset, codec, text):
    raw = text.encode(codec) + b" " * (len(text.encode(codec)) % 2)
    groups = [dicom_group(RHYTHM), dicom_group(MEDIAN, raw)]
    recording = read_back(groups, charset=charset, notes=[note(2, AT_251, text=raw)])
    assert [a.text for a in recording.group(text.lower()).annotations] == [text]


def test_item_may_declare_a_character_set_of_its_own():
    own = [(0x00080005, "CS", "ISO_IR 126"), *note(1, text="ρυθμός".encode("iso8859-7"))]
    data = dicom_bytes(GROUPS, charset="ISO_IR 144", notes=[own, note(1, text=b"\xe0\xd8")])
    assert ecgcodec.read(data).comments == ("ρυθμός", "ри")


def test_notes_of_release_1_0_fit_the_signals_that_it_stored(monkeypatch):
    groups = [
        dicom_group(RHYTHM),
        dicom_group(MEDIAN, b"\xe0\xd8", last=[(0x003A0218, "DS", "-1")]),
    ]
    data = dicom_bytes(groups, charset="ISO_IR 144", notes=[note(2, AT_251, text=b"\xe0\xd8")])
    make_part = template.make_part
    monkeypatch.setattr(template, "make_part", lambda *args, **_: make_part(*args, deflate=0))
    (found,) = ecgcodec.read(data).annotations
    assert (found.time, found.text, found.group) == (1, "ри", "àø")
