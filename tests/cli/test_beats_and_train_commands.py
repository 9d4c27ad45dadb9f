import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from click.testing import CliRunner

import ecgcodec
from ecgcodec.cli import group
from ecgcodec.registry import ClassifierPlugin, DelineatorPlugin, DetectorPlugin, registered
from hearts import recording, with_ectopics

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
    assert "is a WFDB annotation file" in run("beats heart.ecgz -o heart.beats").stderr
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


def test_a_short_window_is_measured_among_the_beats_around_it():
    whole = json.loads(run("beats heart.ecgz --json").stdout)
    assert whole[4]["label"] == "V"
    assert json.loads(run("beats heart.ecgz --start 3.8 --stop 4.1 --json").stdout) == [whole[4]]


def test_an_annotation_file_warns_of_no_scale_and_a_lossy_source_says_so():
    counts = np.rint(LEAD * 1000).astype(np.int16)
    ecgcodec.write("odd.ecgz", counts, 360, unit="mV", gain=1000, baseline=0.5, level="fast")
    assert "warning" not in run("beats odd.ecgz -o odd.beats").stderr
    ecgcodec.write("lossy.ecgz", counts, 360, prdn=5, level="fast")
    assert "not the original samples" in run("beats lossy.ecgz").stderr


def test_an_assumed_gain_gives_no_millivolts(heart):
    assumed = heart.replace(signals=[replace(s, calibrated=False) for s in heart.signals])
    ecgcodec.write("assumed.ecgz", assumed, level="fast")
    assert "mV" not in run("beats assumed.ecgz").stdout


@pytest.mark.parametrize(
    ("plugin", "method", "more"),
    [
        (DetectorPlugin, "detect", {}),
        (DelineatorPlugin, "delineate", {}),
        (ClassifierPlugin, "classify", {"labels": ("N",)}),
    ],
)
def test_a_plugin_that_fails_is_named_in_one_line(plugin, method, more):
    worker = type("Failing", (), {method: lambda *_: 1 / 0})
    with registered(plugin(name="failing", summary="Fails", load=worker, **more)):
        (line,) = run(f"beats heart.ecgz --{plugin.kind} failing", 1).stderr.splitlines()
    assert f"{plugin.kind} 'failing' failed (ZeroDivisionError" in line


def test_a_long_label_is_not_cut_short():
    worker = type("Wordy", (), {"classify": lambda _, x, fs, at, *more: np.full(len(at), "noise")})
    with registered(ClassifierPlugin(name="wordy", summary="Long", load=worker, labels=("noise",))):
        assert "four letters" in run("beats heart.ecgz --classifier wordy", 1).stderr
