import datetime as dt
import warnings
from fractions import Fraction

import edfio
import numpy as np
import pyedflib
import pytest

import ecgcodec
import sources
from ecgcodec import EcgCodecWarning
from ecgcodec.toolkit.templates import records
from sources import edf_bytes, rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
LEAD = waves(1200, 1)[:, 0]


def read(data):
    recording = ecgcodec.read(data, format="edf")
    assert rebuilt(recording) == data
    return recording


def stamps(*onsets):
    return [f"+{onset}\x14\x14\0".encode() for onset in onsets]


def test_gaps_are_exposed_and_later_times_are_true(tmp_path):
    recording = ecgcodec.read(sources.edf(tmp_path))
    ecg, breath = recording.signals
    assert (ecg.fs, breath.fs) == (250, 10)
    assert ecg.gaps == [(500, 1125)]
    assert np.isnan(ecg.physical[500:1125]).all()
    np.testing.assert_array_equal(ecg.digital[1125:], waves(1000, 1)[500:, 0])
    assert recording.annotations == (ecgcodec.Annotation(4.75, text="cough", duration=0.5),)
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30)


def test_gap_of_no_whole_number_of_samples_keeps_true_times():
    (signal,) = read(edf_bytes([("I", LEAD)], 2, lists=stamps(0.25, 3.2512), kind="EDF+D")).signals
    assert signal.times[signal.segments[1].start] == pytest.approx(3.0012, abs=1e-12)


def test_gaps_in_a_file_marked_continuous_are_found():
    with pytest.warns(EcgCodecWarning, match="marked continuous"):
        recording = read(edf_bytes([("I", LEAD)], 3, lists=stamps(0, 1, 7), kind="EDF+C"))
    assert recording.signals[0].gaps == [(800, 2800)]


def test_records_that_overlap_follow_each_other():
    with pytest.warns(EcgCodecWarning, match="overlap"):
        recording = read(edf_bytes([("I", LEAD)], 3, lists=stamps(0, 0, 0), kind="EDF+D"))
    np.testing.assert_array_equal(recording.digital[:, 0], LEAD)


@pytest.mark.parametrize(
    ("duration", "count", "rate"),
    [("0.00125", 1, 800), ("0.3", 100, Fraction(1000, 3)), ("9.59375", 600, Fraction(19200, 307))],
)
def test_rates_are_exact(duration, count, rate):
    (signal,) = read(edf_bytes([("I", LEAD)], 1200 // count, duration=duration)).signals
    assert (signal.rate, signal.length) == (rate, 1200)


def test_file_of_annotations_only_has_no_samples():
    lists = [b"+0\x14\x14\0+30\x1560\x14Stage 1\x14\xe4\xbb\xb0\x14\0"]
    recording = read(edf_bytes([], 1, duration="0", lists=lists, kind="EDF+C"))
    assert not recording.signals
    assert [(a.time, a.duration, a.text) for a in recording.annotations] == [
        (30, 60, "Stage 1"),
        (30, 60, "仰"),
    ]


def test_annotation_that_follows_a_stamp_without_a_zero_has_its_own_time():
    lists = [b"+0\x14\x14+0.5\x14start\x14\0"]
    (note,) = read(edf_bytes([("I", LEAD)], 1, lists=lists, kind="EDF+C")).annotations
    assert (note.time, note.text) == (0.5, "start")


@pytest.mark.parametrize(
    ("data", "frames", "complaint"),
    [
        (edf_bytes([("I", LEAD)], 4)[:-7], 900, "3 whole ones"),
        (edf_bytes([("I", LEAD)], 4) + b"tail", 1200, "4 bytes after"),
        (edf_bytes([("I", LEAD)], 4, stated=-1), 1200, "states -1 records"),
        (edf_bytes([("I", LEAD)], 4, pad=str.rjust), 1200, "padded on the left"),
        (edf_bytes([("Dérivation", LEAD)], 4), 1200, "not printable ASCII"),
        (edf_bytes([("I", LEAD), ("I", LEAD)], 4), 1200, "same label"),
        (edf_bytes([("I", LEAD)], 4, limits=("0", "0", "0", "0")), 1200, "no usable calibration"),
    ],
    ids=["cut", "trailing", "uncounted", "padded", "latin-1", "duplicate", "uncalibrated"],
)
def test_odd_file_is_read_with_a_warning(data, frames, complaint):
    with pytest.warns(EcgCodecWarning, match=complaint):
        recording = read(data)
    np.testing.assert_array_equal(recording.digital[:, 0], LEAD[:frames])
    assert recording.signals[0].name in ("I", "Dérivation")


@pytest.mark.parametrize("piece_bytes", [64, 5000, 1 << 22])
def test_bdf_is_read_and_rebuilt_in_pieces_of_any_size(monkeypatch, piece_bytes):
    monkeypatch.setattr(records, "PIECE_BYTES", piece_bytes)
    wide = LEAD.astype(np.int32) * 20_000
    signals = [("I", wide), ("slow", -wide[:60])]
    data = edf_bytes(signals, 6, width=3, lists=stamps(*range(6)), kind="BDF+C")
    np.testing.assert_array_equal(read(data).signals[1].digital, -wide[:60])
    window = ecgcodec.read(data, leads="I", sampfrom=199, sampto=803)
    np.testing.assert_array_equal(window.digital[:, 0], wide[199:803])


def test_lossy_restore_opens_in_a_strict_reader_and_keeps_other_signals(tmp_path):
    data = edf_bytes([("ECG", LEAD), ("Resp", LEAD)], 3, lists=stamps(0, 1, 2), kind="EDF+C")
    with warnings.catch_warnings(action="ignore"):
        (path,) = ecgcodec.restore(ecgcodec.compress(read(data), max_error=2), tmp_path)
    with pyedflib.EdfReader(str(path)) as reader:
        assert 0 < np.abs(reader.readSignal(0, digital=True) - LEAD).max() <= 2
        np.testing.assert_array_equal(reader.readSignal(1, digital=True), LEAD)


def test_real_files_agree_with_edfio(data_dir):
    warnings.simplefilter("ignore")
    for path in sorted(data_dir.glob("edf*/*")):
        ours = ecgcodec.read(path)
        theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        for one, other in zip(ours.signals, theirs.signals, strict=True):
            assert (one.name, one.unit) == (other.label.strip(), other.physical_dimension.strip())
            assert one.fs == pytest.approx(other.sampling_frequency)
            stored = np.concatenate([one.window(s.start, s.stop).physical for s in one.segments])
            np.testing.assert_allclose(stored, other.data, atol=1e-6 / abs(one.gain))
        # edfio takes the times in annotation lists that lack their closing zero for texts.
        texts = [note.text for note in theirs.annotations if not note.text.startswith("+")]
        assert sorted(note.text for note in ours.annotations) == sorted(texts)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"02-MAR-2021", b"45-XYZ-2021", "recording field's start date is unreadable"),
        (b"02.03.21", b"03.03.21", "two start dates differ"),
    ],
)
def test_start_date_that_is_faulty_in_one_field_is_read_from_the_other(old, new, words):
    data = edf_bytes([("I", waves(100, 1))], 1).replace(old, new)
    with pytest.warns(ecgcodec.EcgCodecWarning, match=words):
        assert ecgcodec.read(data).start_time == dt.datetime(2021, 3, 2, 10, 20, 30)
