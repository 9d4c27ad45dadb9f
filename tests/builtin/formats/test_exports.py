import csv
import dataclasses
import datetime as dt
import warnings
from fractions import Fraction

import edfio
import numpy as np
import pyedflib
import pytest

import ecgcodec
import sources
from ecgcodec import Annotation, EcgCodecWarning, Recording, Segment, Signal
from ecgcodec.encode.strip import strip
from ecgcodec.errors import InputError
from ecgcodec.recording import ArraySource, Step
from sources import OPTIONS, SAMPLES, waves

COUNTS = waves(900)


def recording(counts=COUNTS, names=("I", "II"), fs=360, segments=None, **notes):
    segments = segments or (Segment(0, len(counts), 200, 1024),)
    common = {"rate": Fraction(fs), "segments": segments, "source": ArraySource(counts.T)}
    signals = [Signal(name=name, channel=n, unit="mV", **common) for n, name in enumerate(names)]
    return Recording(signals, name="out", **notes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("to", ["edf", "csv", "npy"])
@pytest.mark.parametrize("kind", SAMPLES)
def test_window_of_any_source_exports_with_the_same_values(kind, to, tmp_path):
    path = SAMPLES[kind](tmp_path)
    window = ecgcodec.read(path, start=0.2, stop=1.2, leads=[0], **OPTIONS[kind])
    (written,) = ecgcodec.export(window, tmp_path / "out", to)
    if to == "edf":
        values = edfio.read_edf(written).signals[0].data
    elif to == "csv":
        values = np.loadtxt(written, delimiter=",", skiprows=1)[:, 1]
    else:
        values = np.load(written)[:, 0]
    np.testing.assert_allclose(values, window.physical[:, 0], rtol=1e-12, atol=1e-9)


@pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
def test_edf_holds_values_start_annotations_and_history_for_a_strict_reader(tmp_path):
    start = dt.datetime(2021, 3, 2, 10, 20, 30, 250000)
    beats = [Annotation(Fraction(n, 8), "N", "é" * (n == 3)) for n in range(19)]
    history = [Step("loss", "", "prdn=5")]
    source = recording(start_time=start, annotations=beats, history=history)
    (path,) = ecgcodec.export(source, tmp_path, "edf")
    with pyedflib.EdfReader(str(path)) as reader:
        np.testing.assert_allclose(reader.readSignal(1), source.physical[:, 1], atol=1e-12)
        assert reader.getSampleFrequency(0) == pytest.approx(360)
        onsets, _, texts = reader.readAnnotations()
    assert (onsets.tolist(), texts[3]) == ([n / 8 for n in range(19)], "N é")
    again = ecgcodec.read(path)
    assert (again.start_time, again.comments) == (start, (f"ecgcodec: {history[0]}",))


@pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
def test_edf_keeps_gaps_and_mixed_rates(tmp_path):
    source = ecgcodec.read(sources.edf(tmp_path))
    again = ecgcodec.read(ecgcodec.export(source, tmp_path / "out", "edf")[0])
    assert again.annotations == source.annotations
    for ours, theirs in zip(again.signals, source.signals, strict=True):
        assert (ours.rate, ours.gaps) == (theirs.rate, theirs.gaps)
        np.testing.assert_allclose(ours.physical, theirs.physical, atol=1e-9)


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        (recording(COUNTS[:899]), "fill whole records"),
        (recording(COUNTS.astype(np.int32) * 1000), "is BDF"),
        (recording(segments=(Segment(0, 900, 200, invalid=int(COUNTS[0, 0])),)), "invalid"),
        (recording(names=("I", "a name that is far too long")), "is written as"),
        (recording(fs=Fraction("512.414")), "Hz becomes"),
        (recording(comments=["a remark"]), "comments"),
    ],
    ids=["length", "width", "invalid", "name", "rate", "comments"],
)
def test_what_edf_cannot_hold_is_a_warning(source, complaint, tmp_path):
    with pytest.warns(EcgCodecWarning, match=complaint):
        (path,) = ecgcodec.export(source, tmp_path, "edf")
    with pyedflib.EdfReader(str(path)) as reader:
        values = reader.readSignal(0)[: len(source.physical)]
    valid = ~np.isnan(source.physical[:, 0])
    np.testing.assert_allclose(values[valid], source.physical[valid, 0], atol=1e-9)


def test_bdf_keeps_its_exact_calibration(tmp_path):
    limits = ("-262144", "262143", "-8388608", "8388607")
    signals = [("I", COUNTS[:, 0].astype(np.int32) * 999)]
    source = ecgcodec.read(sources.edf_bytes(signals, 3, width=3, limits=limits))
    with pytest.warns(EcgCodecWarning, match="is BDF$"):
        (path,) = ecgcodec.export(source, tmp_path, "edf", name="out")
    np.testing.assert_array_equal(ecgcodec.read(path).physical, source.physical)


def test_scale_that_changes_is_an_error_for_edf_and_exact_in_csv(tmp_path):
    source = recording(segments=(Segment(0, 400, 200), Segment(450, 500, 333)))
    with pytest.raises(InputError, match="changes its scale"):
        ecgcodec.export(source, tmp_path, "edf")
    again = ecgcodec.export(source, tmp_path, "csv")[0]
    values = np.genfromtxt(again, delimiter=",", skip_header=1)[:, 1:]
    np.testing.assert_array_equal(values, source.physical)


def test_csv_reads_back_with_its_rate_names_and_units(tmp_path):
    source = recording(names=("-aVR", 'a "b", c'))
    again = ecgcodec.read(ecgcodec.export(source, tmp_path, "csv")[0])
    assert [(s.name, s.unit, s.fs) for s in again.signals] == [
        (s.name, s.unit, s.fs) for s in source.signals
    ]
    np.testing.assert_array_equal(again.physical, source.physical)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-2", "@SUM(A1)", "\t=1", "1-2", "a;=1"])
def test_names_in_csv_stay_text_in_a_spreadsheet(name, tmp_path):
    (path,) = ecgcodec.export(recording(names=[name]), tmp_path, "csv")
    for delimiter in ",;":
        cells = next(csv.reader(path.read_text().splitlines(), delimiter=delimiter))
        assert all(cell[0].isalpha() or cell[0] == "'" for cell in cells)


@pytest.mark.parametrize("to", ["csv", "npy"])
def test_table_says_what_it_leaves_out_and_gives_each_rate_a_file(to, tmp_path):
    source = ecgcodec.read(sources.edf(tmp_path))
    with pytest.warns(EcgCodecWarning) as caught:
        paths = ecgcodec.export(source, tmp_path / "out", to)
    assert [path.name for path in paths] == [f"sample.{to}", f"sample_10Hz.{to}"]
    assert "start time, annotations" in str(caught[0].message)


@pytest.mark.parametrize("kind", SAMPLES)
def test_stripped_file_keeps_samples_and_beat_labels_only(kind, tmp_path):
    source = ecgcodec.read(SAMPLES[kind](tmp_path), **OPTIONS[kind])
    beat = Annotation(Fraction(1), "V", "seen by Dr Doe", annotator="atr")
    source = source.replace(annotations=[beat, Annotation(2, text="Doe")], envelope=source.envelope)
    again = ecgcodec.read(ecgcodec.compress(strip(source), level="fast"))
    assert (again.envelope, again.start_time, again.comments) == (None, None, ())
    assert "sample" not in again.name
    assert again.annotations == (dataclasses.replace(beat, text=""),)
    for ours, theirs in zip(again.signals, source.signals, strict=True):
        np.testing.assert_array_equal(ours.physical, theirs.physical)


@pytest.mark.parametrize("target", ["edf", "csv", "npy"])
def test_window_beyond_the_median_beats_exports_the_rhythm_alone(tmp_path, target):
    window = ecgcodec.read(sources.dicom(tmp_path), start=1, stop=3)
    with warnings.catch_warnings(action="ignore"):
        (path,) = ecgcodec.export(window, tmp_path / "out", target)
    again = ecgcodec.read(path, fs=250)
    np.testing.assert_allclose(again.physical, window.physical, atol=1e-9)


@pytest.mark.parametrize("baseline", [0, 1024, 1 / 4.88])
def test_csv_prints_a_decimal_step_without_the_rounding_of_its_gain(tmp_path, baseline):
    source = recording(segments=(Segment(0, 900, 1 / 4.88, baseline),))
    (path,) = ecgcodec.export(source, tmp_path, "csv")
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    assert max(len(cell.partition(".")[2]) for row in rows for cell in row[1:]) == 2
    np.testing.assert_allclose(np.array(rows, float)[:, 1:], source.physical, atol=1e-11)


def test_long_gap_is_a_jump_in_the_times_of_csv_and_refused_by_npy(tmp_path):
    source = recording(segments=(Segment(0, 400, 200), Segment(10**10, 500, 200)))
    (path,) = ecgcodec.export(source, tmp_path, "csv")
    again = ecgcodec.read(path, format_options={"gaps": True})
    assert [(s.start, s.length) for s in again.signals[0].segments] == [(0, 400), (10**10, 500)]
    ours, theirs = (each.window(sampfrom=10**10).physical for each in (again, source))
    np.testing.assert_array_equal(ours, theirs)
    with pytest.raises(InputError, match="padding"):
        ecgcodec.export(source, tmp_path, "npy")
