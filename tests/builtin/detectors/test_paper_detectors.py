import numpy as np
import pytest

import ecgcodec
from ecgcodec.quality.scoring import BeatScore, score_beats
from ecgcodec.registry import DetectorPlugin, choose

NAMES = ["af1", "af2", "af3", "fd1", "fd2", "fs1", "fs2", "median"]


def detect(choice, lead, fs):
    plugin, options = choose(DetectorPlugin, choice)
    return plugin.worker.detect(lead[None], fs, options)


def marks(name, x):
    plugin, options = choose(DetectorPlugin, name)
    padded = np.pad(np.array(x, float), 30)
    return (np.flatnonzero(plugin.worker.mark(padded, options)) - 30).tolist()


def tall_beats(fs, heights=(3,) * 24):
    """Triangles 60 ms wide, which are steep enough for every rule, with T waves and wander."""
    r_peaks = np.rint((0.5 + 0.8 * np.arange(len(heights))) * fs).astype(int)
    times = (np.arange(r_peaks[-1] + fs)[:, None] - r_peaks) / fs
    waves = (1 - abs(times) / 0.03).clip(0) + 0.15 * np.exp(-(((times - 0.3) / 0.06) ** 2))
    return waves @ np.array(heights) + np.sin(times[:, 0]) - 5, r_peaks


@pytest.mark.parametrize("fs", [200, 360, 1000])
@pytest.mark.parametrize("name", NAMES)
def test_each_beat_is_found_once_on_its_r_peak_at_any_rate(name, fs):
    lead, r_peaks = tall_beats(fs)
    assert np.array_equal(detect(name, lead, fs), r_peaks)


@pytest.mark.parametrize("name", ["af2", "af3", "fd1", "fs2", "median"])
def test_a_lead_in_counts_has_the_same_beats(name):
    lead, r_peaks = tall_beats(360)
    assert np.array_equal(detect(name, 200 * lead + 1024, 360), r_peaks)


@pytest.mark.parametrize(
    ("name", "passes", "fails"),
    [
        ("af1", [1, 1.3, 1.6, 1.9, 2.2, 1.8, 1.4, 1], [1, 1.3, 1.6, 1.9, 2.2, *[2.2] * 30]),
        ("af3", [0.1, 0.2, 0.3, 0.4, 0.5], [0.1, 0.2, 0.3, 0.3, 0.3]),
        ("fd2", [0.5, 0.5], [0.4, 0.4]),
        ("fs1", [0.5, 1, 1.5, 2, 1.5, 1, 0.5], [0.2, 0.4, 0.6, 0.4, 0.2]),
    ],
)
def test_fixed_thresholds_are_the_papers(name, passes, fails):
    assert marks(name, passes)
    assert not marks(name, fails)


def test_only_the_printed_maximum_lets_one_tall_beat_hide_the_others():
    lead, r_peaks = tall_beats(360, [1] * 5 + [4] + [1] * 6)
    assert np.array_equal(detect("af2", lead, 360), r_peaks)
    assert np.array_equal(detect("af2:peak=largest", lead, 360), r_peaks[5:6])


def test_a_lower_threshold_finds_smaller_beats():
    lead, r_peaks = tall_beats(360, [1] * 12)
    assert len(detect("fd2", lead, 360)) == 0
    assert np.array_equal(detect("fd2:threshold=0.4", lead, 360), r_peaks)


def test_af2_is_within_a_point_of_alemayehus_table(data_dir):
    left_out = {106, 108, 109, 113, 116, 118, 200, 203, 207, 208, 213, 217, 221, 232, 233}
    total = BeatScore()
    for header in (data_dir / "mitdb").glob("*.hea"):
        if int(header.stem) in left_out:
            continue
        minute = ecgcodec.read(header, stop=60)
        frames = [note.sample(360) for note in minute.annotations]
        labels = [note.label for note in minute.annotations]
        total += score_beats(frames, labels, detect("af2", minute.physical[:, 0], 360), 360)
    assert total.sensitivity == pytest.approx(98.84, abs=1)
    assert total.predictivity == pytest.approx(99.87, abs=1)
