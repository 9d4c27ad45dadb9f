from itertools import product

import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import InputError
from ecgcodec.registry import ClassifierPlugin, LabelledBeats, choose
from ecgcodec.testing import synthetic_ecg
from ecgcodec_builtin.classifiers.five_condition import LABELS, FiveConditionOptions
from ecgcodec_builtin.classifiers.five_condition.classifier import examples, shipped_weights
from ecgcodec_builtin.classifiers.five_condition.features import beat_features, turning_points
from ecgcodec_builtin.classifiers.five_condition.model import draw, predict, train


def record(fs=360, labels="N", seed=0):
    made = synthetic_ecg(30, fs=fs, leads=1, seed=seed)
    names = np.resize(list(labels), len(made.r_peaks))
    return LabelledBeats(made.samples.T / 200, fs, made.r_peaks, names)


def features_of(beats):
    return beat_features(beats.samples, beats.fs, beats.r_peaks)


def test_turning_points_keep_peaks_that_plain_halving_loses():
    assert turning_points(np.array([[0.0, 1, 9, 2, -5, 0, 1, 2]])).tolist() == [[1, 9, -5, 2]]


def test_features_are_in_seconds_and_millivolts_at_any_rate():
    beats = record()
    features = features_of(beats)
    assert features.shape == (len(beats.r_peaks), 25)
    assert np.allclose(features[1:, 5], 60 * 360 / np.diff(beats.r_peaks))
    typical = np.median(features, axis=0)
    assert 0.1 < typical[1] < 0.25 < typical[3] < 0.5
    assert typical[12:].max() == pytest.approx(typical[4], rel=0.05)
    faster = np.median(features_of(record(fs=1000)), axis=0)
    assert np.allclose(faster[:12], typical[:12], rtol=0.15, atol=0.03)


@pytest.mark.parametrize("trainer", ["levenberg-marquardt", "momentum"])
@pytest.mark.parametrize("outputs", [3, 5])
def test_both_trainers_learn_five_clusters_with_either_code(trainer, outputs):
    random = np.random.default_rng(0)
    classes = np.arange(400) % 5
    features = random.normal(0, 1, (5, 25))[classes] + random.normal(0, 0.3, (400, 25))
    labels = np.array(LABELS)[classes]
    options = FiveConditionOptions(trainer=trainer, outputs=outputs)
    weights = train(features[:200], labels[:200], options)
    assert np.mean(predict(features[200:], weights) == labels[200:]) > 0.98


@pytest.mark.parametrize("widths", list(product((12, 25), (5, 8, 12), (3, 5))))
def test_every_variant_ships_with_weights(widths):
    plugin, options = choose(
        ClassifierPlugin, "five-condition:inputs={},hidden={},outputs={}".format(*widths)
    )
    assert tuple(shipped_weights(options.variant)["widths"]) == widths
    beats = record()
    labels = plugin.worker.classify(beats.samples, beats.fs, beats.r_peaks, options)
    assert len(labels) == len(beats.r_peaks) and set(labels) <= set(LABELS)


def test_own_weights_bring_their_variant_and_give_only_their_classes():
    plugin, small = choose(ClassifierPlugin, "five-condition:inputs=12,outputs=3")
    upright, other = record(labels="RV"), record(labels="/", seed=1)
    inverted = LabelledBeats(-other.samples, other.fs, other.r_peaks, other.labels)
    weights = plugin.worker.fit([upright, inverted], small)
    for beats, label in ((upright, "R"), (inverted, "/")):
        given = plugin.worker.classify(beats.samples, 360, beats.r_peaks, plugin.options(), weights)
        assert set(given) == {label}


def test_training_needs_beats_of_the_five_classes():
    plugin, options = choose(ClassifierPlugin, "five-condition")
    with pytest.raises(InputError, match="no beat is labelled"):
        plugin.worker.fit([record(labels="V")], options)


@pytest.mark.parametrize("key", ["widths", "parameters", "centre", "spread", "known"])
def test_weights_that_do_not_fit_are_refused(key):
    good = dict(shipped_weights("25-5-5"))
    for bad in (good | {key: good[key][:-1]}, {k: v for k, v in good.items() if k != key}):
        with pytest.raises(InputError, match="not weights"):
            predict(np.zeros((1, 25)), bad)


def test_the_papers_rate_is_reached_on_its_records(data_dir):
    def labelled(name):
        recording = ecgcodec.read(data_dir / "mitdb" / f"{name}.hea")
        notes = [note for note in recording.annotations if note.label in (*LABELS, "V")]
        frames = np.array([note.sample(360) for note in notes])
        return LabelledBeats(recording.physical.T, 360, frames, np.array([n.label for n in notes]))

    features, labels = examples(map(labelled, (100, 104, 106, 114, 118, 217, 232, 233)))
    chosen = draw(labels, 200, seed=0)
    taught, asked = chosen[::2], chosen[1::2]
    weights = train(features[taught], labels[taught], FiveConditionOptions())
    assert np.mean(predict(features[asked], weights) == labels[asked]) >= 0.918
