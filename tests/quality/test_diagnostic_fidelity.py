import dataclasses
import json

import numpy as np
import pytest

import ecgcodec
from ecgcodec.encode.presets import PRESETS
from ecgcodec.errors import InputError
from ecgcodec.quality.fidelity import diagnostic_fidelity
from hearts import NORMAL, VENTRICULAR, draw, recording, regular, with_ectopics

TIMES = regular(30, 60)


def fidelity(original, decoded):
    return diagnostic_fidelity(recording({"II": original}), recording({"II": decoded}))


def test_a_copy_reads_the_same():
    lead, times, _ = with_ectopics(20)
    result = fidelity(lead, lead)
    assert (result.beats, result.changed_beats) == (len(times), ())
    assert result.beats_unchanged_percent == result.labels_unchanged_percent == 100
    assert {change.largest for change in result.changes} == {0}
    json.dumps(dataclasses.asdict(result), allow_nan=False)


def test_each_kind_of_change_is_counted_and_timed():
    times = np.delete(TIMES, [3, 24])
    times[9] += 0.04
    edited = draw([*times, TIMES[-1] + 1], 30) + draw([TIMES[24]], 30, waves=VENTRICULAR, noise=0)
    result = fidelity(draw(TIMES, 30), edited)
    assert [(beat.what, round(beat.time_s, 1)) for beat in result.changed_beats] == [
        ("lost", 3.6),
        ("moved", 10.6),
        ("relabelled", 24.6),
        ("gained", 29.6),
    ]
    assert (result.lost, result.gained, result.moved, result.labels_changed) == (1, 1, 1, 1)
    assert result.beats_unchanged_percent == pytest.approx(100 * 27 / 30)


def test_a_later_t_wave_and_a_lower_r_wave_show_as_such():
    waves = [*NORMAL[:-1], (0.18, 0.4, 0.3), (-0.03, 0.03, -0.1)]
    result = fidelity(draw(TIMES, 30), draw(TIMES, 30, waves=waves))
    changes = {change.name: change for change in result.changes}
    assert changes["qt"].median_shift == pytest.approx(40, abs=8)
    assert changes["t_offset"].median == pytest.approx(40, abs=8)
    assert changes["r_amplitude"].median == pytest.approx(-100, abs=5)
    assert changes["pr"].mean_absolute < 4


def test_vanished_p_waves_count_as_one_sided():
    result = fidelity(draw(TIMES, 30), draw(TIMES, 30, waves=NORMAL[1:]))
    change = next(change for change in result.changes if change.name == "pr")
    assert (change.beats, change.one_sided, change.median) == (0, len(TIMES), None)


def test_the_waveform_error_falls_to_the_class_that_has_it():
    lead, times, labels = with_ectopics(30)
    error = draw(times[labels == "V"], 30, waves=[(-0.1, 0.1, 0.1)], noise=0)
    classes = {each.label: each for each in fidelity(lead, lead + error).classes}
    assert classes["N"].rms_uv == classes["S"].prdn == 0
    seconds = 0.52 / 3 + 1.18 * 2 / 3
    assert classes["V"].rms_uv == pytest.approx(100 * (3 / 8 * 0.2 / seconds) ** 0.5, rel=0.02)
    assert classes["V"].beats == (labels == "V").sum()


def test_there_is_no_reading_without_an_ecg_and_none_of_unequal_lengths():
    breath = recording({"Resp": np.zeros(999)})
    assert diagnostic_fidelity(breath, breath) is None
    with pytest.raises(InputError, match="differ in number, length or rate"):
        fidelity(np.zeros(999), np.zeros(998))


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_keep_beats_and_labels(tmp_path, preset):
    heart = recording({"II": with_ectopics(30)[0]})
    ecgcodec.write(tmp_path / "heart.ecgz", heart, preset=preset)
    result = diagnostic_fidelity(heart, ecgcodec.read(tmp_path / "heart.ecgz"))
    assert result.changed_beats == ()
    assert all(each.rms_uv > 0 for each in result.classes)
