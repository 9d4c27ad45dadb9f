"""Philips, CardioSoft and Schiller."""

import datetime as dt
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import sierraecg

import ecgcodec
import sources
from ecgcodec.errors import SourceError
from ecgcodec_builtin.formats.markup import digit_runs
from sources import TWELVE_LEADS, base64_lines, philips_text, rebuilt, waves, xli_bytes

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
START = dt.datetime(2021, 3, 2, 10, 20, 30)
RHYTHM, MEDIAN = waves(50, 12), waves(20, 2, seed=1)


def read(data):
    recording = ecgcodec.read(data)
    assert rebuilt(recording) == data
    return recording


def table(signals):
    return np.stack([signal.digital for signal in signals], 1)


def assert_read_as_sierraecg_does(path):
    recording, theirs = read(path.read_bytes()), sierraecg.read_file(str(path), True)
    for name, leads in (("rhythm", theirs.leads), ("median", theirs.repbeats.values())):
        for signal, lead in zip(recording.groups[name], leads, strict=True):
            assert (signal.name, signal.fs) == (lead.label, lead.sampling_freq or recording.fs)
            assert name == "rhythm" or signal.gain == 1 / (lead.resolution or 1)
            np.testing.assert_array_equal(signal.digital, lead.samples)
    assert (recording.signals[0].gain, recording.signals[0].unit) == (0.2, "uV")


@pytest.mark.parametrize("kind", ["philips", "cardiosoft", "schiller"])
def test_rhythm_comes_first_with_its_scale_start_and_statements(kind, tmp_path):
    recording = read(sources.SAMPLES[kind](tmp_path).read_bytes())
    assert list(recording.groups)[:2] == ["rhythm", "median"]
    np.testing.assert_array_equal(recording.physical[:600, :3], waves(600, 3) * 5)
    np.testing.assert_array_equal(table(recording.groups["median"])[:100], waves(100, 3, seed=1))
    third = "aVR" if kind == "schiller" else "III"
    assert [(s.name, s.unit) for s in recording.signals[1:3]] == [("II", "uV"), (third, "uV")]
    assert (recording.fs, recording.start_time, recording.comments) == (250, START, ("Régulier",))


@pytest.mark.parametrize("form", sources.philips_variants())
def test_philips_strip_is_read_in_every_form(form):
    recording = read(sources.philips_variants()[form])
    np.testing.assert_array_equal(recording.physical, RHYTHM * 5)
    assert tuple(signal.name for signal in recording.groups["rhythm"]) == TWELVE_LEADS
    beat = recording.groups["median"][0]
    assert (beat.fs, beat.calibrated) == (
        (250, False) if form in ("1.03", "plain") else (1000, True)
    )


@pytest.mark.parametrize("bound", [{}, {"max_error": 3}])
def test_restored_philips_file_is_read_alike_by_sierraecg(tmp_path, bound):
    packed = ecgcodec.compress(ecgcodec.read(sources.philips(tmp_path)), **bound)
    with warnings.catch_warnings(action="ignore"):
        (restored,) = ecgcodec.restore(packed, tmp_path / "out")
    assert_read_as_sierraecg_does(restored)
    assert np.isnan(ecgcodec.read(restored).groups["median"][0].physical[100:]).all()


def test_xli_keeps_samples_whose_differences_overflow():
    extremes = np.random.default_rng(0).choice([-32768, 32767, 0, -1], (50, 12))
    recording = read(philips_text(extremes, MEDIAN).encode("utf-16"))
    np.testing.assert_array_equal(recording.digital, extremes)


def test_example_of_the_xli_spec_is_right():
    page = (Path(__file__).resolve().parents[3] / "spec/formats/philips.md").read_text("utf-8")
    assert f"`{sources.xli_chunk([1, 2, 4, 6]).hex(' ').upper()}`" in page


@pytest.mark.parametrize(
    "data", [xli_bytes(RHYTHM)[:30], b"\3\0\0\0\1\0\0\0\xf0\0\0", xli_bytes(RHYTHM[:9]) + b"x"]
)
def test_unsound_xli_is_kept_and_the_beats_are_still_read(data):
    strip = base64_lines(sources.xli_chunk(RHYTHM[:, 0]) + data)
    with pytest.warns(ecgcodec.EcgCodecWarning, match="rhythm has no readable samples"):
        recording = read(philips_text(RHYTHM, MEDIAN, strip=strip).encode("utf-16"))
    assert list(recording.groups) == ["median"]


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("I II III aVR", "I II aVR III", "III, aVF, aVL, aVR are out of order"),
        ('numberofleads="12"', 'numberofleads="15"', "holds only 13 of its 15 leads"),
        ('perchannel="200"', 'perchannel="400"', "misstates its length of 50"),
        ('compression="XLI"', 'compression="Huffman"', "rhythm has no readable samples"),
        (' resolution="5"', ' resolution="5" signaloffset="9"', "without its signaloffset"),
    ],
)
def test_what_a_philips_file_leaves_in_doubt_gets_a_warning(old, new, warning):
    with pytest.warns(ecgcodec.EcgCodecWarning, match=warning):
        read(philips_text(RHYTHM, MEDIAN).replace(old, new).encode("utf-16"))


@pytest.mark.parametrize("page", [2000, 1 << 18])
def test_full_disclosure_has_a_second_of_each_lead_in_turn(monkeypatch, tmp_path, page):
    monkeypatch.setattr(digit_runs, "PAGE_BYTES", page)
    path = sources.cardiosoft(tmp_path)
    recording = read(path.read_bytes())
    whole = recording.groups["full disclosure"]
    np.testing.assert_array_equal(table(whole), waves(750, 3, seed=2))
    np.testing.assert_array_equal(whole[1].window(249, 501).digital, whole[1].digital[249:501])
    assert recording.group_starts["full disclosure"] == START + dt.timedelta(seconds=62.5)
    assert [(note.sample(250), note.text) for note in recording.annotations] == [(60, "dominant")]


def test_part_of_a_second_in_a_full_disclosure_is_kept_but_not_read():
    body = sources.cardiosoft_full_disclosure(waves(500, 3), more="1,2,3,\r\n4,5,6,\r\n")
    with pytest.warns(ecgcodec.EcgCodecWarning, match="misstates its length of 500"):
        recording = read(sources.cardiosoft_text(body).encode("latin-1"))
    np.testing.assert_array_equal(recording.digital, waves(500, 3))


def test_exercise_test_has_its_full_disclosure_first_and_a_group_for_each_excerpt():
    leads, scale = sources.cardiosoft_leads(MEDIAN), sources.CARDIOSOFT_SCALE
    body = f"<MedianData>{scale}{f'<Median>{leads}</Median>' * 2}</MedianData><StripData>{scale}"
    body += f"<Strip>{leads}</Strip></StripData>{sources.cardiosoft_full_disclosure(waves(250))}"
    recording = read(sources.cardiosoft_text(body).encode("latin-1"))
    assert list(recording.groups) == ["full disclosure", "rhythm", "median", "median 2"]
    assert recording.start_time - recording.group_starts["median"] == dt.timedelta(seconds=62.5)


@pytest.mark.parametrize("gap", [", ", " ", "\n", ",\n  ", " , "])
def test_numbers_are_read_whatever_stands_between_them(tmp_path, gap):
    data = sources.schiller(tmp_path).read_bytes().replace(b",", gap.encode())
    np.testing.assert_array_equal(read(data).digital, waves(700, 3))


def test_export_without_waveforms_is_an_error_that_says_so():
    with pytest.raises(SourceError, match="holds no readable waveform"):
        ecgcodec.read(sources.cardiosoft_text("").encode("latin-1"))


def test_real_philips_files_are_read_as_sierraecg_reads_them(data_dir):
    paths = sorted((data_dir / "philips").iterdir())
    assert paths
    for path in paths:
        assert_read_as_sierraecg_does(path)


@pytest.mark.parametrize(("folder", "tag"), [("cardiosoft", "WaveformData"), ("schiller", "data")])
def test_real_lists_are_those_that_elementtree_finds(data_dir, folder, tag):
    paths = sorted((data_dir / folder).iterdir())
    assert paths
    for path in paths:
        groups = ecgcodec.read(path).groups
        lists = [re.findall(r"-?\d+", data.text) for data in ElementTree.parse(path).iter(tag)]
        for signal, numbers in zip([*groups["median"], *groups["rhythm"]], lists, strict=True):
            assert signal.digital.tolist() == list(map(int, numbers))
        for signals in groups.values():
            assert tuple(signal.name for signal in signals) == TWELVE_LEADS
            one, two, three = table(signals[:3]).T
            assert np.median(np.abs(two - one - three)) <= 3
