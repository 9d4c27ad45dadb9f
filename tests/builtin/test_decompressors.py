import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

import ecgcodec
from ecgcodec.errors import DamagedError, EcgCodecWarning, InputError, UsageError
from ecgcodec.registry import CodecPlugin, DecompressorPlugin, Points, Section, choose, installed
from one_lead import Coded, pulse_train

LEAD = pulse_train([300] * 4)[0]
RANDOM = np.random.default_rng(0)
POINTS = Points(np.cumsum([0, *RANDOM.integers(1, 30, 40)]), RANDOM.integers(-300, 300, 41))
FRAMES = np.arange(POINTS.positions[-1] + 1)


def expand(choice, points):
    plugin, options = choose(DecompressorPlugin, choice)
    return plugin.worker.expand(points, options)


def test_linear_is_the_rounded_straight_line():
    expected = np.interp(FRAMES, POINTS.positions, POINTS.values)
    assert np.abs(expand("linear", POINTS) - expected).max() <= 0.5 + 1e-9


def test_spline_is_the_hermite_cubic_with_harmonic_slopes():
    secants = np.diff(POINTS.values) / np.diff(POINTS.positions)
    products = secants[1:] * secants[:-1]
    inner = np.where(products > 0, 2 * products / (secants[1:] + secants[:-1]), 0)
    curve = CubicHermiteSpline(POINTS.positions, POINTS.values, [secants[0], *inner, secants[-1]])
    assert np.abs(expand("spline", POINTS) - curve(FRAMES)).max() <= 0.501


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_polynomial_is_the_least_squares_fit_to_the_points_around(degree):
    decoded = expand(f"polynomial:degree={degree}", POINTS)
    for index in range(2, 37):
        around = slice(index - degree // 2, index - degree // 2 + degree + 1)
        curve = np.polynomial.Polynomial.fit(
            POINTS.positions[around], POINTS.values[around], degree
        )
        frames = np.arange(*POINTS.positions[index : index + 2])
        assert np.abs(decoded[frames] - curve(frames)).max() <= 0.51


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_stored_coefficients_are_the_least_squares_fit_to_the_original(degree):
    coded = Coded(f"fan:tolerance=20,fit={degree}", LEAD)
    plain = Coded("fan:tolerance=20", LEAD)
    assert coded.size == plain.size + len(coded.sections[Section.COEFFICIENTS]) + len("degree=2")
    assert np.std(coded.decoded - LEAD) < np.std(plain.decoded - LEAD) / 2
    positions = coded.points.positions
    for index in np.flatnonzero(np.diff(positions) > degree + 1):
        frames = np.arange(positions[index] + 1, positions[index + 1])
        curve = np.polynomial.Polynomial.fit(frames, LEAD[frames], degree)
        assert np.abs(coded.decoded[frames] - curve(frames)).max() < 2


@pytest.mark.parametrize("name", [p.name for p in installed(CodecPlugin) if p.stores_points])
def test_any_decompressor_reads_any_codec_that_stores_points(name):
    blob = ecgcodec.compress(LEAD, fs=360, codec=name)
    for other in ("polynomial:degree=3", "polynomial:degree=4"):
        with pytest.warns(EcgCodecWarning, match="bound"):
            decoded = ecgcodec.decompress(blob, decompressor=other)
        named = ecgcodec.compress(LEAD, fs=360, codec=name, options={"decompressor": other})
        np.testing.assert_array_equal(decoded, ecgcodec.decompress(named))


def test_a_bound_holds_for_the_decompressor_named_when_encoding():
    options = {"decompressor": "polynomial:degree=5"}
    blob = ecgcodec.compress(LEAD, fs=360, codec="fan", max_error=3, options=options)
    assert np.abs(ecgcodec.decompress(blob) - LEAD).max() <= 3


def test_coefficients_are_refused_where_nothing_would_use_them():
    with pytest.raises(UsageError, match="no use for fitted"):
        Coded("fan:fit=2,decompressor=spline", LEAD)


@pytest.mark.parametrize("text", [b"degree=9", b"degree", b"\xff", b"other=1"])
def test_invalid_stored_options_are_damage(text):
    coded = Coded("fan", LEAD)
    with pytest.raises(DamagedError):
        coded.codec.decode(coded.sections | {Section.PARAMETERS: b"\2\1" + text}, coded.shape)


@pytest.mark.parametrize("positions", [[], [1, 2], [0, 0], [0, 5, 3], [0, 2**40]])
def test_points_out_of_order_never_reach_a_kernel(positions):
    with pytest.raises(InputError):
        expand("linear", Points(np.array(positions), np.zeros(len(positions), np.int64)))
