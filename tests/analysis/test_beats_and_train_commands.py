import csv
import json

import numpy as np
import pytest
import wfdb
from click.testing import CliRunner

import ecgcodec
from analysis.hearts import recording, with_ectopics
from ecgcodec.cli import group

LEAD, TIMES, LABELS = with_ectopics(20)


def run(line, status=0):
    result = CliRunner().invoke(group, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(autouse=True)
def heart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = np.where(LABELS == "V", "F", LABELS)
    heart = recording({"II": LEAD}, beats=zip(TIMES, labels, strict=True))
    ecgcodec.write("heart.ecgz", heart, level="fast")
    return heart


def test_table_csv_and_json_agree_with_the_function(heart, tmp_path):
    beats = ecgcodec.measure_beats(heart)
    table = run("beats heart.ecgz").stdout.splitlines()
    assert [line.split()[1] for line in table[1:]] == beats["label"].tolist()
    rows = json.loads(run("beats heart.ecgz --json").stdout)
    assert [row["p_onset"] for row in rows] == [None if f < 0 else f for f in beats["p_onset"]]
    assert rows[0]["rr_ms"] is None
    run("beats heart.ecgz -o beats.csv")
    rows = list(csv.DictReader((tmp_path / "beats.csv").read_text().splitlines()))
    assert tuple(rows[0]) == beats.dtype.names
    np.testing.assert_allclose([float(row["qt_ms"]) for row in rows], beats["qt_ms"])


def test_wfdb_reads_the_annotation_file(heart):
    run("beats heart.ecgz -o heart.beats")
    notes, beats = wfdb.rdann("heart", "beats"), ecgcodec.measure_beats(heart)
    assert "".join(notes.symbol[:9]) == "(p)(N)(t)"
    assert notes.num[:9].tolist() == [0, 0, 0, 1, 0, 1, 2, 0, 2]
    assert notes.sample[:9].tolist() == list(beats[0].item()[3:12])
    assert notes.sample[np.isin(notes.symbol, list("NSV"))].tolist() == beats["sample"].tolist()


def test_a_recording_without_beats_gives_empty_outputs():
    ecgcodec.write("flat.ecgz", recording({"II": np.zeros(999)}), level="fast")
    run("beats flat.ecgz -o flat.beats")
    assert len(wfdb.rdann("flat", "beats").sample) == 0
    assert json.loads(run("beats flat.ecgz --json").stdout) == []


def test_a_window_counts_from_the_start_of_the_recording():
    rows = json.loads(run("beats heart.ecgz --start 5.5 --stop 15 --json").stdout)
    inside = TIMES[(TIMES > 5.5) & (TIMES < 15)]
    np.testing.assert_allclose([row["qrs_peak"] / 360 for row in rows], inside, atol=0.01)


def test_nothing_is_overwritten_unasked_and_the_source_never(tmp_path):
    (tmp_path / "old.csv").write_text("precious")
    assert "-f" in run("beats heart.ecgz -o old.csv", 1).stderr
    assert "-f" in run("train heart.ecgz -o old.csv", 1).stderr
    assert (tmp_path / "old.csv").read_text() == "precious"
    assert "also the input" in run("beats heart.ecgz -f -o heart.ecgz", 1).stderr


def test_trained_weights_label_as_they_were_taught():
    run("train heart.ecgz -o mine.npz")
    rows = json.loads(run("beats heart.ecgz --weights mine.npz --json").stdout)
    assert [row["label"] for row in rows] == np.where(LABELS == "V", "F", LABELS).tolist()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("beats heart.ecgz --to wfdb", 2, "-o"),
        ("beats heart.ecgz --lead V9", 1, "the leads are: II"),
        ("beats heart.ecgz --detector best", 1, "installed are"),
        ("beats heart.ecgz --weights heart.ecgz", 1, "cannot be read as weights"),
        ("train heart.ecgz -o w.npz --set depth=3", 2, "no option 'depth'"),
    ],
)
def test_mistakes_are_explained(line, status, words):
    assert words in run(line, status).stderr
