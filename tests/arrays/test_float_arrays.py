import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays, floating_dtypes

import ecgcodec
from ecgcodec.errors import InputError, UsageError
from sources import waves

COUNTS = waves(3000).astype(np.int32)
SMOOTH = np.sin(np.arange(6000).reshape(2, -1).T / 9) * [1, 0.3] + COUNTS / 333.3
SCALED = {
    "divided": COUNTS / 200,
    "multiplied": COUNTS * 0.005,
    "odd gain": COUNTS / 1365.3333333333333,
    "two steps": COUNTS * 4.88 / 1000,
    "a gain for each lead": COUNTS / [1716.0, 31234.56789],
    "offset": (COUNTS + 0.5) * (2000 / 65535),
    "standardised": (COUNTS - COUNTS.mean(0)) / COUNTS.std(0),
    "volts": COUNTS * 2.5e-6,
    "all negative": (COUNTS - 900) / 634,
    "whole": COUNTS.astype(float),
    "single": (COUNTS / 200).astype(np.float32),
    "single product": COUNTS.astype(np.float32) * np.float32(0.00488),
    "widened single": (COUNTS / 200).astype(np.float32).astype(np.float64),
    "big-endian": (COUNTS / 200).astype(">f8"),
}


def assert_same_bits(ours, theirs):
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    assert ours.tobytes() == theirs.tobytes()


@pytest.mark.parametrize("name", SCALED)
def test_floats_with_a_step_become_their_integers_and_come_back_exactly(name):
    packed = ecgcodec.compress(SCALED[name], fs=360, level="fast")
    assert_same_bits(ecgcodec.decompress(packed), SCALED[name])
    stored = ecgcodec.read(packed)
    np.testing.assert_array_equal(np.diff(stored.digital, axis=0), np.diff(COUNTS, axis=0))
    np.testing.assert_allclose(stored.physical, SCALED[name], rtol=1e-6, atol=1e-12)
    assert not stored.history


def test_constant_lead_of_any_value_comes_back_exactly():
    values = np.column_stack([COUNTS[:, 0] / 200, np.full(len(COUNTS), np.pi)])
    assert_same_bits(ecgcodec.decompress(ecgcodec.compress(values, fs=360, level="fast")), values)


def test_values_that_are_not_finite_keep_their_bits_even_under_loss():
    values = COUNTS[:, 0] / 200
    values[[3, 4, 9, 10, 11]] = np.nan, np.nan, np.inf, -np.inf, -0.0
    values.view(np.uint64)[20] = 0xFFF0000000000123
    assert_same_bits(ecgcodec.decompress(ecgcodec.compress(values, fs=360, level="fast")), values)
    lossy, odd = ecgcodec.decompress(ecgcodec.compress(values, 360, max_error=2)), [3, 9, 10, 20]
    assert_same_bits(lossy[odd], values[odd])
    np.testing.assert_allclose(lossy, values, atol=0.01001)


@pytest.mark.filterwarnings("ignore:.*off their step")
@given(arrays(floating_dtypes(sizes=(16, 32, 64)), st.tuples(st.integers(0, 6), st.integers(1, 2))))
@example(np.array([[0], [2e-315], [5.1e-315]]))
def test_any_floats_come_back_exactly_or_are_refused(values):
    try:
        packed = ecgcodec.compress(values, fs=360, level="fast")
    except InputError as error:
        assert "resolution=" in str(error)
    else:
        assert_same_bits(ecgcodec.decompress(packed), values)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_without_a_step_are_never_rounded_silently(dtype):
    with pytest.raises(InputError, match=r"bound.*resolution="):
        ecgcodec.compress(SMOOTH.astype(dtype), fs=360)


def test_resolution_rounds_and_says_so():
    packed = ecgcodec.compress(SMOOTH, fs=360, resolution=0.001, level="fast")
    np.testing.assert_array_equal(ecgcodec.decompress(packed), np.round(SMOOTH, 3))
    assert "resolution=0.001" in str(ecgcodec.read(packed).history[0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("bound", "measure", "limit"),
    [
        ({"max_error": 0.01}, lambda e: np.abs(e).max(0), 0.01),
        ({"max_error": "10uV", "unit": "mV"}, lambda e: np.abs(e).max(0), 0.01),
        ({"max_error": 2, "resolution": 0.005}, lambda e: np.abs(e).max(0), 0.01),
        ({"rms": "20uV", "unit": "mV"}, lambda e: np.sqrt((e**2).mean(0)), 0.02),
        ({"prdn": 4}, lambda e: 100 * np.sqrt((e**2).mean(0)) / SMOOTH.std(0), 4),
    ],
)
def test_bound_holds_against_the_floats_that_were_given(dtype, bound, measure, limit):
    values = SMOOTH.astype(dtype)
    decoded = ecgcodec.decompress(ecgcodec.compress(values, fs=360, **bound))
    assert decoded.dtype == dtype
    assert limit / 2 < measure(decoded.astype(float) - values).max() <= limit


def test_gain_describes_floats_only_if_they_are_counts():
    stored = ecgcodec.read(ecgcodec.compress(SCALED["whole"], 360, gain=200, level="fast"))
    np.testing.assert_array_equal(stored.physical, COUNTS / 200)
    with pytest.raises(UsageError, match="gain"):
        ecgcodec.compress(COUNTS / 200, fs=360, gain=200)


@pytest.mark.parametrize(("dtype", "offset"), [(np.float16, 0), (np.float32, 2**24)])
def test_bound_holds_where_the_type_cannot_hold_every_step(dtype, offset):
    values = (np.where(COUNTS > 0, offset, 0) + COUNTS * 17.0 + 1).astype(dtype)
    decoded = ecgcodec.decompress(ecgcodec.compress(values, fs=360, max_error=15, level="fast"))
    assert 0 < np.abs(decoded.astype(float) - values).max() <= 15


@pytest.mark.parametrize("dtype", ["<f8", ">f8"])
def test_lead_computed_from_others_comes_back_bit_for_bit(dtype):
    first, second = (waves(2000) / 200).astype(dtype).T
    values = np.column_stack([first, second - first, -(first + second) / 2]).astype(dtype)
    values[[5, 9, 11], 1] = np.nan, -np.inf, -0.0
    with pytest.warns(ecgcodec.EcgCodecWarning, match="rounding error"):
        data = ecgcodec.compress(values, fs=360)
    assert ecgcodec.decompress(data).tobytes() == values.tobytes()
    lossy = ecgcodec.decompress(ecgcodec.compress(ecgcodec.read(data), max_error=3))
    assert 0.005 < np.abs(lossy[12:] - values[12:]).max() < 0.0151


def test_too_many_rounding_errors_are_refused_with_the_resolution_that_fits(monkeypatch):
    monkeypatch.setattr("ecgcodec.arrays.floats._MOST_ERRORS", 100)
    first, second = (waves(2000) / 200).T
    with pytest.raises(ecgcodec.EcgCodecError, match=r"resolution=0\.005,"):
        ecgcodec.compress(second - first, fs=360)
    restored = ecgcodec.decompress(ecgcodec.compress(second - first, fs=360, resolution=0.005))
    np.testing.assert_allclose(restored, second - first, rtol=0, atol=1e-15)
