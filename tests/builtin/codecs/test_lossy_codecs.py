"""What the lossy codecs promise beyond the conformance kit: their gains, and rare beats."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ecgcodec
from ecgcodec.registry import Block, BlockShape, Budget, CodecPlugin, Section, find
from ecgcodec.testing import synthetic_ecg
from ecgcodec.toolkit.entropy import unpack_integers

FS = 360
NAMES = ["beats", "wavelet", "near-lossless"]


def size(samples, **settings):
    return len(ecgcodec.compress(samples, fs=FS, **settings))


def tuner_for(name, leads, rms=None, **options):
    plugin = find(CodecPlugin, name)
    budget = None
    if rms is not None:
        budget = Budget(np.square(rms) * leads.shape[1], np.full(len(leads), np.inf))
    block = Block(np.ascontiguousarray(leads, np.int32), FS, budget=budget)
    return plugin.worker.tune(block, plugin.parse_options(options))


def decode(name, sections, leads):
    return find(CodecPlugin, name).worker.decode(sections, BlockShape(*leads.shape))


def with_odd_beats(ecg, odd):
    """Give some beats a wide, notched complex, each one unlike the others."""
    samples, rng = ecg.samples.astype(np.int32), np.random.default_rng(0)
    for peak in ecg.r_peaks[odd]:
        notches = np.convolve(rng.normal(0, 25, 90), np.hanning(6), "same")
        samples[peak - 30 : peak + 60] += (notches * np.hanning(90)).astype(np.int32)[:, None]
    return samples


def test_a_model_of_the_beats_halves_a_regular_rhythm():
    samples = synthetic_ecg(120, leads=1).samples
    assert size(samples, prdn=5, codec="beats") < size(samples, prdn=5, codec="wavelet") / 2


def test_a_model_of_the_beats_helps_prediction_too():
    samples = synthetic_ecg(120, leads=1).samples
    settings = {"max_error": 2, "codec": "near-lossless"}
    assert size(samples, **settings) < 0.9 * size(samples, **settings, options={"beats": False})


@pytest.mark.parametrize("kind", ["noise", "one beat", "flat"])
def test_without_a_rhythm_beats_is_no_larger_than_wavelet(kind):
    samples = {
        "noise": np.random.default_rng(0).integers(-300, 300, 7200),
        "one beat": synthetic_ecg(1, leads=1).samples,
        "flat": np.full(3600, 7),
    }[kind]
    assert size(samples, rms=4, codec="beats") <= size(samples, rms=4, codec="wavelet")


def test_rare_beats_get_at_most_half_as_much_error_again():
    ecg, odd = synthetic_ecg(120, leads=2), np.arange(10, 140, 13)
    samples = with_odd_beats(ecg, odd)

    def worst(**options):
        blob = ecgcodec.compress(samples, fs=FS, rms=2.5, codec="beats", options=options)
        errors = ecgcodec.decompress(blob) - samples
        squares = np.square(errors[ecg.r_peaks[:, None] + np.arange(-36, 37)]).mean(axis=1)
        return np.sqrt(squares[odd] / np.delete(squares, odd, axis=0).mean(axis=0)).max()

    assert worst() <= 1.5 < worst(rare_beat_error=100)


def test_two_kinds_of_beat_each_get_a_cluster():
    ecg = synthetic_ecg(120, leads=1)
    leads = ecg.samples.T.astype(np.int32)
    for peak in ecg.r_peaks[3:-1:4]:
        leads[0, peak - 20 : peak + 30] -= (400 * np.hanning(50)).astype(np.int32)
    sections = tuner_for("beats", leads, np.array([2.0])).encode(np.array([2.0]))
    counts = find(CodecPlugin, "beats").worker.describe(sections, BlockShape(*leads.shape))
    assert counts["beats"] == len(ecg.r_peaks)
    assert 2 <= counts["clusters"] <= 4


@pytest.mark.parametrize(
    ("name", "bound"),
    [("beats", {"rms": 1.5}), ("wavelet", {"rms": 1.5}), ("near-lossless", {"max_error": 1})],
)
def test_leads_that_repeat_others_cost_little(name, bound):
    two = synthetic_ecg(30, leads=2).samples
    four = np.hstack([two, -two[:, :1], two.sum(axis=1, keepdims=True) // 2])
    assert size(four, codec=name, **bound) < 1.3 * size(two, codec=name, **bound)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rms", [None, np.array([4.0, 1.0, 2.0])], ids=["no budget", "budget"])
def test_a_preview_is_what_decoding_gives(name, rms):
    leads = synthetic_ecg(20, leads=3).samples.T
    tuner = tuner_for(name, leads, rms)
    previews = {scale: tuner.preview(scale * np.array([4.0, 1, 2])) for scale in (1, 5, 0.3)}
    for scale, preview in previews.items():
        sections = tuner.encode(scale * np.array([4.0, 1, 2]))
        assert np.array_equal(decode(name, sections, leads), preview)


def test_the_tightest_lead_is_coded_first_and_returned_in_its_place():
    leads, rms = synthetic_ecg(10, leads=3).samples.T, np.array([6.0, 1.0, 3.0])
    sections = tuner_for("wavelet", leads, rms).encode(rms)
    assert unpack_integers(sections[Section.PARAMETERS], 3).tolist() == [1, 1, 0]
    errors = decode("wavelet", sections, leads) - leads
    assert (np.sqrt(np.square(errors).mean(axis=1)) < 1.1 * rms).all()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("frames", [1, 2, 3, 37, 5000])
def test_the_finest_tolerance_restores_the_widest_samples(name, frames):
    rng, limits = np.random.default_rng(frames), np.iinfo(np.int32)
    extremes = rng.choice([limits.min, limits.max], frames)
    leads = np.array([extremes, np.sort(extremes), rng.integers(limits.min, limits.max, frames)])
    sections = tuner_for(name, leads).encode(np.zeros(3))
    assert np.array_equal(decode(name, sections, leads), leads)


@pytest.mark.parametrize("name", NAMES)
def test_more_leads_than_may_be_referred_to_come_back(name):
    leads = synthetic_ecg(5, leads=18).samples.T
    sections = tuner_for(name, leads).encode(np.ones(18))
    assert np.square(decode(name, sections, leads) - leads).mean() < 2


def test_an_unknown_detector_is_refused_by_name():
    with pytest.raises(ecgcodec.EcgCodecError, match="nonesuch"):
        size(synthetic_ecg(5).samples, prdn=5, codec="beats", options={"detector": "nonesuch"})


@pytest.mark.parametrize(
    ("bound", "least"), [({"prd": 0.53}, 55), ({"prdn": 5}, 60), ({"max_error": 2}, 7)]
)
def test_a_real_record_with_many_ventricular_beats_stays_small(data_dir, bound, least):
    samples = ecgcodec.read(data_dir / "mitdb" / "119.hea", stop=600).digital[:, 0]
    assert 11 * samples.size / (8 * size(samples, **bound)) > least


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("gain", [1, 30_000])
@pytest.mark.parametrize("bound", [{"rms": 1}, {"prdn": 30}, {"max_error": 1}, {"ratio": 30}])
def test_identical_beats_beside_a_flat_lead_do_not_upset_the_fit(gain, bound):
    beat = synthetic_ecg(1, leads=1).samples[:300].astype(np.int32) * gain
    samples = np.tile(np.hstack([beat, beat, 0 * beat]), (80, 1))
    codec = "near-lossless" if "max_error" in bound else "beats"
    blob = ecgcodec.compress(samples, fs=FS, codec=codec, **bound)
    errors = (ecgcodec.decompress(blob) - samples).astype(float)
    assert len(blob) <= 1.01 * size(samples, codec="wavelet", **bound)
    assert errors.std() < 0.3 * samples.std()


@pytest.mark.parametrize(
    ("name", "frames"),
    [("near-lossless", 1024), ("near-lossless", 2500), *(("wavelet", n) for n in (2, 3, 37, 1025))],
)
def test_the_ends_of_chunks_and_bands_decode_as_specified(name, frames, tmp_path):
    samples = synthetic_ecg(8, leads=3).samples[:frames]
    ecgcodec.write(tmp_path / "x.ecgz", samples, FS, codec=name, max_error=1)
    reference = Path(__file__).parents[3] / "spec" / "reference_decoder"
    lines = subprocess.check_output([sys.executable, reference, tmp_path / "x.ecgz"], text=True)
    specified = np.loadtxt(lines.splitlines(), int, delimiter=",")
    np.testing.assert_array_equal(ecgcodec.decompress(tmp_path / "x.ecgz"), specified)
