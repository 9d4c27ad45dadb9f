"""WFDB records that follow header(5), annot(5) or the C library where wfdb-python does not."""

import struct
import subprocess
import sys

import numpy as np
import pytest

import ecgcodec
import sources
from ecgcodec.errors import EcgCodecWarning
from ecgcodec_builtin.formats.wfdb.flac.sndfile import write_flac
from records import contents, write_record
from sources import waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.errors.EcgCodecWarning")
COUNTS = np.arange(400, dtype="<i2")


def write(folder, files):
    """Write text or bytes under relative names, and return the first file's path."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files))


def restored(recording, folder):
    ecgcodec.restore(ecgcodec.compress(recording, level="fast"), folder)
    return contents(folder)


def annotations_of(tmp_path, data):
    header = write(
        tmp_path, {"r.hea": "r 1 100\nr.dat 16\n", "r.dat": COUNTS.tobytes(), "r.atr": data}
    )
    return [(a.sample(100), a.label, a.text, a.subtype) for a in ecgcodec.read(header).annotations]


def mit(*entries):
    """Each entry is an interval, a code and a text."""
    data = b""
    for interval, code, text in entries:
        data += struct.pack("<H", code << 10 | interval)
        data += struct.pack("<H", 63 << 10 | len(text)) * bool(text) + text + bytes(len(text) % 2)
    return data + b"\0\0"


@pytest.mark.parametrize("name", ["beats/r", "a/b/r", "beats\\r", "beats/00017"])
def test_folder_in_front_of_the_names_is_passed_over(tmp_path, name):
    stem = name.replace("\\", "/").rpartition("/")[2]
    text = f"{name} 1 360 400\n{name}.dat 16 200 16 0 0 {COUNTS.sum()} 0 II\n"
    header = write(tmp_path / "in", {f"{stem}.hea": text, f"{stem}.dat": COUNTS.tobytes()})
    with pytest.warns(EcgCodecWarning, match=f"{stem}.dat beside the header"):
        recording = ecgcodec.read(header)
        assert restored(recording, tmp_path / "out") == contents(header.parent)
    np.testing.assert_array_equal(recording.digital[:, 0], COUNTS)


def test_lossy_restore_corrects_the_checksum_behind_a_folder(tmp_path):
    counts = waves(3000, 1)
    text = f"b/r 1 360 3000\nb/r.dat 16 200 16 0 0 {counts.sum()} 0 II\n"
    header = write(tmp_path, {"r.hea": text, "r.dat": counts.tobytes()})
    with pytest.warns(EcgCodecWarning) as caught:
        packed = ecgcodec.compress(ecgcodec.read(header), max_error=3)
        assert (
            ecgcodec.read(ecgcodec.restore(packed, tmp_path / "out")[0]).digital != counts
        ).any()
    assert not any("checksum" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("first", "words"),
    [
        ("m/3 1 360 1200", "states 3 segments but describes 2"),
        ("m/1 1 360 800", "states 1 segments but describes 2"),
        ("m/2 1 360 900", "its segments have 800"),
    ],
)
def test_wrong_count_of_segments_is_a_warning_and_every_file_restores(tmp_path, first, words):
    files = {"m.hea": f"{first}\na 400\nb 400\n"}
    for name in "ab":
        files |= {
            f"{name}.hea": f"{name} 1 360 400\n{name}.dat 16\n",
            f"{name}.dat": COUNTS.tobytes(),
        }
    with pytest.warns(EcgCodecWarning, match=words):
        recording = ecgcodec.read(write(tmp_path / "in", files))
        assert restored(recording, tmp_path / "out") == contents(tmp_path / "in")
    np.testing.assert_array_equal(recording.digital[:, 0], np.tile(COUNTS, 2))


@pytest.mark.parametrize(("skew", "first"), [(8, 8), (5, 4), (6, 8), (1, 0)])
def test_skew_counts_samples_and_is_applied_in_whole_frames(tmp_path, skew, first):
    files = {"r.hea": f"r 1 100 100\nr.dat 16x4:{skew}\n", "r.dat": COUNTS.tobytes()}
    with pytest.warns(EcgCodecWarning, match="tools differ"):
        recording = ecgcodec.read(write(tmp_path / "in", files))
        assert restored(recording, tmp_path / "out") == contents(tmp_path / "in")
    assert recording.digital[: 400 - first, 0].tolist() == list(range(first, 400))


@pytest.mark.parametrize("start", ["someday", "25:20:30", "10:20:30 02/25/2020", "0:0:0 1/2/89"])
def test_start_that_cannot_be_read_gets_a_warning(tmp_path, start):
    header = write(tmp_path, {"r.hea": f"r 1 100 400 {start}\nr.dat 16\n", "r.dat": bytes(800)})
    with pytest.warns(EcgCodecWarning, match=f"{start.split()[-1]}' in its start"):
        assert not hasattr(ecgcodec.read(header).start_time, "year")


@pytest.mark.parametrize("gain", ["200 (1024)/uV", "200 uV"])
def test_gain_that_a_space_parts_from_its_unit_gets_a_warning(tmp_path, gain):
    files = {"r.hea": f"r 1 100\nr.dat 16 {gain} 12 0 0 0 0 II\n", "r.dat": bytes(800)}
    with pytest.warns(EcgCodecWarning, match="space after its gain"):
        ecgcodec.read(write(tmp_path, files))


def test_aha_annotations_are_read(tmp_path):
    rows = [(b"N", 50, b""), (b"U", 150, b""), (b"P", 70_000, b"paced")]
    data = b"".join(
        struct.pack("<xcHHH2x6s", letter, *divmod(tick, 65536), serial, text)
        for serial, (letter, tick, text) in enumerate(rows, 1)
    )
    expected = [(50, "N", "", 0), (150, "~", "", -1), (70_000, "/", "paced", 0)]
    assert annotations_of(tmp_path, data.ljust(1024, b"\xff")) == expected


def test_label_is_defined_without_a_heading_but_a_remark_stays_a_note(tmp_path):
    data = mit((0, 22, b"42 X my beat"), (0, 22, b"3 leads attached"), (50, 42, b""))
    assert annotations_of(tmp_path, data) == [(0, '"', "3 leads attached", 0), (50, "X", "", 0)]


def test_renaming_a_standard_label_without_a_heading_is_a_warning(tmp_path):
    with pytest.warns(EcgCodecWarning, match="renames the label V"):
        assert annotations_of(tmp_path, mit((0, 22, b"5 PVC"), (9, 5, b""))) == [(9, "PVC", "", 0)]


def test_every_file_that_is_left_out_is_named(tmp_path):
    header = write_record(tmp_path)
    others = {"rec.xws": "text", "rec.empty": "", "rec.ecgz": "", "rec.2.hea": "", "rec.2.dat": ""}
    write(tmp_path, others)
    with pytest.warns(EcgCodecWarning, match=r"leaves out rec\.empty, rec\.xws;"):
        ecgcodec.read(header)


@pytest.mark.parametrize("frames", [4096, 10_000])
def test_flac_file_that_does_not_state_its_length_is_read_to_its_end(tmp_path, frames):
    counts = waves(frames, 1).astype(np.int32)
    data = bytearray(b"".join(write_flac([counts], 1, 16)))
    data[22:26] = bytes(4)
    header = write(tmp_path, {"r.hea": f"r 1 100 {frames}\nr.dat 516\n", "r.dat": bytes(data)})
    np.testing.assert_array_equal(ecgcodec.read(header).digital, counts)


@pytest.mark.parametrize(
    ("other", "named"),
    [("a/b/100.hea", "100.dat"), ("a/x.hea", "b/100.dat"), ("a/b/100.hea", "old/100.dat")],
)
def test_rm_keeps_what_a_header_in_a_subfolder_needs(tmp_path, cli, other, named):
    files = {"top.hea": "top 1\na/b/100.dat 16\n", other: f"x 1\n{named} 16\n"}
    header = write(tmp_path, files | {"a/b/100.dat": COUNTS.tobytes()})
    assert cli("encode", header, "--rm", "--level", "fast").exit_code == 0
    assert set(contents(tmp_path)) == {"top.ecgz", other, "a/b/100.dat"}


def test_reading_and_rebuilding_import_no_heavy_library(tmp_path):
    paths = [write_record(tmp_path, storage=212), sources.edf(tmp_path), sources.dicom(tmp_path)]
    program = """
import sys, ecgcodec
from ecgcodec.registry import FormatPlugin, resolve
for path in sys.argv[1:]:
    recording = ecgcodec.read(path)
    envelope = recording.envelope
    assert recording.annotations and recording.signals[0].physical.size
    worker = resolve(FormatPlugin, envelope.format).worker
    assert b"".join(worker.rebuild(recording, envelope, envelope.files[-1]))
print(sorted({"numba", "scipy", "pydicom", "soundfile"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program, *paths]).strip() == b"[]"
