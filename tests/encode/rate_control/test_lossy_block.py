import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec.decode.corrections import Corrections
from ecgcodec.encode.bounds import Bounds
from ecgcodec.encode.rate_control.search import cheapest, largest_within
from ecgcodec.encode.rate_control.target import Scale, Target
from ecgcodec.encode.rate_control.tuning import encode_within
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Segment
from ecgcodec.registry import Block, BlockShape
from ecgcodec.toolkit.entropy import pack_integers
from toy_codecs import TOYS, Silent, Stepped, plugin_of


def encode(samples, plugin, target_bytes=None, segment=None, **bounds):
    scale = Scale(segment or Segment(0, samples.shape[1]), "mV")
    target = Target(samples, [scale] * len(samples), Bounds.parse(**bounds))
    attempt = encode_within(target, Block(target.filled, 360), plugin, None, target_bytes)
    own = plugin.worker.decode(attempt.sections, BlockShape(*samples.shape))
    return attempt, Corrections.unpack(attempt.sections, *samples.shape).apply(own)


def waves(frames=20000):
    noise = np.random.default_rng(0).normal(0, 3, (2, frames))
    time = np.arange(frames)
    swelling = np.sin(time / 40) * (0.5 + time / frames)
    return (noise + np.outer([300, 2000], swelling)).astype(np.int32)


@st.composite
def leads_with_a_format(draw):
    bits = draw(st.sampled_from([3, 8, 12, 32]))
    low, high = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    mark = draw(st.sampled_from([None, low, high, 0, -1]))
    value = st.integers(low, high) | st.integers(-3, 3) | st.sampled_from([low, high, mark or 0])
    frames = draw(st.integers(1, 60))
    row = st.lists(value, min_size=frames, max_size=frames) | value.map(lambda v: [v] * frames)
    samples = np.array(draw(st.lists(row, min_size=1, max_size=3)), np.int32)
    return samples, Segment(0, frames, invalid=mark, low=low, high=high)


ANY_BOUNDS = st.fixed_dictionaries(
    {},
    optional={
        "max_error": st.integers(0, 40) | st.floats(0, 1e12),
        "rms": st.floats(0, 30) | st.floats(0, 1e12),
        "prdn": st.floats(0, 150),
        "prd": st.floats(0, 150),
    },
)


@pytest.mark.parametrize("plugin", TOYS, ids=str)
@settings(max_examples=150)
@given(leads_with_a_format(), ANY_BOUNDS)
def test_every_promise_holds_whatever_the_codec_returns(plugin, drawn, bounds):
    samples, segment = drawn
    _, decoded = encode(samples, plugin, segment=segment, **bounds)
    assert np.array_equal(decoded == segment.invalid, samples == segment.invalid)
    assert segment.low <= decoded.min() <= decoded.max() <= segment.high
    for before, after in zip(samples.astype(float), decoded.astype(float), strict=True):
        valid = before != segment.invalid
        if not valid.any():
            continue
        before, errors = before[valid], (after - before)[valid]
        rms = np.sqrt(np.mean(errors**2))
        assert np.abs(errors).max() <= (bounds.get("max_error", np.inf) if np.ptp(before) else 0)
        assert rms <= bounds.get("rms", np.inf)
        assert "prdn" not in bounds or 100 * rms <= bounds["prdn"] * before.std()
        assert "prd" not in bounds or 100 * rms <= bounds["prd"] * np.sqrt(np.mean(before**2))


@pytest.mark.parametrize("codec", [Stepped, Silent])
@pytest.mark.parametrize("prdn", [1, 5, 30])
def test_each_lead_uses_nearly_all_its_budget(codec, prdn):
    attempt, _ = encode(waves(), plugin_of(codec), prdn=prdn)
    assert all(0.98 * prdn < loss.prdn <= prdn for loss in attempt.losses)


def test_smooth_errors_are_stored_as_differences():
    attempt, _ = encode(waves(), plugin_of(Silent), max_error=2)
    assert 8 * attempt.size / waves().size < 3.5


@pytest.mark.parametrize("target_bytes", [1500, 6000, 15000])
def test_a_target_size_is_nearly_filled(target_bytes):
    attempt, _ = encode(waves(), plugin_of(Stepped), target_bytes)
    assert 0.98 * target_bytes < attempt.size <= target_bytes


def test_bounds_come_before_an_allowance():
    attempt, _ = encode(waves(), plugin_of(Stepped), 100, rms=2)
    assert attempt.size > 100
    assert all(loss.rms <= 2 for loss in attempt.losses)


def test_a_power_law_takes_three_trials():
    trials = []

    def load(values):
        trials.append(values)
        return (values / [7.0, 300.0]) ** 0.6

    found = largest_within(load, np.array([2.0, 90]), np.full(2, 0.05), np.full(2, 1e6), 0.002)
    assert len(trials) <= 3
    assert np.all((found <= [7, 300]) & (found > [6.97, 298]))


def test_the_search_stops_on_the_good_side_of_a_step():
    found = largest_within(
        lambda x: np.floor(x) / 4.5, np.ones(1), np.full(1, 0.05), np.full(1, 1e6), 0.002
    )
    assert np.floor(found) == 4


def test_the_valley_is_found_from_either_side():
    for start in (0.4, 3.0):
        assert cheapest(lambda x: x + 1.44 / x, start, 0.01, 100) == pytest.approx(1.2, rel=0.05)


def test_the_example_of_the_specification():
    integers = {32: [9, 0], 33: [2, -128, 2, 0], 34: [1, 0, 1, 3, 2, 3, 1], 35: [1, -1]}
    sections = {key: pack_integers(values) for key, values in integers.items()}
    corrected = Corrections.unpack(sections, 1, 6).apply(np.array([[3, 9, 4, 4, -2, 0]], np.int32))
    assert corrected.tolist() == [[3, 8, -128, 7, 3, 0]]


SECTION = st.binary(max_size=20) | st.lists(
    st.integers(-1, 4) | st.integers(-(2**61), 2**61), max_size=16
).map(pack_integers)


@settings(max_examples=400)
@given(st.dictionaries(st.integers(32, 35), SECTION))
def test_any_core_sections_give_samples_or_a_damage_error(sections):
    try:
        corrected = Corrections.unpack(sections, 2, 9).apply(np.ones((2, 9), np.int32))
    except DamagedError:
        return
    assert (corrected.shape, corrected.dtype) == ((2, 9), np.int32)
