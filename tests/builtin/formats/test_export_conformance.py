"""Other tools read the same dates, gaps and annotations from an export."""

import dataclasses
import datetime as dt
from fractions import Fraction

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb

import ecgcodec
from ecgcodec import Annotation, EcgCodecWarning, Recording, Segment, Signal
from ecgcodec.errors import InputError
from ecgcodec.recording import ArraySource
from sources import waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
START = dt.datetime(2021, 3, 2, 10, 20, 30)
TEN_DAYS = 10 * 86400 * 100


def signal(*spans, name="II", fs=100, gain=200, **fields):
    """Each span is a start and a length."""
    segments = tuple(Segment(start, length, gain) for start, length in spans or [(0, 400)])
    source = ArraySource(waves(sum(segment.length for segment in segments), 1).T)
    fields = {"unit": "mV"} | fields
    return Signal(name=name, rate=Fraction(fs), segments=segments, source=source, **fields)


def exported(folder, to, *signals, **fields):
    ecgcodec.export(Recording(signals or [signal()], name="r", **fields), folder, to)
    return folder / ("r.hea" if to == "wfdb" else "r.edf")


def test_wfdb_readers_keep_notes_at_time_zero_and_labels_of_our_own(tmp_path):
    notes = [
        Annotation(Fraction(0), text="Lights off"),
        Annotation(Fraction(0), text="## 5 not a definition"),
        Annotation(Fraction(1), "X"),
        Annotation(Fraction(2), "[42]"),
        Annotation(Fraction(3), text="Cough"),
    ]
    again = ecgcodec.read(exported(tmp_path, "wfdb", annotations=notes)).annotations
    assert [(a.time, a.label, a.text) for a in again] == [
        (a.time, a.label or '"', a.text) for a in notes
    ]
    theirs = wfdb.rdann(str(tmp_path / "r"), "atr")
    assert theirs.sample.tolist() == [0, 0, 100, 200, 300]
    assert (theirs.aux_note, theirs.symbol[:3]) == ([a.text for a in notes], ['"', '"', "X"])


def test_mit_file_never_starts_as_an_aha_file_does(tmp_path):
    exported(tmp_path, "wfdb", annotations=[Annotation(Fraction(512, 100), "T")])
    assert (tmp_path / "r.atr").read_bytes()[:2] != b"\0N"
    assert wfdb.rdann(str(tmp_path / "r"), "atr").sample.tolist() == [512]


@pytest.mark.parametrize(
    ("start", "text"),
    [
        (dt.time(), ""),
        (dt.time(0, 0, 1), " 00:00:01"),
        (dt.datetime(2021, 3, 2), " 00:00:00 02/03/2021"),
    ],
)
def test_wfdb_header_states_midnight_only_with_a_date(tmp_path, start, text):
    header = exported(tmp_path, "wfdb", start_time=start)
    assert header.read_text().splitlines()[0] == f"r 1 100 400{text}"


def test_long_comment_becomes_lines_that_header_5_allows(tmp_path):
    comment = " ".join(["fréquence"] * 60)
    with pytest.warns(EcgCodecWarning, match="255 bytes"):
        header = exported(tmp_path, "wfdb", comments=[comment])
    assert max(map(len, header.read_bytes().splitlines())) < 255
    assert " ".join(ecgcodec.read(header).comments) == comment


@pytest.mark.parametrize("year", [1984, 2085, 2137])
def test_edf_year_beyond_two_digits_is_in_the_recording_field_only(tmp_path, year):
    start = START.replace(year=year)
    with pytest.warns(EcgCodecWarning, match="1985 to 2084"):
        path = exported(tmp_path, "edf", start_time=start)
    assert path.read_bytes()[168:176] == b"02.03.yy"
    assert edfio.read_edf(path).recording.startdate == start.date()
    assert ecgcodec.read(path).start_time == start


@pytest.mark.parametrize("to", ["edf", "wfdb"])
def test_uncalibrated_signal_stays_uncalibrated(tmp_path, to):
    signals = [signal(calibrated=False), signal(name="V1")]
    again = ecgcodec.read(exported(tmp_path, to, *signals))
    assert [s.calibrated for s in again.signals] == [False, True]
    np.testing.assert_array_equal(again.signals[0].digital, signals[0].digital)


def test_nominal_gain_does_not_become_a_wfdb_calibration(tmp_path):
    with pytest.warns(EcgCodecWarning, match="nominal gain"):
        header = exported(tmp_path, "wfdb", signal(calibrated=False, gain=0.4, unit="uV"))
    assert not ecgcodec.read(header).signals[0].calibrated


@pytest.mark.parametrize("to", ["edf", "wfdb"])
def test_gap_of_ten_days_takes_no_room(tmp_path, to):
    source, beat = signal((0, 100), (TEN_DAYS, 100)), Annotation(Fraction(TEN_DAYS + 5, 100), "N")
    again = ecgcodec.read(exported(tmp_path, to, source, annotations=[beat], start_time=START))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 2000
    assert (again.signals[0].gaps, again.start_time) == (source.gaps, START)
    assert [a.time for a in again.annotations] == [beat.time]
    np.testing.assert_allclose(again.window(864_000).physical[:, 0], waves(200, 1)[100:, 0] / 200)


def test_wfdb_reads_null_segments_at_the_start_between_and_at_the_end(tmp_path):
    slow = signal((50, 100), (300, 100), length=500)
    fast = signal((100, 200), (600, 150), fs=200, length=1000)
    with pytest.warns(EcgCodecWarning, match="distinct names"):
        header = exported(tmp_path, "wfdb", slow, fast, start_time=START)
    theirs = wfdb.rdrecord(str(tmp_path / "r"), smooth_frames=False)
    assert theirs.base_datetime == START
    for source, ours, values in zip(
        (slow, fast), ecgcodec.read(header).signals, theirs.e_p_signal, strict=True
    ):
        np.testing.assert_array_equal(ours.physical, source.physical)
        np.testing.assert_array_equal(values, source.physical)


@pytest.mark.parametrize("to", ["edf", "wfdb"])
def test_thousands_of_gaps_take_few_files_and_no_window_each(tmp_path, monkeypatch, to):
    source = signal(*((200 * number, 100) for number in range(4000)))
    with monkeypatch.context() as patch:
        patch.delattr(Signal, "window")  # It visits every segment.
        path = exported(tmp_path, to, source)
    assert len(list(tmp_path.iterdir())) <= 2
    np.testing.assert_allclose(ecgcodec.read(path).signals[0].physical, source.physical)


def test_edf_starts_at_its_first_sample_after_a_long_gap(tmp_path):
    beat = Annotation(Fraction(TEN_DAYS + 150, 100), "N")
    with pytest.warns(EcgCodecWarning, match="at the first sample"):
        path = exported(
            tmp_path, "edf", signal((TEN_DAYS, 200)), annotations=[beat], start_time=START
        )
    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.getStartdatetime() == START + dt.timedelta(days=10)
        assert (reader.readAnnotations()[0].tolist(), len(reader.readSignal(0))) == ([1.5], 200)


@pytest.mark.parametrize("to", ["edf", "wfdb"])
def test_export_that_would_be_mostly_padding_is_refused(tmp_path, to):
    with pytest.raises(InputError, match="padding"):
        exported(tmp_path, to, signal((0, 100_000), fs=1), signal((0, 500), name="V1", fs=500))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("to", ["edf", "wfdb"])
def test_each_group_is_exported_with_its_own_start_and_annotations(tmp_path, to):
    later = START + dt.timedelta(minutes=1)
    signals = [dataclasses.replace(signal(), group=name) for name in "ab"]
    notes = [Annotation(Fraction(1), text="in a"), Annotation(Fraction(2), text="in b", group="b")]
    with pytest.warns(EcgCodecWarning, match="groups|records"):
        exported(
            tmp_path, to, *signals, annotations=notes, start_time=START, group_starts={"b": later}
        )
    files = map(ecgcodec.read, sorted(tmp_path.glob("*.hea" if to == "wfdb" else "*.edf")))
    assert [(f.start_time, [(a.time, a.text) for a in f.annotations]) for f in files] == [
        (START, [(1, "in a")]),
        (later, [(2, "in b")]),
    ]
