from dataclasses import dataclass

import numpy as np
import pytest

import ecgcodec
from ecgcodec.registry import Detector, DetectorPlugin, Section, registered
from ecgcodec_builtin.codecs.published.beats.codecs import StoppingRule
from ecgcodec_builtin.codecs.published.beats.windows import Beats, Window
from one_lead import Coded, pulse_train


@dataclass
class Known(Detector):
    r_peaks: np.ndarray

    def detect(self, samples, fs, options):
        return self.r_peaks


def with_known_beats(choice, samples, r_peaks):
    plugin = DetectorPlugin(name="known", summary="", load=lambda: Known(r_peaks))
    with registered(plugin):
        return Coded(f"{choice}{',' if ':' in choice else ':'}detector=known", samples)


def noisy(samples):
    return samples + np.random.default_rng(0).integers(-3, 4, len(samples))


def exact_beats(coded, samples, r_peaks):
    beats = Beats.around(r_peaks, len(samples))
    errors = np.add.reduceat(np.abs(coded.decoded - samples), r_peaks - beats.before)
    return np.flatnonzero(errors == 0).tolist()


def test_a_beat_runs_from_a_third_of_an_interval_before_to_two_thirds_after():
    beats = Beats.around(np.array([50, 350, 590]), 700)
    assert (beats.r_peaks - beats.before).tolist() == [0, 250, 510]
    assert beats.lengths.tolist() == [250, 260, 190]


def test_a_short_side_is_padded_and_a_long_one_loses_alternate_samples_at_its_end():
    beats = Beats(np.array([10]), np.array([2]), np.array([7]))
    rows = Window(4, 5, resampled=False).cut(np.arange(20.0), beats)
    assert rows.tolist() == [[8, 8, 8, 9, 10, 11, 12, 13, 15, 17]]


@pytest.mark.parametrize("resampled", [False, True])
def test_a_straight_line_survives_its_window(resampled):
    beats, window = Beats(np.array([10]), np.array([3]), np.array([7])), Window(4, 5, resampled)
    rows = np.rint(16 * window.cut(3 * np.arange(20.0), beats)).astype(np.int64)
    assert window.restore(rows, beats).tolist() == list(range(21, 54, 3))


def test_four_odd_beats_come_back_exactly_and_five_get_a_network():
    for odd, networks, aberrant in [([3, 9, 14, 20], 1, 4), ([3, 9, 14, 20, 25], 2, 0)]:
        samples, r_peaks = pulse_train([300] * 30, odd)
        samples = noisy(samples)
        coded = with_known_beats("beat-autoencoder", samples, r_peaks)
        assert exact_beats(coded, samples, r_peaks) == odd[:aberrant]
        assert (coded.counts["networks"], coded.counts["aberrant_beats"]) == (networks, aberrant)
        assert coded.counts["network_samples"] == 300 * (30 - aberrant)
        assert np.abs(coded.decoded - samples).max() <= 7
        np.testing.assert_array_equal(coded.decoded[r_peaks], samples[r_peaks])


def test_beats_too_long_or_short_are_stored_uncompressed():
    samples, r_peaks = pulse_train([300] * 10 + [900] + [300] * 10 + [150] + [300] * 10)
    samples = noisy(samples)
    coded = with_known_beats("beat-autoencoder", samples, r_peaks)
    assert exact_beats(coded, samples, r_peaks) == [9, 10, 20, 21]
    frames = len(samples) - coded.counts["network_samples"]
    assert len(coded.sections[Section.ABERRANT_BEATS]) == 1 + -(-9 * frames // 8)


def test_a_lead_without_beats_comes_back_exactly():
    samples = noisy(np.zeros(2000, np.int32))
    coded = with_known_beats("beat-autoencoder", samples, np.zeros(0, np.int64))
    np.testing.assert_array_equal(coded.decoded, samples)


def test_cycle_to_cycle_stores_a_periodic_signal_as_one_cycle():
    sizes = []
    for cycles in (10, 100):
        samples, r_peaks = pulse_train([300] * cycles)
        coded = with_known_beats("cycle-to-cycle", samples, r_peaks)
        np.testing.assert_array_equal(coded.decoded, samples)
        sizes.append(coded.size)
    assert sizes[1] < sizes[0] + 20


def test_cycle_to_cycle_gives_the_mean_cycle_where_hidden_values_follow_each_beat():
    cycles, r_peaks = pulse_train([300] * 20)
    samples = np.rint(cycles * np.tile([0.9, 1.1], 10).repeat(300)).astype(np.int32)
    decoded = with_known_beats("cycle-to-cycle", samples, r_peaks).decoded.reshape(20, 300)
    shapes = decoded - decoded[:, :1]  # Each beat keeps its own level.
    assert (shapes == shapes[0]).all()
    assert np.abs(shapes[0] - cycles[:300]).max() <= 4  # The beats are 30 from their mean.
    for choice in ("pca:hidden=1", "nlpca:hidden=1", "beat-autoencoder"):
        assert np.abs(with_known_beats(choice, samples, r_peaks).decoded - samples).max() <= 2


def test_nlpca_follows_a_moving_wave_that_one_principal_component_cannot():
    frames, r_peaks = np.arange(90), 30 + 90 * np.arange(80)
    places = np.random.default_rng(0).uniform(45, 70, (80, 1))
    samples = np.rint(200 * np.exp(-0.5 * ((frames - places) / 5) ** 2)).ravel()
    linear, curved = (
        np.std(with_known_beats(f"{name}:hidden=1", samples, r_peaks).decoded - samples)
        for name in ("pca", "nlpca")
    )
    assert curved < linear / 2


def test_training_does_not_stop_on_the_mean_beat():
    rows = np.random.default_rng(0).normal(size=(20, 4))
    for outputs, stops in [(np.zeros_like(rows), False), (0.95 * rows, True)]:
        rule = StoppingRule(rows, variance_ratio=0.8)
        assert any(rule(outputs, 0.5) for _ in range(100)) == stops


def test_filters_smooth_the_coded_beats_and_leave_aberrant_ones_alone():
    clean, r_peaks = pulse_train([300] * 20, odd=[7])
    samples = clean + np.rint(20 * np.sin(np.arange(len(clean)) * np.pi / 3)).astype(np.int32)
    coded = with_known_beats("beat-autoencoder:filters=notch+smooth", samples, r_peaks)
    assert exact_beats(coded, samples, r_peaks) == [7]
    assert np.std((coded.decoded - clean)[300:2100]) < 4


def test_autoencoder_beats_the_papers_ratio_at_its_prd(data_dir):
    ratios, prds = [], []
    for name in ("100", "105", "117", "119", "213", "222"):
        samples = ecgcodec.read(data_dir / f"mitdb/{name}.hea", stop=60).digital[:, 0] - 1024
        blob = ecgcodec.compress(samples, fs=360, codec="beat-autoencoder")
        ratios.append(len(samples) * 11 / 8 / len(blob))
        prds.append(
            100 * np.linalg.norm(ecgcodec.decompress(blob) - samples) / np.linalg.norm(samples)
        )
    assert np.mean(ratios) >= 3.95
    assert np.mean(prds) <= 6.69
