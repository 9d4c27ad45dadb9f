import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import InputError, SourceError, UsageError
from ecgcodec_builtin.rectifier import Rectifier
from hearts import VENTRICULAR, draw, recording, regular, with_ectopics


@pytest.mark.parametrize(("fs", "gain"), [(128, 1), (360, -200), (1000, 0.001)])
def test_early_and_wide_beats_get_their_labels_at_any_rate_and_gain(fs, gain):
    lead, _, labels = with_ectopics(40, fs)
    assert ecgcodec.measure_beats(gain * lead, fs=fs)["label"].tolist() == labels.tolist()


def test_training_teaches_the_users_own_labels():
    lead, times, labels = with_ectopics(40)
    paced = np.where(labels == "V", "/", labels)
    heart = recording({"II": lead}, beats=zip(times + 0.03, paced, strict=True))
    beats = ecgcodec.measure_beats(heart, weights=ecgcodec.train_classifier([heart]))
    assert beats["label"].tolist() == np.where(labels == "V", "Q", labels).tolist()


def test_training_without_labels_names_the_annotators_there_are():
    heart = recording({"II": np.zeros(999)}, beats=[(1, "N")])
    with pytest.raises(InputError, match="choose one of 'atr'"):
        ecgcodec.train_classifier([heart], annotator="qrs")


@pytest.mark.parametrize(
    ("arrays", "error", "words"),
    [
        ({"a": np.zeros(3)}, InputError, "not weights of the classifier"),
        ({"a": np.array([np.nan])}, InputError, "not all finite"),
        ({"ecgcodec_classifier": np.array("five-condition")}, UsageError, "five-condition"),
        ({"a": np.array([print], object)}, SourceError, "cannot be read as weights"),
    ],
)
def test_files_that_are_not_its_weights_are_refused(tmp_path, arrays, error, words):
    np.savez(tmp_path / "weights.npz", **arrays)
    with pytest.raises(error, match=words):
        ecgcodec.measure_beats(with_ectopics(5)[0], fs=360, weights=tmp_path / "weights.npz")


def test_the_networks_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    network = Rectifier.start([2, 3, 3, 3, 2], rng, [0, 1, 4, 0])
    inputs, slope = rng.normal(size=(2, 2, 9, 2)).astype(np.float32)
    for biases in network.biases:
        biases += 0.3
    trace = []
    network(inputs, trace)
    gradients = network.gradients(trace, slope)
    for array, gradient in zip(network.weights + network.biases, gradients, strict=True):
        before = (network(inputs) * slope).sum()
        nudge = rng.normal(0, 1e-4, array.shape).astype(np.float32)
        array += nudge
        change = (network(inputs) * slope).sum() - before
        array -= nudge
        assert change == pytest.approx((gradient * nudge).sum(), rel=0.05, abs=1e-6)


@pytest.mark.parametrize("share", [0.6, 1])
def test_a_lead_that_has_come_off_changes_no_label(share):
    lead, _, labels = with_ectopics(60)
    other = 0.7 * lead
    other[: int(share * len(other))] = 0.385
    beats = ecgcodec.measure_beats(np.column_stack([lead, other]), fs=360)
    assert beats["label"].tolist() == labels.tolist()


@pytest.mark.parametrize(("atria", "label"), [([], "Q"), ([(-0.26, -0.16, 0.15)], "N")])
def test_a_run_of_wide_beats_is_normal_only_after_p_waves(atria, label):
    lead = draw(regular(30, 45), 30, waves=[*atria, *VENTRICULAR])
    assert set(ecgcodec.measure_beats(lead, fs=360)["label"]) == {label}


@pytest.mark.parametrize(("ventricular", "label"), [(0.3, "N"), (0.45, "Q"), (0.6, "V")])
def test_a_beat_that_may_well_be_ventricular_is_not_called_normal(ventricular, label):
    weights = ecgcodec.train_classifier([recording({"II": draw([1, 2], 3)}, beats=[(1, "N")])])
    for voter in range(4):
        weights[f"voter{voter}_weights_1"] *= 0
        weights[f"voter{voter}_biases_1"] = np.log([1 - ventricular, 1e-9, ventricular, 1e-9, 1e-9])
    beats = ecgcodec.measure_beats(draw(regular(5), 5), fs=360, weights=weights)
    assert set(beats["label"]) == {label}
