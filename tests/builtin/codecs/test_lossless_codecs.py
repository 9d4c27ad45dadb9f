import hashlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import ecgcodec
from ecgcodec.errors import DamagedError, EcgCodecError
from ecgcodec.registry import Block, BlockShape, CodecPlugin, Section, find
from ecgcodec.testing import synthetic_ecg
from ecgcodec_builtin.codecs.lossless import bitstream
from ecgcodec_builtin.codecs.lossless.bitstream.distributions import TABLES
from training import max_network

SPEC = Path(__file__).parents[3] / "spec" / "codecs"
both = pytest.mark.parametrize("name", ["default", "max"])


def encode(samples, name="default", fs=360, **options):
    """Return the sections of (leads, frames) samples, having checked that they decode."""
    plugin, samples = find(CodecPlugin, name), np.ascontiguousarray(samples, np.int32)
    sections = plugin.worker.encode(Block(samples, fs), plugin.parse_options(options))
    decoded = plugin.worker.decode(sections, BlockShape(*samples.shape))
    np.testing.assert_array_equal(decoded, samples)
    return sections


def size(samples, name="default", **options):
    return sum(map(len, encode(samples, name, **options).values()))


def ecg(seconds=20, leads=2, seed=0):
    clean = synthetic_ecg(seconds, leads=leads, seed=seed).samples.T.astype(np.int64)
    return clean + np.random.default_rng(seed).integers(-1, 2, clean.shape)


def every_mode(seconds=4):
    one, two, three = ecg(seconds, 3)
    rng = np.random.default_rng(1)
    spiked = (one - two + rng.integers(-9, 9, len(one))) // 2 * 2 + (rng.random(len(one)) < 0.05)
    spiked[[200, 700]] = 9000, -7000
    return np.array(
        [
            one,
            two,
            two - one,
            np.trunc((one + two) / -2),
            np.floor(np.floor(three * 2.5) * 30.1),
            np.trunc(np.roll(three, 50) * 4.88),
            spiked,
            np.full(len(one), -5),
            np.arange(len(one)) % 37 * 1000,
            rng.integers(-(2**31), 2**31, len(one)),
        ],
        np.int32,
    )


@both
@pytest.mark.parametrize("frames", [1, 2, 7, 8, 9, 33, 64, 100, 499, 1440])
def test_every_kind_of_lead_comes_back_at_any_length(name, frames):
    assert encode(every_mode()[:, :frames], name)


@both
@pytest.mark.parametrize("fs", [0.001, 1, 99.5, 8000, 1e7])
def test_any_rate_comes_back(name, fs):
    assert encode(ecg(30), name, fs=fs)


@pytest.mark.parametrize("seed", range(40))
def test_wide_and_odd_values_come_back(seed):
    rng = np.random.default_rng(seed)
    frames = int(rng.integers(40, 3000))
    walks = rng.standard_t(2, (3, frames)).cumsum(1) * 2.0 ** rng.integers(-3, 20, (3, 1))
    samples = np.rint(np.rint(walks) * rng.choice([1, 2, 2.44, 7.3, 65537]) + rng.integers(-9, 9))
    samples[:, rng.integers(frames, size=3)] = rng.choice([-(2**31), 2**31 - 1, 0, -32768], 3)
    samples = np.vstack([samples, samples[0] - samples[1]]).clip(-(2**31), 2**31 - 1)
    assert encode(samples, ["default", "max"][seed % 2])


def test_many_leads_share_what_they_have_in_common():
    rng = np.random.default_rng(0)
    common = rng.integers(-200, 200, 3000)
    samples = common + rng.integers(-4, 5, (20, 3000))
    assert size(samples) < 0.6 * 20 * size(samples[:1])


@pytest.mark.parametrize("rounding", [np.floor, np.trunc, np.ceil])
def test_limb_leads_cost_almost_nothing_in_any_order(rounding):
    one, two = ecg()
    halves = rounding([(one + two) / -2, one - two / 2, two - one / 2])
    limbs = np.array([one, two, two - one, *halves])
    for order in ([0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]):
        assert size(limbs[order]) < 1.05 * size(limbs[order[:2]])


def test_leads_derived_with_their_own_gains_cost_under_a_bit():
    one, two = ecg()
    third = np.rint(0.731 * two - 1.377 * one + 40)
    assert 8 * (size([one, two, third]) - size([one, two])) < len(third)


def test_a_derived_lead_may_break_its_rule():
    one, two = ecg()
    third = two - one
    third[[1, 2000]] += [900, -20]
    assert size([one, two, third]) < size([one, two]) + 150


@pytest.mark.parametrize(
    "rescale",
    [
        lambda x: x * 8 + 3,
        lambda x: np.trunc(x * 4.88),
        lambda x: np.rint(x * 3.051),
        lambda x: np.floor(x * 12.207 + 700.3),
        lambda x: np.floor(np.floor(x * 2.5) * 30.07),
    ],
)
def test_rescaled_samples_cost_what_the_original_ones_do(rescale):
    samples = ecg(60)
    assert size(rescale(samples)) < 1.04 * size(samples)


def test_values_off_the_lattice_stay_exact_and_cheap():
    samples = ecg(60)
    rescaled = samples * 5
    rescaled[:, [300, 9000, 15000]] += 2
    rescaled[0, 5000:5400] = -32768
    assert size(rescaled) < 1.05 * size(samples)


def test_values_that_are_rarer_than_their_neighbours_cost_less():
    samples = ecg(60)
    uneven = 2 * samples + (np.random.default_rng(0).random(samples.shape) < 0.05)
    # A coin that falls one way in twenty holds 0.29 bits; a lattice of 1 would spend a whole bit.
    assert 8 * (size(uneven) - size(samples)) < 0.5 * samples.size


def test_earlier_beats_predict_later_ones():
    rng = np.random.default_rng(0)
    shape = np.rint(rng.normal(0, 60, 40) * np.hanning(40))
    noise = rng.integers(-2, 3, (1, 30000))
    alike, unlike = noise.copy(), noise.copy()
    for start in rng.integers(250, 350, 80).cumsum():
        alike[0, start : start + 40] += shape.astype(int)
        unlike[0, start : start + 40] += rng.permutation(shape).astype(int)
    assert Section.BEAT_POSITIONS not in encode(unlike)
    assert size(alike) - size(noise) < 0.6 * (size(unlike) - size(noise))


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_hum_costs_little(mains_hz):
    samples = ecg(120)
    phase = 2 * np.pi * mains_hz * np.arange(samples.shape[1]) / 360
    assert size(samples + np.rint(6 * np.sin(phase) + 3 * np.sin(2 * phase))) < 1.06 * size(samples)


@both
@pytest.mark.parametrize("bits", [8, 12, 16, 24, 32])
def test_noise_grows_by_under_one_percent(name, bits):
    noise = np.random.default_rng(bits).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (2, 20_000))
    assert size(noise, name) < 1.01 * noise.size * bits / 8


@both
def test_pacing_spikes_clipping_and_lead_off_stay_cheap(name):
    samples = ecg(60)
    plain = size(samples, name)
    assert size(samples.clip(-60, 90), name) < plain
    off = samples.copy()
    off[0, 5400:16200] = 2047
    assert size(off, name) < 0.8 * plain
    samples[:, synthetic_ecg(60).r_peaks - 20] += 1500
    assert size(samples, name) < 1.06 * plain


def test_exact_repeats_fall_back_on_a_dictionary():
    pattern = np.random.default_rng(0).integers(-30000, 30000, 500)
    assert size([np.tile(pattern, 100)]) < 1.3 * 2 * len(pattern)


def test_noise_of_24_bits_costs_about_its_entropy():
    samples = np.rint(np.random.default_rng(0).normal(0, 2**19, (2, 30000)))
    assert 8 * size(samples) / samples.size < np.log2(2**19 * np.sqrt(2 * np.pi * np.e)) + 0.15


@both
def test_a_named_detector_places_the_beats(name):
    samples = ecg(30)
    named = encode(samples, name, detector="af2")
    assert named[Section.BEAT_POSITIONS] != encode(samples, name)[Section.BEAT_POSITIONS]
    with pytest.raises(EcgCodecError, match="nonesuch"):
        encode(samples, name, detector="nonesuch")


def damage(name, rounds):
    """Decode changed copies of a block, and return how many were refused."""
    samples, rng, refused = every_mode(), np.random.default_rng(0), 0
    sections, codec = encode(samples, name), find(CodecPlugin, name).worker
    for _ in range(rounds):
        section = rng.choice([Section.PARAMETERS, *sections])
        data, shape = bytearray(sections[section]), samples.shape
        place = int(rng.integers(len(data)))
        match rng.integers(6):
            case 0:
                del data[place:]
            case 1:
                shape = (int(rng.integers(1, 12)), int(rng.integers(1, 2000)))
            case _:
                data[place] ^= 1 << rng.integers(8)
        try:
            decoded = codec.decode({**sections, section: bytes(data)}, BlockShape(*shape))
        except DamagedError:
            refused += 1
        else:
            assert (decoded.shape, decoded.dtype) == (shape, np.int32)
    return refused


@both
def test_damage_gives_samples_or_a_damaged_error(name):
    assert damage(name, 300) > 200


@pytest.mark.parametrize("size", [0, 4, 7, 8, 12])
def test_a_stream_cut_short_is_refused(size):
    samples = ecg(2)
    sections = encode(samples)
    cut = {**sections, Section.RESIDUES: sections[Section.RESIDUES][:size]}
    with pytest.raises(DamagedError, match="residuals"):
        find(CodecPlugin, "default").worker.decode(cut, BlockShape(*samples.shape))


def test_kernels_give_the_same_samples_without_the_compiler(tmp_path):
    samples = every_mode()
    blocks = [("default", samples, encode(samples))]
    blocks.append(("max", samples[:2, :100], encode(samples[:2, :100], "max")))
    (tmp_path / "blocks").write_bytes(pickle.dumps(blocks))
    script = (
        "import pickle, sys; from ecgcodec.registry import BlockShape, CodecPlugin, find\n"
        "for name, samples, sections in pickle.load(open(sys.argv[1], 'rb')):\n"
        "    codec = find(CodecPlugin, name).worker\n"
        "    assert (codec.decode(sections, BlockShape(*samples.shape)) == samples).all()"
    )
    command = [sys.executable, "-W", "error", "-c", script, tmp_path / "blocks"]
    uncompiled = {"NUMBA_DISABLE_JIT": "1", "ECGCODEC_NATIVE": "0"}
    subprocess.run(command, env=os.environ | uncompiled, check=True)


def test_the_network_and_distributions_are_those_of_the_specification():
    shipped = (Path(bitstream.__file__).parent / "max-network.bin").read_bytes()
    assert shipped == (SPEC / "max-network.bin").read_bytes()
    assert hashlib.sha256(shipped).hexdigest() in (SPEC / "max.md").read_text()
    assert find(CodecPlugin, "max").weight_bytes == len(shipped)
    in_c = (SPEC.parents[1] / "native/src/codecs/max/weights.inc").read_text()
    assert in_c == max_network.as_c(shipped)
    for shape, (cdf, moment, _) in enumerate(TABLES):
        row = f"| {shape} | {cdf[4000]} | {cdf.sum()} | {moment[4000]} | {moment.sum()} |"
        assert row in (SPEC / "default.md").read_text()


def test_training_learns_from_the_inputs_that_the_codec_computes(capsys):
    rng, block = np.random.default_rng(0), Block(ecg(10).astype(np.int32, order="C"), 360)
    inputs, edges = map(np.concatenate, zip(*max_network.examples(block, 1, rng), strict=True))
    assert len(max_network.train(inputs, edges, 50, rng)) == find(CodecPlugin, "max").weight_bytes
    bits = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()]
    assert bits[-1] < min(bits[0], 8 * size(block.samples) / block.samples.size)


# The network of max was trained on none of these. The limits are shares of FLAC's size.
@pytest.mark.parametrize(
    ("record", "default_limit", "max_limit"),
    [
        ("mitdb/100", 0.87, 0.85),
        ("twelve-lead/E07502", 0.36, 0.35),
        ("ludb/1", 0.45, 0.44),
        ("cpsc2021/data_21_7", 0.38, 0.37),
        ("single-lead/A00001", 0.88, 0.84),
    ],
)
def test_real_records_get_smaller_from_level_to_level(
    data_dir, tmp_path, record, default_limit, max_limit
):
    recording = ecgcodec.read(data_dir / f"{record}.hea")
    samples, flac = recording.digital[:108000].astype(np.int16), 0
    for first in range(0, samples.shape[1], 8):
        part = samples[:, first : first + 8]
        soundfile.write(tmp_path / "x.flac", part, 96000, compression_level=1)
        flac += (tmp_path / "x.flac").stat().st_size
    fast, default, best = (
        len(ecgcodec.compress(samples, fs=recording.fs, level=level))
        for level in ("fast", "default", "max")
    )
    assert best < default < fast
    assert default < default_limit * flac
    assert best < max_limit * flac
