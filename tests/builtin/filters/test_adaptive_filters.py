import numpy as np
import pytest

from ecgcodec import apply_filters
from ecgcodec.testing import synthetic_ecg

FS = 360


@pytest.fixture(scope="module")
def ecg():
    made = synthetic_ecg(60, fs=FS, leads=1)
    return made.samples[:, 0] / 200, made.r_peaks


def gain_db(choice, clean, noise):
    error = apply_filters(clean + noise, choice, fs=FS) - apply_filters(clean, choice, fs=FS)
    return 10 * np.log10(np.sum(noise**2) / np.sum(error**2))


def test_lms_follows_hum_that_drifts_and_has_a_harmonic(ecg):
    phase = 2 * np.pi * np.cumsum(np.linspace(49.8, 50.2, len(ecg[0]))) / FS
    assert gain_db("lms", ecg[0], 0.3 * np.sin(phase) + 0.1 * np.sin(3 * phase)) > 25


def test_lms_leaves_a_recording_without_hum_almost_alone(ecg):
    filtered = apply_filters(ecg[0], "lms:highpass_hz=none", fs=FS)
    assert np.std(filtered - ecg[0]) < 0.005


def test_wiener_is_near_the_best_linear_filter(ecg):
    clean = ecg[0]
    noise = np.random.default_rng(1).normal(0, 0.08, len(clean))
    power = np.convolve(np.abs(np.fft.rfft(clean)) ** 2, np.ones(121) / 121, "same")
    oracle = power / (power + np.sum(noise**2))
    best = np.fft.irfft(np.fft.rfft(clean + noise) * oracle)
    filtered = apply_filters(clean + noise, "wiener", fs=FS)
    assert np.std(filtered - clean) < 1.1 * np.std(best - clean) < 0.8 * noise.std()


def test_wiener_finds_hum_by_itself(ecg):
    assert gain_db("wiener", ecg[0], 0.2 * np.sin(np.arange(len(ecg[0])) * np.pi / 3.6)) > 20


def test_averaging_removes_noise_and_keeps_a_beat_of_another_shape(ecg):
    clean, r_peaks = ecg[0].copy(), ecg[1]
    odd = slice(r_peaks[30] - 40, r_peaks[30] + 40)
    clean[odd] -= 2.5 * np.hanning(80)
    noisy = clean + np.random.default_rng(1).normal(0, 0.05, len(clean))
    filtered = apply_filters(noisy, "synchronized-average", fs=FS)
    assert np.std(filtered - clean) < 0.03
    assert np.array_equal(filtered[odd], noisy[odd])


@pytest.mark.parametrize("name", ["wiener", "synchronized-average"])
def test_without_beats_nothing_changes(name):
    slow = np.sin(np.arange(200) / 300)
    assert np.array_equal(apply_filters(slow, name, fs=FS), slow)
