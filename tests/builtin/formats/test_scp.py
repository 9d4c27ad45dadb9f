import binascii
import datetime as dt
import shutil
import struct
import subprocess
import warnings
from fractions import Fraction

import numpy as np
import pytest

import ecgcodec
from device_files import (
    DEFAULT_TABLE,
    ONE_TABLE,
    TWO_TABLES,
    pc_80b_bytes,
    prince_bytes,
    scp_bodies,
    scp_file,
)
from ecgcodec.errors import EcgCodecWarning, InputError, SourceError
from ecgcodec.registry import FormatPlugin, find
from sources import rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
needs_biosig = pytest.mark.usefixtures("save2gdf")
LEADS, MEDIAN = waves(1000, 3), waves(200, 3, seed=200) // 2
TABLES = {
    "none": [],
    "default": [DEFAULT_TABLE],
    "own": ONE_TABLE,
    "switching": TWO_TABLES,
    "fixed-width": [[("", 12, 0)]],
}


@pytest.fixture
def save2gdf(require):
    require(shutil.which("save2gdf"), "BioSig's save2gdf")


def read(data):
    """Check that the samples make the file again, and return them."""
    recording = ecgcodec.read(data)
    assert rebuilt(recording) == data
    return recording


def after_loss(recording, folder):
    """Check that a lossy restore holds the decoded samples and gets no warning, and return it."""
    packed = ecgcodec.compress(recording, max_error=2)
    with pytest.warns(EcgCodecWarning, match="not the original samples"):
        (path,) = ecgcodec.restore(packed, folder)
    for ours, theirs in zip(
        ecgcodec.read(path).signals, ecgcodec.read(packed).signals, strict=True
    ):
        assert (ours.name, ours.rate) == (theirs.name, theirs.rate)
        np.testing.assert_array_equal(ours.physical, theirs.physical)
    return path


def biosig(path, folder):
    """Return the names and the microvolts that BioSig reads."""
    subprocess.run(["save2gdf", "-CSV", path, folder / "b.csv"], check=True, capture_output=True)
    heading, *rows = (folder / "b.csv").read_text().split("\n")
    return [cell.strip('"').split()[0] for cell in heading.split(",")], np.loadtxt(
        rows, delimiter=","
    )


def medians(recording):
    return np.stack([signal.digital for signal in recording.groups["median"]], 1)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("tables", TABLES)
def test_every_coding_gives_the_samples_and_the_bytes(tables, order):
    recording = read(scp_file(scp_bodies(LEADS, MEDIAN, tables=TABLES[tables], order=order)))
    np.testing.assert_allclose(recording.physical, LEADS * 0.0025)
    np.testing.assert_array_equal(medians(recording), MEDIAN)


def test_names_times_statements_beats_and_waves_are_read():
    recording = read(scp_file(scp_bodies(LEADS[:600], MEDIAN)))
    assert [(s.group, s.name, s.unit, s.fs) for s in recording.signals] == [
        (group, name, "mV", 500) for group in ("rhythm", "median") for name in ("I", "II", "V1")
    ]
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30)
    assert recording.comments == ("Sinus rhythm", "Normal")
    assert [
        (a.group, a.sample(500), a.label or a.text, a.subtype) for a in recording.annotations
    ] == [
        (None, 60, "Q", 0),
        (None, 260, "Q", 1),
        ("median", 60, "Q", 0),
        ("median", 52, "QRS onset", 0),
        ("median", 68, "QRS offset", 0),
        ("median", 150, "T offset", 0),
    ]
    assert find(FormatPlugin, "scp").worker.patient(
        recording.envelope
    ) == ecgcodec.recording.Patient(
        id="P123", name="Jane Doe", birth_date=dt.date(1960, 5, 4), age_years=60, sex="F"
    )


def test_difference_may_wrap_around_16_bits():
    samples = np.array([[32767, -32768, 32767, 0, -32768, -32768, 5]]).T
    np.testing.assert_array_equal(read(scp_file(scp_bodies(samples))).digital, samples)


@pytest.mark.parametrize("scale", [1, 2])
def test_subtracted_beats_are_added_back(tmp_path, scale):
    recording = read(scp_file(scp_bodies(LEADS, MEDIAN, tables=TWO_TABLES, scale=scale)))
    np.testing.assert_allclose(recording.physical, LEADS * 0.0025)
    after_loss(recording, tmp_path)


def test_rhythm_with_a_coarser_step_than_its_beat_is_read_in_the_finer():
    bodies = scp_bodies(LEADS, MEDIAN, scale=1)
    bodies[6] = struct.pack("<H", 7500) + bodies[6][2:]
    recording = read(scp_file(bodies))
    np.testing.assert_allclose(recording.physical[:30], LEADS[:30] * 0.0075)
    np.testing.assert_array_equal(recording.digital[60], 3 * LEADS[60] - 2 * MEDIAN[60])


@pytest.mark.parametrize(("factor", "scale"), [(2, 0), (4, 1)])
def test_bimodal_file_is_exact_in_its_qrs_complexes_and_near_elsewhere(tmp_path, factor, scale):
    with pytest.warns(EcgCodecWarning, match=f"one sample in {factor}"):
        recording = read(scp_file(scp_bodies(LEADS, MEDIAN, scale=scale, factor=factor)))
    assert recording.fs == 500
    errors = np.abs(recording.digital - LEADS)
    assert not errors[648:672].any() and np.median(errors) <= 2
    after_loss(recording, tmp_path)


# BioSig takes the two lengths of a code the other way round, so this table has no value bits.
SEVEN_BITS = [[(f"{value + 64:07b}", 0, value) for value in range(-64, 64)]]


@needs_biosig
@pytest.mark.parametrize(
    "coding", [{"tables": [], "order": 0}, {"order": 1}, {"order": 2}, {"tables": SEVEN_BITS}]
)
def test_biosig_reads_the_same(tmp_path, coding):
    (path := tmp_path / "a.scp").write_bytes(scp_file(scp_bodies(LEADS // 3, **coding)))
    np.testing.assert_allclose(biosig(path, tmp_path)[1], 1000 * ecgcodec.read(path).physical)


@needs_biosig
@pytest.mark.parametrize(
    "coding", [{"tables": []}, {"tables": TWO_TABLES, "scale": 2, "factor": 4}]
)
def test_biosig_reads_a_lossy_restore(tmp_path, coding):
    with warnings.catch_warnings(action="ignore"):
        recording = read(scp_file(scp_bodies(LEADS, MEDIAN, **coding)))
    path = after_loss(recording, tmp_path)
    np.testing.assert_allclose(biosig(path, tmp_path)[1], 1000 * ecgcodec.read(path).physical)


def test_leads_that_were_recorded_in_turn_keep_their_times():
    bodies = scp_bodies(LEADS[:, :2])
    bodies[3] = b"\2\0" + struct.pack("<IIBIIB", 1, 1000, 61, 1001, 2000, 200)
    first, second = read(scp_file(bodies)).signals
    assert (first.name, first.gaps) == ("III", [(1000, 2000)])
    assert (second.name, second.gaps) == ("ECG2", [(0, 1000)])


def test_file_that_states_more_samples_than_it_holds_is_read_as_far_as_they_go(tmp_path):
    bodies = scp_bodies(LEADS, tables=[], order=0)
    bodies[3] = bodies[3].replace(struct.pack("<I", 1000), struct.pack("<I", 2**32 - 1))
    with pytest.warns(EcgCodecWarning, match="fewer than the 4,294,967,295 samples"):
        recording = read(scp_file(bodies))
    np.testing.assert_array_equal(recording.digital, LEADS)
    after_loss(recording, tmp_path)


def test_median_beats_of_unstated_length_are_read(tmp_path):
    with pytest.warns(EcgCodecWarning, match="length of its median"):
        recording = read(scp_file(scp_bodies(LEADS, MEDIAN) | {4: b""}))
    np.testing.assert_array_equal(medians(recording)[:200], MEDIAN)
    after_loss(recording, tmp_path)


def test_wrong_crc_and_bytes_after_the_end_are_kept():
    data = scp_file(scp_bodies(LEADS)).replace(b"Doe", b"Roe") + b"tail"
    with pytest.warns(EcgCodecWarning, match="CRC of the file, section 1 is wrong"):
        read(data)


@pytest.mark.parametrize("coded", [False, True])
def test_version_3_says_in_section_6_whether_it_is_coded(tmp_path, coded):
    bodies = scp_bodies(LEADS, tables=[DEFAULT_TABLE] * coded) | {2: b""}
    bodies[6] = bodies[6][:5] + bytes([coded]) + bodies[6][6:]
    recording = read(scp_file(bodies, version=30))
    np.testing.assert_array_equal(recording.digital, LEADS)
    after_loss(recording, tmp_path)


@pytest.mark.parametrize(
    ("section", "message"), [(3, "no leads"), (5, "lacks the median"), (6, "no usable rhythm")]
)
def test_file_without_a_section_that_it_needs_is_refused(section, message):
    with pytest.raises(SourceError, match=message):
        ecgcodec.read(scp_file(scp_bodies(LEADS, MEDIAN, scale=1) | {section: b""}))


def test_changed_samples_beyond_16_bits_are_refused(tmp_path):
    bodies = scp_bodies(LEADS, MEDIAN, scale=1)
    bodies[6] = struct.pack("<H", 2501) + bodies[6][2:]
    warnings.simplefilter("ignore")
    with pytest.raises(InputError, match="16 bits"):
        ecgcodec.restore(ecgcodec.compress(read(scp_file(bodies)), max_error=2), tmp_path)


def test_prince_180d_gives_its_leads_beats_and_date(tmp_path):
    recording = read(prince_bytes(LEADS, [60, 261, 999]))
    np.testing.assert_allclose(recording.physical, LEADS * 0.01)
    assert (recording.fs, recording.start_time) == (150, dt.datetime(2021, 3, 2, 10, 20, 30))
    assert [a.time for a in recording.annotations] == [Fraction(n, 150) for n in (60, 261, 999)]
    changed = after_loss(recording, tmp_path).read_bytes()
    assert changed == prince_bytes(ecgcodec.read(changed).digital, [60, 261, 999])


def test_pc_80b_is_read_without_its_flags(tmp_path):
    words = LEADS[:, 0].astype(int) + 2048
    words[100:300] |= 0x9000
    recording = read(pc_80b_bytes(words))
    np.testing.assert_array_equal(recording.digital, LEADS[:, :1])
    assert recording.fs == 150
    changed = after_loss(recording, tmp_path).read_bytes()
    assert int.from_bytes(changed[:2], "little") == binascii.crc_hqx(changed[2:], 0xFFFF)


@needs_biosig
@pytest.mark.parametrize("name", ["Example.scp", "0000050.ECG.scp"])
def test_real_file_reads_as_in_biosig(data_dir, tmp_path, name):
    warnings.simplefilter("ignore")
    recording = ecgcodec.read(data_dir / "scp" / name)
    names, microvolts = biosig(data_dir / "scp" / name, tmp_path)
    assert [signal.name for signal in recording.groups["rhythm"]] == names
    np.testing.assert_allclose(1000 * recording.physical, microvolts[: len(recording.physical)])
