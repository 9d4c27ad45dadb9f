"""The shipped weights, on records that they were not trained on, and on record 207."""

import numpy as np
import pytest

import ecgcodec
from ecgcodec.quality.scoring import BeatScore, match_beats, score_beats


def read(header, annotator="atr"):
    recording = ecgcodec.read(header)
    notes = [note for note in recording.annotations if note.annotator == annotator]
    marks = np.array([note.sample(recording.fs) for note in notes])
    return recording, marks, np.array([note.label for note in notes])


@pytest.mark.parametrize(
    ("pattern", "least"), [("mitdb/23[1-4].hea", 99.8), ("cpsc2021/*.hea", 99.5)]
)
@pytest.mark.parametrize("leads", [[0], [0, 1]])
def test_the_detector_misses_and_makes_up_few_beats(data_dir, pattern, least, leads):
    total = BeatScore()
    for header in data_dir.glob(pattern):
        recording, marks, symbols = read(header)
        found = ecgcodec.detect_beats(recording.physical[:, leads], recording.fs)
        total += score_beats(marks, symbols, found, recording.fs)
    assert total.matched > 1000
    assert min(total.sensitivity, total.predictivity) >= least


@pytest.mark.parametrize(
    ("field", "symbols", "most_ms"),
    [
        ("p_onset", "(p", 20),
        ("qrs_onset", "(N", 15),
        ("qrs_offset", "N)", 15),
        ("t_offset", "t)", 25),
    ],
)
def test_boundaries_agree_with_the_cardiologists(data_dir, field, symbols, most_ms):
    errors, labelled = [], 0
    for header in data_dir.glob("ludb/*[05].hea"):
        recording, marks, labels = read(header, "ii")
        pairs = np.flatnonzero((labels[:-1] == symbols[0]) & (labels[1:] == symbols[1]))
        truth = marks[pairs + symbols.endswith(")")]
        found = ecgcodec.measure_beats(recording, lead="ii")[field]
        found = np.sort(found[found >= 0])
        theirs, ours = match_beats(truth, found, recording.fs)
        errors.extend(abs(truth[theirs] - found[ours]) * 1000 / recording.fs)
        labelled += len(truth)
    assert len(errors) >= 0.95 * labelled > 0
    assert np.mean(errors) <= most_ms


@pytest.mark.parametrize(
    ("name", "symbol", "label", "least"), [("233", "V", "V", 0.85), ("232", "A", "S", 0.55)]
)
def test_ectopic_beats_get_their_class(data_dir, name, symbol, label, least):
    recording, marks, symbols = read(data_dir / "mitdb" / f"{name}.hea")
    beats = ecgcodec.measure_beats(recording)
    truth, given = marks[symbols == symbol], beats["sample"][beats["label"] == label]
    assert 2 * len(match_beats(truth, given, recording.fs)[0]) / (len(truth) + len(given)) >= least


@pytest.mark.parametrize("leads", [[0], [0, 1]])
def test_a_run_of_escape_beats_is_not_called_normal(data_dir, leads):
    window = ecgcodec.read(data_dir / "mitdb/207.hea", start=1644, stop=1734, leads=leads)
    assert np.mean(ecgcodec.measure_beats(window)["label"] == "N") < 0.1
