from dataclasses import dataclass, replace

import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import DamagedError
from ecgcodec.registry import Detector, DetectorPlugin, Section, registered
from ecgcodec.testing import synthetic_ecg
from ecgcodec_builtin.codecs.published.beats.codecs import StoppingRule, VariancePenalty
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


def test_the_variance_term_has_the_gradient_that_it_states():
    rng = np.random.default_rng(0)
    rows, outputs, nudge = rng.normal(size=(3, 20, 4)) * [[[1]], [[0.5]], [[1e-6]]]

    def half_cost(values):
        variance = rows.var(axis=0).sum()
        return len(rows) * 3 * variance * (1 - values.var(axis=0).sum() / variance) ** 2 / 2

    change = half_cost(outputs + nudge) - half_cost(outputs)
    assert np.sum(VariancePenalty(rows, 3)(outputs) * nudge) == pytest.approx(change, rel=1e-3)


def test_the_variance_term_changes_what_nlpca_learns():
    samples = synthetic_ecg(20, leads=1).samples.ravel()
    plain, weighted = (Coded(f"nlpca:epochs=30,variance_weight={w}", samples) for w in (0, 1))
    assert plain.sections != weighted.sections
    assert np.std(weighted.decoded - samples) < 0.2 * np.std(samples)


@pytest.mark.parametrize("codec", ["beat-autoencoder", "nlpca", "pca", "cycle-to-cycle"])
def test_filters_come_first_so_peaks_and_aberrant_beats_are_filtered_too(codec):
    clean, _ = pulse_train([300] * 20, odd=[7])
    samples = 500 + clean + np.rint(20 * np.sin(np.arange(len(clean)) * np.pi / 3)).astype(np.int32)
    chain = ["notch", "lowpass", "smooth", "highpass"]
    by_option = ecgcodec.compress(samples, 360, codec=codec, options={"filters": "+".join(chain)})
    assert by_option == ecgcodec.compress(samples, 360, codec=codec, filters=chain)
    assert [step.method for step in ecgcodec.read(by_option).history] == [*chain, codec]
    errors = ecgcodec.decompress(by_option) - ecgcodec.apply_filters(samples, chain, fs=360)
    assert np.abs(errors).max() < 60


def test_a_bound_of_zero_keeps_the_samples_whatever_the_filters_option_says():
    samples = noisy(pulse_train([300] * 8)[0]).astype(np.int32)
    blob = ecgcodec.compress(samples, 360, codec="pca", options={"filters": "smooth"}, max_error=0)
    np.testing.assert_array_equal(ecgcodec.decompress(blob), samples)


def wandering(beats):
    """Return beats whose second wave moves far and wide, but only slowly."""
    frames, turns = np.arange(90), np.arange(beats)[:, None] / 300
    waves = np.exp(-0.5 * ((frames - 62 - 20 * np.sin(turns)) / 3) ** 2) * np.cos(turns / 3)
    samples = 150 * waves + 300 * np.exp(-0.5 * ((frames - 30) / 2) ** 2)
    return np.rint(samples).ravel().astype(np.int32), 30 + 90 * np.arange(beats)


@pytest.mark.parametrize("codec", ["beat-autoencoder", "cycle-to-cycle:aberrant_prdn=15"])
def test_new_networks_follow_a_drifting_beat(codec):
    coded = with_known_beats(codec, *wandering(2400))
    assert coded.counts["networks"] > 32
    assert coded.counts["aberrant_beats"] < 24


@pytest.mark.parametrize("networks", [1, 2, 7])
def test_a_lead_has_no_more_networks_than_are_allowed(networks):
    coded = with_known_beats(f"beat-autoencoder:networks={networks}", *wandering(600))
    assert 1 <= coded.counts["networks"] <= networks


def test_version_1_has_at_most_32_networks():
    coded = with_known_beats("cycle-to-cycle:aberrant_prdn=15", *wandering(2400))
    with pytest.raises(DamagedError, match="number of networks"):
        coded.codec.decode(coded.sections, replace(coded.shape, version=1))


def test_most_beats_of_a_whole_record_are_coded(data_dir):
    samples = ecgcodec.read(data_dir / "mitdb/100.hea").digital[:, 0] - 1024
    coded = Coded("beat-autoencoder", samples)
    assert len(samples) * 11 / 8 / coded.size > 10
    assert 100 * np.linalg.norm(coded.decoded - samples) / np.linalg.norm(samples) < 6.69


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
