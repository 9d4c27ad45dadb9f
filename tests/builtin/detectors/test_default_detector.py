import tracemalloc

import numpy as np
import pytest

import ecgcodec
from ecgcodec.analysis import leads
from ecgcodec.errors import BrokenPluginError, InputError, UsageError
from ecgcodec.registry import Detector, DetectorPlugin, registered
from hearts import NORMAL, P_WAVE, QRS, T_WAVE, draw, recording, regular, with_ectopics


def assert_found(samples, times, fs=360, within_s=0.011):
    np.testing.assert_allclose(ecgcodec.detect_beats(samples, fs) / fs, times, atol=within_s)


@pytest.mark.parametrize("fs", [100, 128, 250, 499.5, 2000])
def test_every_r_peak_is_found_at_any_rate(fs):
    assert_found(draw(regular(10), 10, fs), regular(10), fs)


@pytest.mark.parametrize("bpm", [20, 45, 150, 240])
def test_slow_and_fast_hearts_are_followed(bpm):
    squeeze = min(1, (100 / bpm) ** 0.8)
    waves = [(a * squeeze, b * squeeze, height) for a, b, height in (P_WAVE, T_WAVE)] + QRS
    assert_found(draw(regular(30, bpm), 30, waves=waves), regular(30, bpm))


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (-1, 0), (200, 1024), (-1e8, 2e9)])
def test_gain_polarity_and_offset_move_no_beat(gain, offset):
    lead, times, _ = with_ectopics(20)
    assert_found(lead, times)
    found = ecgcodec.detect_beats(lead * gain + offset, 360)
    np.testing.assert_array_equal(found, ecgcodec.detect_beats(lead, 360))


@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_sudden_change_of_gain_costs_no_beat(gain):
    lead = draw(regular(120), 120)
    lead[21700:] *= gain
    assert_found(lead, regular(120))


@pytest.mark.parametrize(("hertz", "millivolts"), [(50, 1), (60, 1), (0.4, 5)])
def test_hum_and_wander_cost_no_beat(hertz, millivolts):
    noise = millivolts * np.sin(2 * np.pi * hertz * np.arange(7200) / 360)
    assert_found(draw(regular(20), 20) + noise, regular(20), within_s=0.02)


def test_blocked_p_waves_and_a_standstill_are_no_beats():
    atria = regular(60)
    conducted = atria[::2][(atria[::2] < 20) | (atria[::2] > 32)]
    lead = draw(conducted, 60, waves=NORMAL[1:]) + draw(atria, 60, waves=[P_WAVE])
    assert_found(lead, conducted)


def test_tall_t_waves_are_no_beats():
    assert_found(draw(regular(20), 20, waves=[*QRS, (0.14, 0.38, 1.3)]), regular(20))


@pytest.mark.parametrize("spoilt", [0, np.nan, np.random.default_rng(1).normal(0, 2, 3600)])
def test_a_second_lead_carries_on_where_the_first_fails(spoilt):
    samples = np.stack([draw(regular(40), 40), -0.3 * draw(regular(40), 40)], axis=1)
    samples[5000:8600, 0] = spoilt
    assert_found(samples, regular(40), within_s=0.1)


@pytest.mark.parametrize("samples", [[], [7], np.ones(5000), np.full((5000, 2), np.nan)])
def test_nothing_has_no_beats(samples):
    found = ecgcodec.detect_beats(samples, 360)
    assert found.dtype == np.int64
    assert found.shape == (0,)


def test_signals_that_are_no_ecg_are_left_out():
    pulse = draw(regular(10, 100), 10, waves=QRS, noise=0)
    heart = recording({"Pleth": pulse, "V1": draw(regular(10), 10)})
    np.testing.assert_allclose(ecgcodec.detect_beats(heart) / 360, regular(10), atol=0.01)


@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_a_beat_on_the_seam_of_two_stretches_is_reported_once(monkeypatch, shift):
    monkeypatch.setattr(leads, "_STRETCH_SAMPLES", 0)
    times = np.arange(1, 360) + shift / 100
    assert_found(draw(times, 360, 100), times, 100)


def test_memory_does_not_grow_with_length():
    def peak_bytes(hours):
        samples = np.tile(np.rint(200 * draw([0.5], 1, 100)).astype(np.int16), 3600 * hours)
        tracemalloc.start()
        found = ecgcodec.detect_beats(samples, 100)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(found) == 3600 * hours
        return peak

    assert peak_bytes(24) < 1.3 * peak_bytes(2)


@pytest.mark.parametrize(
    ("samples", "keywords", "error", "words"),
    [
        (np.zeros(99), {}, UsageError, "fs=360"),
        (np.zeros(99), {"fs": 0}, InputError, "positive"),
        (np.zeros(99), {"fs": 10}, InputError, "at least 50"),
        (np.zeros((2, 5000)), {"fs": 360}, InputError, "frames, leads"),
        (np.zeros((99, 2)), {"fs": 360, "lead": 2}, InputError, "0 to 1"),
        ("100.hea", {"fs": 360}, InputError, "ecgcodec.read"),
        (recording({"Resp": np.zeros(99)}), {}, InputError, "no ECG"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(samples, keywords, error, words):
    with pytest.raises(error, match=words):
        ecgcodec.detect_beats(samples, **keywords)


def test_a_detector_that_breaks_its_contract_is_named():
    class Backwards(Detector):
        def detect(self, samples, fs, options):
            return np.array([5, 3])

    plugin = DetectorPlugin(name="backwards", summary="", load=Backwards)
    with registered(plugin), pytest.raises(BrokenPluginError, match="backwards"):
        ecgcodec.detect_beats(np.zeros(99), 360, detector="backwards")


@pytest.mark.parametrize("left_s", [0.014, 0.018, 0.024])
def test_a_beat_that_the_end_cuts_short_gets_the_deflection_of_the_others(left_s):
    deep = [P_WAVE, (-0.06, -0.01, 0.4), (-0.025, 0.025, -0.5), (-0.02, 0.07, -0.3), T_WAVE]
    times = regular(10)
    lead = draw(times, 10, 500, deep, noise=0)
    assert_found(lead[: round((times[-1] + left_s) * 500)], times, 500)


def test_small_beats_under_muscle_noise_are_found_by_their_tall_t_waves():
    times = np.cumsum(np.random.default_rng(1).uniform(0.7, 1.3, 110))
    lead = draw(times, 120, waves=[(-0.03, 0.03, 0.2), (0.14, 0.4, 0.3)])
    bursts = np.arange(len(lead)) / 360 % 10 > 7
    lead += bursts * np.diff(np.random.default_rng(2).laplace(0, 0.07, len(lead) + 3), 1)[2:]
    found = ecgcodec.detect_beats(lead, 360) / 360
    close = np.abs(found[:, None] - times) < 0.15
    assert (~close.any(0)).sum() + (~close.any(1)).sum() <= 2
