import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from ecgcodec import errors
from ecgcodec.analysis.filters.apply import apply_filters
from ecgcodec.recording import ArraySource, Recording, SampleSource, Segment, Signal, read_stored
from ecgcodec.registry import Filter, FilterPlugin, choose, registered


def signal_of(counts, *segments, name="II", unit="mV", fs=100):
    counts = np.asarray(counts, np.int32)
    return Signal(
        name=name,
        unit=unit,
        rate=Fraction(fs),
        segments=segments or (Segment(0, len(counts), gain=200),),
        source=ArraySource(counts[None]),
    )


def noise(frames, seed=0):
    return np.random.default_rng(seed).integers(-500, 500, frames).astype(np.int32)


def plugin_of(function):
    worker = type("Worker", (Filter,), {"apply": lambda self, x, fs, options: function(x)})
    return FilterPlugin(name="custom", summary="for a test", load=worker)


@pytest.mark.parametrize("choice", ["highpass", "butterworth:cutoff_hz=20,highpass_hz=0.5"])
def test_pieces_join_as_if_the_whole_signal_were_filtered_at_once(choice):
    counts = noise(100_000)
    plugin, options = choose(FilterPlugin, choice)
    whole = plugin.worker.apply(counts[None] / 1.0, 100, options)[0]
    by_recording = apply_filters(Recording([signal_of(counts)]), choice).digital[:, 0]
    assert np.abs(by_recording - whole)[:-1000].max() < 0.501
    assert np.abs(apply_filters(counts / 1.0, choice, fs=100) - whole)[:-1000].max() < 0.001


def test_window_equals_slice_of_whole_read_from_any_thread_or_a_pickle():
    filtered = apply_filters(Recording([signal_of(noise(100_000))]), ["smooth", "highpass"])
    copy = pickle.loads(pickle.dumps(filtered))
    starts = [90_000, 29_990, 0, 59_999, 30_000]
    with ThreadPoolExecutor(3) as pool:
        windows = pool.map(lambda at: copy.window(sampfrom=at, sampto=at + 50).digital, starts)
    for start, window in zip(starts, windows, strict=True):
        assert np.array_equal(window, filtered.digital[start : start + 50])


def test_a_year_long_recording_is_read_only_around_the_window():
    class Endless(SampleSource):
        def read(self, channels, start, stop):
            return np.full((len(channels), stop - start), 7, np.int32)

    frames = 360 * 86400 * 365
    lead = Signal(name="II", rate=Fraction(360), segments=(Segment(0, frames),), source=Endless())
    filtered = apply_filters(Recording([lead]), "smooth")
    tracemalloc.start()
    for piece in range(40):
        start = frames // 40 * piece
        assert (read_stored(filtered.signals, start, start + 1000) == 7).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25e6


def test_invalid_samples_stay_and_do_not_leak_into_their_neighbours():
    counts = np.full(1000, 300)
    counts[[0, 400, 401, 999]] = -32768
    lead = signal_of(counts, Segment(0, 1000, invalid=-32768))
    dead = signal_of(np.full(1000, -32768), Segment(0, 1000, invalid=-32768), name="V1")
    original = Recording([lead, dead])
    assert np.array_equal(apply_filters(original, "remez:cutoff_hz=10").digital, original.digital)


def test_nothing_is_filtered_across_a_gap():
    lead = signal_of([100] * 300 + [-900] * 200, Segment(10, 300), Segment(400, 200))
    (filtered,) = apply_filters(Recording([lead]), "butterworth:cutoff_hz=5").signals
    assert filtered.gaps == lead.gaps
    assert np.array_equal(filtered.physical, lead.physical, equal_nan=True)


def test_a_change_of_gain_is_no_step():
    segments = Segment(0, 300, gain=100), Segment(300, 300, gain=400, baseline=-50.5)
    millivolts = np.sin(np.arange(600) / 20)
    counts = np.rint([*(millivolts[:300] * 100), *(millivolts[300:] * 400 - 50.5)])
    lead = signal_of(counts, *segments)
    (filtered,) = apply_filters(Recording([lead]), "butterworth:cutoff_hz=5").signals
    assert np.abs(filtered.physical - millivolts)[50:-50].max() < 0.01


def test_filters_see_millivolts():
    with registered(plugin_of(lambda x: x + 1)):
        lead = signal_of([0, 5], Segment(0, 2, gain=2), unit="uV")
        assert apply_filters(Recording([lead]), "custom").digital[:, 0].tolist() == [2000, 2005]


def test_overshoot_is_clipped_short_of_the_invalid_value_with_a_warning():
    counts = np.repeat([-2047, 2047] * 5, 50)
    lead = signal_of(counts, Segment(0, 500, invalid=-2048, low=-2048, high=2047))
    with pytest.warns(errors.EcgCodecWarning, match="'II'.*clipped"):
        digital = apply_filters(Recording([lead]), "elliptic:cutoff_hz=10").digital
    assert (digital.min(), digital.max()) == (-2047, 2047)


def test_a_valid_sample_never_becomes_the_invalid_value():
    lead = signal_of([-1, 1] * 50, Segment(0, 100, invalid=0))
    assert np.isfinite(apply_filters(Recording([lead]), "butterworth:cutoff_hz=5").physical).all()


def test_other_signals_are_untouched_and_history_repeats_the_filtering():
    pressure = signal_of(noise(500), name="ABP", unit="mmHg")
    original = Recording([signal_of(noise(500)), pressure, signal_of(noise(999), fs=200)])
    filtered = apply_filters(original, ["notch:mains_hz=50", "butterworth:cutoff_hz=30.5"])
    assert filtered.signals[1] is pressure
    assert str(filtered.history[0]) == "filtered (notch mains_hz=50)"
    again = apply_filters(original, [f"{s.method}:{s.setting}" for s in filtered.history])
    for row in (0, 2):
        assert np.array_equal(again.signals[row].digital, filtered.signals[row].digital)
        assert not np.array_equal(original.signals[row].digital, filtered.signals[row].digital)


@pytest.mark.parametrize("dtype", ["i2", ">i4", "u2", "i8", "f4", "f8"])
@pytest.mark.parametrize("shape", [(0,), (1,), (300,), (300, 2), (0, 2), (5, 0)])
def test_an_array_keeps_its_shape_and_dtype(dtype, shape):
    samples = np.full(shape, 1000, dtype)
    filtered = apply_filters(samples, "yulewalk", fs=360)
    assert (filtered.shape, filtered.dtype) == (shape, samples.dtype)
    assert np.allclose(filtered, samples)


def test_missing_samples_of_an_array_stay_missing():
    samples = np.array([1, 1, np.nan, 1, np.inf, 1])
    assert np.allclose(apply_filters(samples, "smooth", fs=360), samples, equal_nan=True)
    masked = apply_filters(np.ma.masked_equal([5, 5, -999, 5], -999), "smooth", fs=360)
    assert masked.tolist() == [5, 5, None, 5]


def test_an_unsigned_array_is_clipped_with_a_warning_and_does_not_wrap():
    with pytest.warns(errors.EcgCodecWarning, match="uint16"):
        filtered = apply_filters((noise(900) + 500).astype(np.uint16), "highpass", fs=360)
    assert filtered.min() == 0 and filtered.max() < 1000


@pytest.mark.parametrize(
    ("source", "filters", "fs", "message"),
    [
        ([1, 2], "smooth", None, "give fs"),
        ([1, 2], "smooth", 0, "positive"),
        ([1, 2], [], 360, "no filter"),
        ([1, 2], None, 360, "name filters"),
        ([1, 2], "smoth", 360, "installed are"),
        ([1, 2], "smooth:order=2", 360, "no option"),
        ([[1], [1, 2]], "smooth", 360, "not an array"),
        ("ecg.hea", "smooth", 360, "give a recording"),
        (Recording([signal_of([1])]), "smooth", 360, "leave fs out"),
        (Recording([signal_of([1])]), "butterworth:highpass_hz=70", None, "half the rate"),
        (Recording([signal_of([1], fs=60)]), "notch", None, "would remove the ECG"),
        (Recording([signal_of([1], name="RESP")]), "smooth", None, "no ECG signal"),
    ],
)
def test_bad_input_is_refused_at_the_call(source, filters, fs, message):
    with pytest.raises(errors.EcgCodecError, match=message):
        apply_filters(source, filters, fs=fs)


@pytest.mark.parametrize("fault", [lambda x: x * np.nan, lambda x: x[:, 1:], lambda x: 1 / 0])
def test_a_faulty_filter_is_named_and_yields_no_samples(fault):
    with registered(plugin_of(fault)), pytest.raises(errors.BrokenPluginError, match="custom"):
        apply_filters([1, 2, 3], "custom", fs=360)


def test_an_array_the_wrong_way_round_is_not_filtered_across_its_leads():
    with pytest.raises(errors.InputError, match="transpose"):
        apply_filters(np.zeros((12, 5000)), "smooth", fs=500)
