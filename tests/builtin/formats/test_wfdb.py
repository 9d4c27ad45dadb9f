import datetime as dt
import struct
import warnings
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import wfdb

import ecgcodec
from ecgcodec.errors import EcgCodecWarning, InputError, SourceError
from records import ANNOTATIONS, BITS, contents, packed, write_record
from sources import waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.errors.EcgCodecWarning")
SAMPLES = waves(300)


def round_trip(header):
    """Check that every file of the folder restores, and return the recording from the .ecgz."""
    data = ecgcodec.compress(ecgcodec.read(header), level="fast")
    ecgcodec.restore(data, out := header.parent.with_name(f"{header.parent.name}-restored"))
    assert contents(out) == contents(header.parent)
    return ecgcodec.read(data)


def with_header(tmp_path, text, data=None):
    (folder := tmp_path / "in").mkdir()
    (folder / "r.dat").write_bytes(SAMPLES.astype("<i2").tobytes() if data is None else data)
    (folder / "r.hea").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "r.hea"


@pytest.mark.parametrize("storage", BITS)
def test_every_format_restores_and_its_windows_equal_slices(tmp_path, storage):
    half = 1 << BITS[storage] - 1
    samples = np.random.default_rng(0).integers(-half, half, (102, 3))
    samples = np.cumsum(samples, axis=0) if storage == 8 else samples
    header = write_record(tmp_path / "in", samples=samples, storage=storage)
    np.testing.assert_array_equal(round_trip(header).digital, samples)
    for start in range(7):
        window = ecgcodec.read(header, sampfrom=start, sampto=start + 5, leads=["V1"])
        np.testing.assert_array_equal(window.digital, samples[start : start + 5, 1:2])


@pytest.mark.parametrize("storage", [8, 212, 310])
def test_windows_of_a_long_file_equal_slices(tmp_path, storage):
    period = np.arange(-60, 60)
    stored = packed(storage, np.diff(period, prepend=period[-1]) if storage == 8 else period)
    header = with_header(tmp_path, f"r 1 360\nr.dat {storage} 200 8 0 59\n", stored * 20_000)
    window = ecgcodec.read(header, sampfrom=2_200_001, sampto=2_200_300)
    np.testing.assert_array_equal(window.digital[:, 0], np.arange(2_200_001, 2_200_300) % 120 - 60)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_micro_sign_and_other_scripts_are_kept(tmp_path, encoding):
    text = "r 1 360\nr.dat 16 1/µV\n".encode(encoding) + "# 心电图\n".encode()
    recording = round_trip(with_header(tmp_path, text))
    assert (recording.signals[0].unit, recording.comments) == ("µV", ("心电图",))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("r 1 3.6e2\nr.dat 16 1E3/mv", {"fs": 360, "gain": 1000, "unit": "mv", "calibrated": True}),
        (
            "r 1 250/360(5)\nr.dat 16 0 0 7",
            {"fs": 250, "gain": 200, "calibrated": False, "bits": 12},
        ),
        ("r 1\nr.dat 16 -2.5(-99999)", {"fs": 250, "gain": -2.5, "baseline": -99999, "unit": "mV"}),
        (
            "#a\r\n\r\n r\t1 62.4725 0\r\nr.dat 16 200 11 1024\r\n",
            {"rate": Fraction(24989, 400), "baseline": 1024, "length": 600},
        ),
        ("r 1 360 600\nr.dat 16 200 12 0 0 0 0 chest lead 2 ", {"name": "chest lead 2"}),
    ],
)
def test_header_fields_have_the_values_of_header_5(tmp_path, text, wanted):
    signal = round_trip(with_header(tmp_path, text)).signals[0]
    assert {name: getattr(signal, name) for name in wanted} == wanted


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("5:05:15.5 8/5/2014", dt.datetime(2014, 5, 8, 5, 5, 15, 500_000)),
        ("2014-05-08 05:05:15", dt.datetime(2014, 5, 8, 5, 5, 15)),
        ("05-Feb-2020 11:39:16", dt.datetime(2020, 2, 5, 11, 39, 16)),
        ("13:05 0/0/0", dt.time(0, 13, 5)),
    ],
)
def test_start_time_is_read_in_any_spelling(tmp_path, text, wanted):
    assert round_trip(with_header(tmp_path, f"r 1 360 600 {text}\nr.dat 16\n")).start_time == wanted


@pytest.mark.parametrize(
    ("checksum", "initial", "count"),
    [(-2, -1, 0), (65534, -1, 0), (0, 0, 0), (5, -1, 1), (-2, 9, 1)],
)
def test_checksum_warns_once_and_only_where_it_is_really_wrong(tmp_path, checksum, initial, count):
    line = f"r.dat 16 200 12 0 {initial} {checksum}\n"
    header = with_header(tmp_path, "r 2 360 2\n" + line * 2, b"\xff" * 8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        round_trip(header)
    assert len(caught) == count


def test_skew_offset_and_several_rates_are_applied_once_and_undone(tmp_path):
    text = "r 2 100 200\nr.dat 16x2+24 1/mV\nr.dat 16:3+24 1/mV\n"
    header = with_header(
        tmp_path, text, b"MAT prologue of 24 bytes" + np.arange(600, dtype="<i2").tobytes()
    )
    fast, skewed = (recording := round_trip(header)).signals
    table = np.arange(600).reshape(200, 3)
    assert (fast.fs, skewed.fs) == (200, 100)
    np.testing.assert_array_equal(fast.digital, table[:, :2].reshape(-1))
    np.testing.assert_array_equal(skewed.physical, [*table[3:, 2], *[np.nan] * 3])
    with pytest.raises(InputError, match="different rates"):
        _ = recording.digital


@pytest.mark.parametrize("storage", [212, 310, 311])
@pytest.mark.parametrize("frames", [7, 8])
@pytest.mark.parametrize("change", [-5, -1, 0, 3])
def test_files_that_end_anywhere_restore(tmp_path, storage, frames, change):
    warnings.simplefilter("ignore", EcgCodecWarning)
    data = packed(storage, range(1, 13))[: len(packed(storage, range(frames))) + change]
    values = round_trip(with_header(tmp_path, f"r 1 360 {frames}\nr.dat {storage}\n", data)).digital
    assert (
        values[:, 0].tolist() == list(range(1, len(values) + 1))
        and frames - 4 <= len(values) <= frames
    )


@pytest.mark.parametrize(("frames", "words"), [(10**17, "holds 600 of"), (500, "200 bytes after")])
def test_a_file_of_another_length_is_read_as_far_as_it_goes_with_a_warning(tmp_path, frames, words):
    with pytest.warns(EcgCodecWarning, match=words):
        recording = round_trip(with_header(tmp_path, f"r 1 360 {frames}\nr.dat 16\n"))
    assert len(recording.digital) == min(frames, 600)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r 1\n/etc/hostname 16\n", "not inside"),
        ("r 1\n../r.dat 16\n", "not inside"),
        ("r/1 1\n../other 5\n", "another folder"),
        ("r 1\ngone.dat 16\n", r"gone\.dat, which is missing"),
        ("r 2\nr.dat 16\n", "states 2 signals"),
        ("r 1\nr.dat 99\n", "format 99"),
        ("r 1 0\nr.dat 16\n", "rate"),
        ("r 1\nr.hea 80\n", "as a header and as a signal file"),
        ("", "no record line"),
    ],
)
def test_faulty_header_is_refused_with_its_name(tmp_path, text, words):
    with pytest.raises(SourceError, match=rf"r\.hea.*{words}"):
        ecgcodec.read(with_header(tmp_path, text))


def test_only_real_annotation_files_belong_to_a_record(tmp_path):
    header = write_record(tmp_path)
    (tmp_path / "rec.txt").write_text("a letter")
    (tmp_path / "rec.cut").write_bytes(ANNOTATIONS[:-2])
    (tmp_path / "rec.sig").write_bytes(ANNOTATIONS)
    (tmp_path / "other.hea").write_text("other 1\nrec.sig 16\n")
    note = struct.pack("<HH10s", 22 << 10, 63 << 10 | 10, b"## checked")
    (tmp_path / "rec.chk").write_bytes(note + ANNOTATIONS)
    with pytest.warns(EcgCodecWarning, match=r"leaves out rec\.cut, rec\.sig, rec\.txt"):
        recording = ecgcodec.read(header)
    assert {f.name for f in recording.envelope.files} == {
        "rec.hea",
        "rec.dat",
        "rec.atr",
        "rec.chk",
    }
    found = [
        (a.sample(360), a.label, a.text) for a in recording.annotations if a.annotator == "chk"
    ]
    assert found == [(0, '"', "## checked"), (20, "N", ""), (120, "V", "hi")]


def test_window_moves_annotations_and_start_time_and_drops_the_envelope(tmp_path):
    window = ecgcodec.read(write_record(tmp_path), sampfrom=90)
    assert [(a.sample(360), a.label) for a in window.annotations] == [(30, "V")]
    assert window.start_time == dt.datetime(2003, 2, 1, 10, 20, 30, 250_000)
    assert window.envelope is None
    again = ecgcodec.read(ecgcodec.compress(window, level="fast"))
    assert (again.annotations, again.comments) == (window.annotations, ("Jane Roe, 54",))


def test_segments_keep_their_own_gains_and_gaps(tmp_path):
    header = with_header(
        tmp_path, "r/4 2 100 12\nlay 0\na 4\n~ 3\nb 5\n", np.arange(4, dtype="<i2").tobytes()
    )
    line = "{} {} {}/mV 12 0 0 0 0 {}\n".format
    (header.parent / "lay.hea").write_text(
        "lay 2 100 0\n" + line("~", 0, 1, "II") + line("~", 0, 1, "V")
    )
    (header.parent / "a.hea").write_text("a 1 100 4\n" + line("r.dat", 16, 2, "II"))
    (header.parent / "b.hea").write_text(
        "b 2 100 5\n" + line("b.dat", 80, 1, "V") + line("b.dat", 80, 4, "II")
    )
    (header.parent / "b.dat").write_bytes(packed(80, [1, 4, 2, 8, 3, -128, 4, 16, 5, 20]))
    recording, nan = round_trip(header), np.nan
    lead_ii = [0, 0.5, 1, 1.5, nan, nan, nan, 1, 2, nan, 4, 5]
    np.testing.assert_array_equal(recording.physical.T, [lead_ii, [nan] * 7 + [1, 2, 3, 4, 5]])
    with pytest.raises(InputError, match="2 different gains"):
        _ = recording.signals[0].digital
    assert recording.window(0.07).signals[0].digital.tolist() == [4, 8, -128, 16, 20]
    with pytest.warns(EcgCodecWarning, match="rescaled"):
        ecgcodec.export(recording, tmp_path / "out", "wfdb")
    np.testing.assert_allclose(wfdb.rdsamp(str(tmp_path / "out/r"))[0], recording.physical)


def write_flac_record(folder):
    folder.mkdir()
    fields = {
        "fmt": ["516"] * 2,
        "adc_gain": [200] * 2,
        "baseline": [0] * 2,
        "d_signal": waves(3000),
    }
    wfdb.wrsamp("rec", 360, ["mV"] * 2, ["II", "V1"], write_dir=str(folder), **fields)
    return folder / "rec.hea"


def test_flac_record_of_wfdb_python_restores(tmp_path):
    header = write_flac_record(tmp_path / "in")
    np.testing.assert_array_equal(round_trip(header).digital, waves(3000))


@pytest.mark.parametrize("storage", [8, 80, 212, 516])
def test_lossy_restore_is_a_valid_record_with_right_checksums_and_a_note(tmp_path, storage):
    samples = waves(3000) // 4
    if storage in (80, 212):
        samples[50:60] = -(1 << BITS[storage] - 1)
    folder = tmp_path / "in"
    header = (
        write_flac_record(folder)
        if storage == 516
        else write_record(folder, "rec", samples, storage)
    )
    original = ecgcodec.read(header)
    data = ecgcodec.compress(original, max_error=3)
    with pytest.warns(ecgcodec.EcgCodecWarning, match="not the original samples"):
        written = ecgcodec.restore(data, tmp_path / "out")
    restored = ecgcodec.read(written[0])
    np.testing.assert_array_equal(restored.digital, ecgcodec.decompress(data))
    np.testing.assert_allclose(
        wfdb.rdsamp(str(tmp_path / "out/rec"))[0], original.physical, atol=3.01 / 200
    )
    assert "lossy" in restored.comments[-1]


def test_export_is_what_wfdb_reads(tmp_path):
    recording = ecgcodec.read(write_record(tmp_path), sampfrom=10)
    ecgcodec.export(recording, tmp_path / "out", "wfdb", name="my copy")
    record, marks = (
        read(str(tmp_path / "out/my_copy"), *rest)
        for read, *rest in [(wfdb.rdrecord,), (wfdb.rdann, "atr")]
    )
    np.testing.assert_array_equal(record.p_signal, recording.physical)
    assert record.base_datetime == recording.start_time
    assert (marks.sample.tolist(), marks.symbol, marks.aux_note) == (
        [10, 110],
        ["N", "V"],
        ["", "hi"],
    )


WFDB_READERS = [partial(wfdb.rdrecord, physical=physical) for physical in (False, True)]
if hasattr(wfdb, "read_record"):
    WFDB_READERS += [
        partial(wfdb.read_record, layout=layout, kind=kind)
        for layout in ("uniform", "expanded")
        for kind in ("digital", "physical")
    ]


@pytest.mark.parametrize("reader", WFDB_READERS)
def test_recording_converts_to_and_from_wfdb_records(tmp_path, reader):
    samples = SAMPLES.copy()
    samples[5] = -2048
    header = write_record(tmp_path, samples=samples, storage=212)
    recording = ecgcodec.Recording.from_wfdb(reader(str(tmp_path / "rec")))
    assert recording.comments == ecgcodec.read(header).comments
    np.testing.assert_array_equal(recording.digital, samples)
    (tmp_path / "out").mkdir()
    recording.to_wfdb().wrsamp(write_dir=str(tmp_path / "out"))
    again = ecgcodec.read(tmp_path / "out/rec")
    np.testing.assert_array_equal(again.physical, ecgcodec.read(header).physical)
    assert again.start_time == recording.start_time


def test_rdsamp_returns_what_wfdb_returns(tmp_path):
    ecgcodec.write(tmp_path / "packed.ecgz", ecgcodec.read(write_record(tmp_path)), level="fast")
    for arguments in ({}, {"sampfrom": 90, "sampto": 99, "channels": [1]}):
        ours, theirs = (
            ecgcodec.rdsamp(tmp_path / "packed", **arguments),
            wfdb.rdsamp(str(tmp_path / "rec"), **arguments),
        )
        np.testing.assert_array_equal(ours[0], theirs[0], strict=True)
        assert ours[1] == theirs[1] | {"comments": ["Jane Roe, 54"]}  # wfdb 7 keeps a space.
