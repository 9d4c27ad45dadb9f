import datetime as dt
import re

import numpy as np
import pytest

import ecgcodec
import hearts
from ecgcodec.quality.pages import Plot
from ecgcodec.quality.pictures import Times, min_max_decimate
from ecgcodec.quality.summary import summary


def test_changes_inside_artefact_are_counted_apart():
    clean, recordings = hearts.draw(hearts.regular(60), 60), []
    for seed in (1, 2):
        lead = clean.copy()
        lead[7200:10800] = np.random.default_rng(seed).normal(0, 0.1, 3600).cumsum()
        recordings.append(hearts.recording({"II": lead}))
    fidelity = ecgcodec.compare(*recordings).fidelity
    apart = fidelity.unreadable
    assert (fidelity.lost, fidelity.gained, fidelity.moved) == (0, 0, 0)
    assert apart.beats and apart.lost + apart.gained + apart.moved
    assert all(change.p95 == 0 for change in fidelity.changes if change.beats)


def test_ectopic_beats_are_readable():
    recording = hearts.recording({"II": hearts.with_ectopics()[0]})
    assert not ecgcodec.compare(recording, recording).fidelity.unreadable.beats


@pytest.mark.parametrize(
    ("start", "words"), [(None, "14 h 30 min 0.5 s"), (dt.time(10, 5), "day 2 00:35:00.5")]
)
def test_an_elapsed_time_cannot_be_taken_for_a_clock(start, words):
    assert Times(start)(52200.5) == words


@pytest.fixture
def hour(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording = hearts.recording({"II": np.tile(hearts.draw(hearts.regular(60), 60), 61)})
    ecgcodec.write("a.ecgz", recording.replace(start_time=dt.time(9, 30)))


@pytest.mark.parametrize(("flags", "pages"), [(["--stop=130"], 3), (["--stop=2h", "--compact"], 3)])
def test_a_long_window_goes_on_many_pages(cli, hour, tmp_path, flags, pages):
    assert cli("plot", "a.ecgz", "-o", "a.pdf", *flags).exit_code == 0
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) == pages


@pytest.mark.parametrize("compact", [False, True])
def test_a_lead_that_the_overlay_lacks_is_named_once_for_all_pages(compact):
    lead = hearts.draw(hearts.regular(70), 70)
    both = hearts.recording({"II": lead, "V1": lead})
    plot = Plot(both, both.select("II"), compact=compact)
    with pytest.warns(ecgcodec.EcgCodecWarning, match="not drawn: V1") as caught:
        for span in plot.spans(0, 70):
            plot.figure(*span)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"options": {"predictor": "slope"}}, "by dpcm without a bound (predictor=slope)."),
        ({"max_error": 3}, "by dpcm under the bound max_error=3."),
    ],
)
def test_a_codecs_options_are_not_called_a_bound(setting, words):
    original = hearts.recording({"II": hearts.draw(hearts.regular(5), 5)})
    data = ecgcodec.compress(original, codec="dpcm", **setting)
    assert next(summary(ecgcodec.compare(original, data, beats=False))).endswith(words)


def test_decimation_keeps_every_spike_and_only_whole_gaps():
    values = np.array([0, 9, 1, np.nan, -7, 2, np.nan, np.nan, np.nan, 4])
    np.testing.assert_array_equal(min_max_decimate(values, 3), [0, 9, -7, 2, np.nan, np.nan, 4, 4])


def test_the_report_opens_with_sentences_and_ends_with_folded_tables(cli, hour, tmp_path):
    part = ecgcodec.read("a.ecgz", stop=30)
    ecgcodec.write("b.ecgz", part)
    ecgcodec.write("c.ecgz", part, codec="dpcm", max_error="20uV")
    for flags, by_clock in (([], False), (["--identifying"], True)):
        said = cli("compare", "b.ecgz", "c.ecgz", "--report", "r.html", "-f", *flags).stdout
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert "off by more than 20 µV" in said and "0.2 mm on paper" in said
        assert page.index("mm on paper") < page.index("<img") < page.index("<details><summary>")
        assert page.rindex("<img") < page.index("<table") and "automatically" in page
        assert ("09:30:" in said) == by_clock
