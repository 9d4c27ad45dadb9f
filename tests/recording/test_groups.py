import datetime as dt
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import ecgcodec
from ecgcodec import Annotation, Recording
from ecgcodec.encode.strip import strip
from ecgcodec.errors import InputError
from ecgcodec.quality.paper import Chart, ecg_paper
from sources import SAMPLES, waves

FIRST, SECOND = dt.datetime(2024, 3, 1, 10, 0, 2), dt.datetime(2024, 3, 1, 10, 1)


@pytest.fixture
def strips():
    plain = ecgcodec.read(ecgcodec.compress(waves(1000), 250, leads=["I", "I"], level="fast"))
    signals = [
        replace(signal, group=name) for signal, name in zip(plain.signals, "ab", strict=True)
    ]
    notes = [Annotation(Fraction(1), "N"), Annotation(Fraction(3), "V", group="b")]
    return Recording(signals, annotations=notes, group_starts={"a": FIRST, "b": SECOND})


@pytest.mark.parametrize("stored", [False, True])
def test_each_group_has_its_own_start_and_annotations(strips, stored):
    recording = ecgcodec.read(ecgcodec.compress(strips, level="fast")) if stored else strips
    assert (recording.start_time, recording.group_starts) == (FIRST, {"a": FIRST, "b": SECOND})
    assert [note.label for note in recording.group("a").annotations] == ["N"]
    second = recording.select("b/I").window(2)
    assert second.start_time == SECOND + dt.timedelta(seconds=2)
    assert [(note.label, note.time) for note in second.annotations] == [("V", 1)]
    swapped = recording.select(["b/I", "a/I"])
    assert (swapped.start_time, swapped.group("a").start_time) == (SECOND, FIRST)
    assert [note.label for note in swapped.group("a").annotations] == ["N"]
    with pytest.raises(InputError, match="'a', 'b'"):
        recording.group("c")


def test_a_new_start_time_moves_or_clears_the_other_groups(strips):
    day = dt.timedelta(days=1)
    assert strips.replace(start_time=FIRST - day).group_starts["b"] == SECOND - day
    assert strips.replace(start_time=None).group_starts == {"a": None, "b": None}
    assert strip(strips).group_starts == {"a": None, "b": None}


def test_a_lead_that_stays_exact_is_named_with_its_group(strips):
    first, second = strips.signals
    mixed = strips.replace(signals=[replace(first, unit="mV", calibrated=True), second])
    with pytest.warns(ecgcodec.EcgCodecWarning, match="the unit of b/I, so that stays exact"):
        ecgcodec.compress(mixed, codec="dpcm", max_error="2mV")


def test_a_comparison_names_leads_with_their_group(strips):
    assert ecgcodec.compare(strips, strips.group("a"), beats=False).unmatched == ("b/I",)
    assert ecgcodec.compare(strips, strips, lead="b/I").fidelity.lead == "b/I"


def test_info_and_plots_show_each_group_and_its_start_only_when_asked(strips, cli, tmp_path):
    ecgcodec.write(path := tmp_path / "a.ecgz", strips, level="fast")
    facts = json.loads(cli("info", path, "--json", "--identifying").stdout)
    assert facts["version"] == "1.1"
    assert [(g["annotations"], g["start_time"]) for g in facts["groups"]] == [
        (1, FIRST.isoformat()),
        (1, SECOND.isoformat()),
    ]
    assert "10:01:00" in cli("info", path, "--identifying").stdout
    assert "10:01" not in cli("info", path).stdout + cli("info", path, "--json").stdout
    texts = [text.get_text() for text in ecg_paper(Chart(strips, leads=["b/I"])).axes[0].texts]
    assert any("b starts 58 s after a" in text for text in texts)


def test_select_derives_limb_leads_as_read_does(tmp_path):
    path = SAMPLES["muse"](tmp_path)
    selected = ecgcodec.read(path).select(["III", "V1"])
    np.testing.assert_array_equal(
        selected.physical, ecgcodec.read(path, leads=["III", "V1"]).physical
    )
    first, second = ecgcodec.read(path, leads=["I", "II"]).physical.T
    np.testing.assert_allclose(selected.physical[:, 0], second - first, atol=1e-9)
