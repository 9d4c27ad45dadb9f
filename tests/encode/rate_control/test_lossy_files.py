import io
import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ecgcodec
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import BoundError, BrokenPluginError, EcgCodecWarning, UsageError
from ecgcodec.recording import ArraySource, Recording, Segment, Signal
from ecgcodec.registry import CodecPlugin, find, registered
from ecgcodec.testing import synthetic_ecg
from ecgcodec.toolkit.measures import distortion
from toy_codecs import TOYS, Stepped, plugin_of

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")

ECG = synthetic_ecg(40).samples


@pytest.fixture(autouse=True)
def toys():
    short = replace(plugin_of(Stepped), name="short", id="toy.short", block_seconds=1)
    with registered(*TOYS, short):
        yield


def signal(name, samples, *segments, unit="mV"):
    segments = segments or (Segment(0, len(samples), 200),)
    source = ArraySource(np.asarray(samples)[None])
    return Signal(name=name, rate=Fraction(360), segments=segments, source=source, unit=unit)


def again(recording, **settings):
    return ecgcodec.read(ecgcodec.compress(recording, **{"codec": "stepped"} | settings))


def largest_errors(before, after):
    pairs = zip(before.signals, after.signals, strict=True)
    return [distortion(a.digital, b.digital).max_error for a, b in pairs]


def codecs_of(data):
    container = open_stored(data).container
    return {container.block(entry).codec.id for entries in container.blocks for entry in entries}


@pytest.mark.parametrize(
    ("name", "bound"), [("max_error", 1), ("max_error", 6), ("rms", 1.5), ("prdn", 3), ("prd", 4)]
)
def test_the_default_codec_keeps_a_bound_and_records_the_loss(name, bound):
    data = ecgcodec.compress(ECG, 360, verify=False, **{name: bound})
    decoded = ecgcodec.decompress(data)
    (step,) = ecgcodec.read(data).history
    assert str(step) == f"lossy compression ({name}={bound})"
    assert len(data) < 0.8 * len(ecgcodec.compress(ECG, 360, level="fast"))
    for before, after, recorded in zip(ECG.T, decoded.T, step.leads, strict=True):
        loss = distortion(before, after)
        assert 0.97 * bound <= getattr(loss, name) <= bound
        for measure in ("max_error", "rms", "prd", "prdn"):
            assert getattr(recorded, measure) == pytest.approx(getattr(loss, measure), rel=1e-6)


def test_a_tight_bound_gets_prediction_and_a_loose_one_a_transform():
    def chosen(**settings):
        return codecs_of(ecgcodec.compress(ECG[:3600], 360, **settings))

    assert chosen(max_error=1) == {find(CodecPlugin, "near-lossless").id}
    assert chosen(max_error=20) == {find(CodecPlugin, "beats").id}
    assert chosen(max_error=20, level="fast") == {find(CodecPlugin, "wavelet").id}


@pytest.mark.parametrize("level", [None, "max"])
@pytest.mark.parametrize("bound", [{"max_error": 1}, {"rms": 1}], ids=str)
def test_no_loss_is_taken_for_a_larger_file(bound, level):
    on_a_lattice = ECG[:3600].astype("i4") * 16
    data = ecgcodec.compress(on_a_lattice, 360, level=level, **bound)
    np.testing.assert_array_equal(ecgcodec.decompress(data), on_a_lattice)
    assert len(data) < len(ecgcodec.compress(on_a_lattice, 360)) + 80


def test_a_bound_near_zero_costs_hardly_more_than_no_loss():
    assert len(ecgcodec.compress(ECG, 360, rms=0.1)) < len(ecgcodec.compress(ECG, 360)) + 80


@pytest.mark.parametrize("bound", [{"max_error": 0}, {"max_error": "4uV"}, {"prdn": 0}, {"rms": 0}])
def test_a_bound_that_allows_nothing_gives_the_lossless_file(bound):
    described = {"unit": "mV", "gain": 200, "level": "fast"}
    lossless = ecgcodec.compress(ECG, 360, **described)
    assert ecgcodec.compress(ECG, 360, **described, **bound) == lossless


def test_a_lossy_codec_at_zero_error_records_no_loss():
    data = ecgcodec.compress(ECG, 360, codec="stepped", max_error=0)
    assert np.array_equal(ecgcodec.decompress(data), ECG)
    assert ecgcodec.read(data).history == ()
    assert not Settings(codec="stepped", max_error=0).lossy


def test_a_codec_by_its_own_options_still_has_its_loss_measured():
    data = ecgcodec.compress(ECG, 360, codec="fan", options={"tolerance": 7})
    (step,) = ecgcodec.read(data).history
    assert (step.method, step.setting) == ("fan", "tolerance=7")
    errors = np.abs(ecgcodec.decompress(data).astype(int) - ECG).max(axis=0)
    assert [lead.max_error for lead in step.leads] == errors.tolist()


def test_a_bound_in_volts_follows_each_segment_and_keeps_gaps():
    segments = Segment(0, 5000, 200, invalid=-999), Segment(6000, 9400, 1000, 7, invalid=-999)
    samples = ECG[:, 0].copy()
    samples[4990:5010] = -999
    original = Recording([signal("II", samples, *segments)])
    decoded = again(original, codec="near-lossless", max_error="15uV")
    errors = np.abs(decoded.physical - original.physical)[:, 0]
    assert np.array_equal(np.isnan(decoded.physical), np.isnan(original.physical))
    assert np.nanmax(errors[:5000]) == pytest.approx(0.015)
    assert np.nanmax(errors[6000:]) == pytest.approx(0.015)


def test_bounds_hold_across_blocks_whatever_the_threads():
    samples = np.concatenate([ECG, ECG // 8 + 300, 0 * ECG])
    one, two = (ecgcodec.compress(samples, 360, codec="short", prdn=5, threads=n) for n in (1, 2))
    assert one == two
    recorded = ecgcodec.read(one).history[0].leads
    for before, after, lead in zip(samples.T, ecgcodec.decompress(one).T, recorded, strict=True):
        assert lead.prdn == pytest.approx(distortion(before, after).prdn)
        assert 0 < lead.prdn <= 5


def test_prd_holds_for_unsigned_values_past_31_bits():
    samples = (ECG[:, 0].astype(np.int64) + 1000).astype(np.uint32)
    samples[5] = 2**31
    decoded = ecgcodec.decompress(ecgcodec.compress(samples, 360, codec="stepped", prd=1))
    assert distortion(samples, decoded).prd <= 1


def test_other_signals_stay_exact_unless_they_are_named():
    original = Recording([signal("II", ECG[:, 0]), signal("Resp", ECG[:, 1])])
    assert largest_errors(original, again(original, max_error=3)) == [3, 0]
    assert [lead.name for lead in again(original, max_error=3).history[0].leads] == ["II"]
    assert largest_errors(original, again(original, max_error=3, lossy_leads=["resp"])) == [3, 3]
    with pytest.warns(EcgCodecWarning, match="no signal is an ECG"):
        assert again(original.select("Resp"), max_error=3).history == ()


def test_a_unit_that_does_not_convert_is_never_guessed():
    with pytest.raises(UsageError, match="needs the gain"):
        ecgcodec.compress(ECG, 360, max_error="10uV")
    original = Recording([signal("II", ECG[:, 0]), signal("ABP", ECG[:, 1], unit="mmHg")])
    with pytest.raises(UsageError, match="mmHg"):
        again(original, rms="10uV", lossy_leads="ABP")
    original = Recording([signal("II", ECG[:, 0]), signal("V1", ECG[:, 1], unit="")])
    with pytest.warns(EcgCodecWarning, match="V1"):
        assert largest_errors(original, again(original, max_error="10uV")) == [2, 0]


@pytest.mark.parametrize("codec", ["stepped", "short", "wavelet"])
@pytest.mark.parametrize("ratio", [6, 14])
def test_a_ratio_is_reached_by_the_whole_file_and_little_more(codec, ratio):
    data = ecgcodec.compress(ECG, 360, codec=codec, ratio=ratio, bits=12)
    assert ratio <= 12 * ECG.size / (8 * len(data)) < 1.04 * ratio
    assert all(lead.rms > 0 for lead in ecgcodec.read(data).history[0].leads)


def test_a_ratio_counts_lossless_signals_and_notes():
    signals = [signal("II", ECG[:, 0]), signal("Resp", ECG[:, 1] // 16)]
    comments = [np.random.default_rng(0).bytes(500).hex()]
    data = ecgcodec.compress(Recording(signals, comments=comments), codec="stepped", ratio=9)
    assert 9 <= 2 * ECG.size / len(data) < 9.3


def test_a_ratio_that_needs_no_loss_has_none():
    data = ecgcodec.compress(ECG, 360, ratio=2, level="fast")
    assert data == ecgcodec.compress(ECG, 360, level="fast")


def test_a_ratio_and_a_bound_both_hold_where_one_block_is_hard():
    noise = np.random.default_rng(0).integers(-400, 400, (8000, 2), np.int16)
    samples = np.concatenate([noise, ECG, ECG])
    smallest = len(ecgcodec.compress(samples, 360, codec="short", max_error=9))
    ratio = 0.9 * samples.nbytes / smallest
    data = ecgcodec.compress(samples, 360, codec="short", max_error=9, ratio=ratio)
    assert smallest < len(data) <= samples.nbytes / ratio
    assert np.abs(ecgcodec.decompress(data) - samples).max() <= 9


@pytest.mark.parametrize(
    "settings",
    [
        {"codec": "stepped", "ratio": 5000},
        {"codec": "stepped", "ratio": 30, "max_error": 1},
        {"codec": "fast", "ratio": 30},
    ],
)
def test_a_ratio_out_of_reach_is_an_error_and_leaves_no_file(settings, tmp_path):
    with pytest.raises(BoundError, match="smallest file found"):
        ecgcodec.write(tmp_path / "x.ecgz", ECG, 360, **settings)
    assert not list(tmp_path.iterdir())


def test_a_decoder_that_changes_its_mind_is_caught():
    class Fickle(Stepped):
        calls = 0

        def decode(self, sections, shape):
            self.calls += 1
            return super().decode(sections, shape) + np.int32(self.calls)

    with registered(plugin_of(Fickle)), pytest.raises(BrokenPluginError, match="give back"):
        ecgcodec.compress(ECG, 360, codec="fickle")


def test_blas_has_one_thread_while_a_codec_fits_and_its_own_afterwards():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    class Watching(Stepped):
        def tune(self, block, options):
            assert blas_threads() <= {1}
            return super().tune(block, options)

    with registered(plugin_of(Watching)), threadpool_limits(2):
        before = blas_threads()
        ecgcodec.compress(ECG, 360, codec="watching", prdn=5)
        assert blas_threads() == before


def test_losing_twice_warns_and_keeps_both_steps():
    once = again(Recording([signal("II", ECG[:, 0])]), max_error=2)
    assert again(once, codec="fast").history == once.history
    with pytest.warns(EcgCodecWarning, match="already"):
        twice = again(once, max_error=5)
    assert twice.history[0] == once.history[0]
    assert twice.history[1].setting == "max_error=5"


def test_losing_twice_warns_after_a_trip_through_wfdb(tmp_path):
    once = again(Recording([signal("II", ECG[:, 0])]), max_error=2)
    ecgcodec.export(once, tmp_path, "wfdb", name="once")
    with pytest.warns(EcgCodecWarning, match="already"):
        again(ecgcodec.read(tmp_path / "once.hea"), max_error=5)


def test_a_bound_is_against_the_filtered_signal():
    data = ecgcodec.compress(ECG, 360, codec="stepped", max_error=2, filters="highpass")
    filtered = ecgcodec.apply_filters(ECG, "highpass", fs=360)
    decoded = ecgcodec.decompress(data)
    assert decoded.dtype == ECG.dtype
    assert np.abs(decoded - filtered).max() == 2 < np.abs(decoded - ECG).max()
    assert [step.kind for step in ecgcodec.read(data).history] == ["filter", "loss"]


def test_a_preset_is_its_bounds_and_says_which_applied():
    asked = Settings(preset="diagnostic").bounds
    recording = Recording([signal("II", ECG[:, 0])])
    (step,) = again(recording, preset="diagnostic").history
    assert step.setting == f"preset=diagnostic {asked}"
    assert step.leads[0].rms <= asked.rms.counts(200, "mV")
    bare = ecgcodec.read(ecgcodec.compress(ECG, 360, codec="stepped", preset="diagnostic"))
    assert "uV" not in bare.history[0].setting
    assert all(lead.prdn <= asked.prdn for lead in bare.history[0].leads)


@pytest.mark.parametrize("bound", [{"prdn": 5}, {"max_error": "10uV", "unit": "mV"}])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_floats_keep_their_bound_without_a_warning(bound, noise):
    samples = ECG / 200 + np.random.default_rng(0).normal(0, noise, ECG.shape)
    samples[9, 0] = np.nan
    decoded = ecgcodec.decompress(ecgcodec.compress(samples, 360, codec="stepped", **bound))
    assert np.array_equal(np.isnan(decoded), np.isnan(samples))
    loss = distortion(samples[:, 0], decoded[:, 0])
    assert 4.5 < loss.prdn <= 5 if "prdn" in bound else 0.009 < loss.max_error <= 0.01 + 1e-15


@pytest.mark.parametrize(
    "settings",
    [
        {"prdn": -1},
        {"prdn": float("nan")},
        {"prdn": "5uV"},
        {"rms": float("inf")},
        {"max_error": "ten"},
        {"max_error": "1,5"},
        {"max_error": True},
        {"max_error": 10**400},
        {"ratio": 0.5},
        {"preset": "best"},
        {"preset": "diagnostic", "prdn": 50},
        {"filters": "notch"},
        {"filters": "notch", "max_error": 0},
        {"lossy_leads": "Resp"},
        {"prdn": 5, "options": {"tolerance": 1}},
    ],
)
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(UsageError):
        ecgcodec.write(io.BytesIO(), ECG, 360, **settings)


def test_another_decompressor_warns_and_keeps_range_and_invalid_samples():
    samples = np.clip(ECG, -40, 127).astype(np.int8)
    samples[100:120] = -128
    data = ecgcodec.compress(samples, 360, codec="fan", max_error=4, invalid=-128)
    own = ecgcodec.decompress(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.array_equal(ecgcodec.decompress(data, decompressor="linear"), own)
    with pytest.warns(EcgCodecWarning, match="no longer apply"):
        other = ecgcodec.decompress(data, decompressor="spline")
    assert not np.array_equal(other, own)
    assert np.array_equal(other == -128, samples == -128)
    assert other[samples != -128].min() >= -40


def test_a_decompressor_needs_stored_points():
    with pytest.raises(UsageError, match="stores no points"):
        ecgcodec.decompress(ecgcodec.compress(ECG, 360, codec="stepped"), decompressor="spline")


@pytest.mark.parametrize("codec", [None, "beats"])
def test_a_ratio_too_high_to_guard_rare_beats_still_gets_a_model_of_the_beats(codec):
    samples = synthetic_ecg(300).samples[:, 0]
    data = ecgcodec.compress(samples, 360, codec=codec, ratio=400)
    assert 400 <= samples.nbytes / len(data) < 480
    assert distortion(samples, ecgcodec.decompress(data)).prdn < 30


def test_a_tolerance_that_a_bound_overrides_is_not_recorded():
    samples = synthetic_ecg(5).samples
    with pytest.warns(ecgcodec.EcgCodecWarning, match="tolerance=1 has no effect"):
        data = ecgcodec.compress(samples, 360, codec="fan", prdn=20, options={"tolerance": 1})
    assert ecgcodec.read(data).history[0].setting == "prdn=20"
