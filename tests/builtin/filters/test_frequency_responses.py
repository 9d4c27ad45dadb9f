import numpy as np
import pytest
from scipy import signal

from ecgcodec.analysis.filters.apply import apply_filters
from ecgcodec_builtin.filters.yule_walker import yule_walker

NOISE = np.random.default_rng(0).standard_normal(7001)
INNER = slice(2500, -2500)


def measured_gain(choice, hz, fs):
    """The complex gain on a steady tone: a delay would show as an imaginary part."""
    phase = 2 * np.pi * hz * np.arange(40 * fs) / fs + 0.7
    inner = slice(10 * fs, 30 * fs)
    output = apply_filters(np.cos(phase), choice, fs=fs)[inner]
    return 2 * np.mean(output * np.exp(-1j * phase[inner]))


@pytest.mark.parametrize(
    ("choice", "fs", "taps"),
    [
        ("notch:mains_hz=50", 400, np.array([1, 0, 0, 0, 1]) / 2),
        ("notch", 240, np.array([1, 0, 1]) / 2),
        ("lowpass", 360, np.array([1, 4, 6, 4, 1]) / 16),
        ("smooth", 360, np.array([1, 2, 1]) / 4),
        ("highpass:window_ms=165", 200, signal.unit_impulse(33, "mid") - 1 / 33),
        ("fir-window", 360, signal.firwin(61, 40, fs=360)),
        ("fir-sampled", 360, signal.firwin2(61, [0, 37, 43, 180], [1, 1, 0, 0], fs=360)),
        ("remez", 360, signal.remez(61, [0, 30.1, 49.9, 180], [1, 0], fs=360)),
    ],
)
def test_filter_is_its_difference_equation_without_the_delay(choice, fs, taps):
    expected = np.convolve(NOISE, taps / (round(taps.sum(), 9) or 1), "same")
    assert np.allclose(apply_filters(NOISE, choice, fs=fs)[INNER], expected[INNER], atol=1e-4)


@pytest.mark.parametrize(
    ("choice", "sections"),
    [
        ("butterworth", signal.butter(5, 40, fs=500, output="sos")),
        ("chebyshev1", signal.cheby1(5, 0.1, 40, fs=500, output="sos")),
        ("chebyshev2", signal.cheby2(5, 30, 60, fs=500, output="sos")),
        ("elliptic", signal.ellip(5, 0.1, 30, 40, fs=500, output="sos")),
        ("butterworth:highpass_hz=3", signal.butter(5, [3, 40], "band", fs=500, output="sos")),
        ("butterworth:highpass_hz=60", signal.butter(5, [40, 60], "stop", fs=500, output="sos")),
        (
            "butterworth:cutoff_hz=none,highpass_hz=3,order=2",
            signal.butter(2, 3, "high", fs=500, output="sos"),
        ),
    ],
)
def test_recursive_filter_equals_a_run_forwards_and_backwards(choice, sections):
    expected = signal.sosfiltfilt(sections, NOISE)
    assert np.allclose(apply_filters(NOISE, choice, fs=500)[INNER], expected[INNER], atol=1e-6)


@pytest.mark.parametrize("fs", [200, 257, 360, 1000])
@pytest.mark.parametrize(
    ("choice", "gains"),
    [
        ("notch", {2: 1, 30: 0.707, 60: 0}),
        ("notch:mains_hz=50", {2: 1, 25: 0.707, 50: 0}),
        ("lowpass", {2: 1, 47: 0.707, 90: 0.25}),
        ("smooth", {2: 1, 65.5: 0.707, 90: 0.5}),
        ("highpass", {0.05: 0, 0.625: 0.7, 5: 1}),
        ("bandpass", {0.05: 0, 1: 0.707, 16: 0.707, 50: 0}),
        ("butterworth", {2: 1, 40: 0.5, 80: 0}),
        ("chebyshev1", {2: 1, 40: 0.977, 80: 0}),
        ("chebyshev2", {2: 1, 25: 1, 60: 0}),
        ("elliptic", {2: 1, 40: 0.977, 60: 0}),
        ("remez", {2: 1, 30: 1, 40: 0.5, 50: 0}),
        ("fir-window", {2: 1, 30: 1, 40: 0.5, 50: 0}),
        ("fir-sampled:order=81", {2: 1, 30: 1, 40: 0.5, 50: 0}),
        ("yulewalk", {2: 1, 20: 1, 50: 0, 80: 0}),
        ("lms", {0.3: 0.5, 5: 1, 20: 1, 50: 0, 60: 0, 73: 0}),
    ],
)
def test_response_in_hertz_is_the_same_at_every_rate_and_has_no_phase(choice, gains, fs):
    for hz, gain in gains.items():
        assert measured_gain(choice, hz, fs) == pytest.approx(gain, abs=0.02), hz


@pytest.mark.parametrize("choice", ["chebyshev1:order=4,ripple_db=1", "elliptic:order=2", "remez"])
def test_ripple_never_moves_a_level(choice):
    assert np.allclose(apply_filters(np.full(99, 1024.0), choice, fs=360), 1024)


def test_a_cutoff_above_half_the_rate_removes_nothing():
    assert np.allclose(apply_filters(NOISE, "butterworth", fs=64), NOISE)


@pytest.mark.parametrize("order", range(4, 13))
def test_yule_walker_design_is_stable_and_follows_the_magnitude(order):
    grid = np.linspace(0, 1, 513)
    wanted = np.interp(grid, [0, 0.2, 0.5, 1], [1, 1, 0.3, 0.3])
    b, a = yule_walker(order, wanted)
    assert len(a) == len(b) == order + 1
    assert np.abs(np.roots(a)).max() < 1
    assert np.abs(np.abs(signal.freqz(b, a, np.pi * grid)[1]) - wanted).max() < 0.07


def test_median_drops_spikes_and_keeps_steps():
    step = np.repeat([0.0, 1.0], 50)
    spiked = step.copy()
    spiked[[20, 21, 70]] = 9
    assert np.array_equal(apply_filters(spiked, "median", fs=360), step)
