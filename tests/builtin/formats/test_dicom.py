import datetime as dt
import warnings

import numpy as np
import pydicom
import pytest

import ecgcodec
from ecgcodec.errors import SourceError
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
