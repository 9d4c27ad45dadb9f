import io
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ecgcodec import native
from ecgcodec.errors import DamagedError
from ecgcodec.registry import Block, BlockShape, CodecPlugin, NoOptions, Section, find, join_pieces

SPEC = Path(__file__).parents[3] / "spec" / "codecs"
FAST, LIVE = (find(CodecPlugin, name).worker for name in ("fast", "live"))


@pytest.fixture(autouse=True, params=[None, *native.paths()[-1:]])
def in_python_and_in_c(request):
    with native.using(request.param):
        yield


def encode(samples):
    samples = np.ascontiguousarray(samples, np.int32)
    sections = FAST.encode(Block(samples, 360), NoOptions())
    np.testing.assert_array_equal(FAST.decode(sections, BlockShape(*samples.shape)), samples)
    return sections


def bits(samples):
    return 8 * sum(map(len, encode(samples).values())) / np.size(samples)


def beats(leads, frames, seed=0):
    """Spikes on a wandering baseline, with a noise of two counts."""
    rng = np.random.default_rng(seed)
    time = np.arange(frames)
    spikes = 300 * np.exp(-(((time % 290 - 100) / 4) ** 2)) + 80 * np.sin(time / 170)
    return np.rint(rng.uniform(-2, 2, (leads, 1)) * spikes + rng.normal(0, 2, (leads, frames)))


def every_mode():
    samples = beats(6, 1600).astype(np.int64)
    samples[2] = samples[1] - samples[0]
    samples[3] = np.random.default_rng(0).integers(-(2**31), 2**31, 1600)
    samples[4, ::300] = -(2**31)
    samples[5] *= 5000
    return samples.astype(np.int32)


@pytest.mark.parametrize("frames", [5000, 40_000])
def test_beats_take_a_tenth_less_than_with_flac(frames):
    samples, flac = beats(2, frames), io.BytesIO()
    soundfile.write(flac, samples.T.astype(np.int16), 360, format="FLAC", compression_level=1.0)
    assert bits(samples) < 0.9 * 8 * len(flac.getvalue()) / samples.size


@pytest.mark.parametrize("width", [8, 11, 16, 24, 32])
def test_incompressible_samples_grow_by_under_one_percent(width):
    noise = np.random.default_rng(1).integers(-(2 ** (width - 1)), 2 ** (width - 1), (3, 2000))
    assert bits(noise) < 1.01 * width


def test_derived_leads_cost_about_a_bit_or_less():
    one, two = beats(2, 5000)
    derived = [two - one, -(one + two) // 2, one - two // 2, two - one // 2]
    assert 6 * bits([one, two, *derived]) - 2 * bits([one, two]) < 4 * 0.7


def test_a_flat_lead_costs_a_few_bytes():
    assert sum(map(len, encode(np.full((1, 50_000), -7)).values())) < 10


def test_high_resolution_costs_only_its_extra_bits():
    coarse = beats(2, 20_000)
    fine = coarse * 4096 + np.random.default_rng(2).integers(0, 4096, coarse.shape)
    assert bits(fine) < bits(coarse) + 12.1


@pytest.mark.parametrize(
    "parameters",
    [
        "c0 00 00 00 00",  # Mode 3.
        "40 10 00 00 00",  # A reference before the first lead.
        "80 00 00 00 00",  # A derived lead without references.
        "00 00 00 42 00",  # A width of 33.
        "40 00 ff ff ff ff 7f 00 00",  # A number of 35 bits.
        "40 00 00 00",
        "00 00 00 00 00 00",
    ],
)
def test_impossible_parameters_are_refused(parameters):
    sections = {**encode([[0]]), Section.PARAMETERS: bytes.fromhex(parameters)}
    with pytest.raises(DamagedError, match="parameter"):
        FAST.decode(sections, BlockShape(1, 1))


@pytest.mark.parametrize("edit", [lambda data: data[:-1], lambda data: data + b"\0"])
def test_a_stream_must_end_with_its_last_sample(edit):
    sections = encode(beats(2, 500))
    with pytest.raises(DamagedError, match="residuals"):
        FAST.decode({**sections, 5: edit(sections[5])}, BlockShape(2, 500))


def example(page):
    text = (SPEC / page).read_text().partition("## Example")[2]
    rows = re.findall(r"^(\w+)  (.+)$", text, re.MULTILINE)
    return [bytes.fromhex(row) for _, row in rows[:-1]], [list(map(int, rows[-1][1].split()))]


def test_the_examples_of_the_specification_decode():
    (parameters, residuals), samples = example("fast.md")
    assert FAST.decode({7: parameters, 5: residuals}, BlockShape(1, 8)).tolist() == samples
    pieces, samples = example("live.md")
    joined = join_pieces((4, piece) for piece in pieces)
    assert LIVE.decode({11: joined}, BlockShape(1, 8)).tolist() == samples


@pytest.mark.parametrize("errors", [[0] * 6, [3, 0, 1, 0, 0, 4000]])
def test_live_pieces_of_any_size_decode_within_their_bound(errors):
    samples = np.tile(every_mode(), 2)
    cuts = np.cumsum([1, 1, 2, 9, 130, 1, 500, 3, 11, 1200, 1, 700])
    encoder, decoder = LIVE.pieces(6)
    for number, piece in enumerate(np.split(samples, cuts, axis=1)):
        data = encoder.encode(np.ascontiguousarray(piece), errors, first=number in (0, 10))
        if number == 10:
            decoder = LIVE.pieces(6)[1]
        off = np.abs(decoder.decode(data, piece.shape[1]).astype(np.int64) - piece)
        assert (off.max(axis=1) <= errors).all()


def test_a_live_block_cannot_start_with_a_piece_that_continues():
    pieces, _ = example("live.md")
    with pytest.raises(DamagedError, match="start with its predictors"):
        LIVE.decode({11: join_pieces([(4, pieces[1])])}, BlockShape(1, 4))


def test_differences_of_the_lowest_integer_choose_the_same_weights_both_ways():
    samples = beats(1, 20_000).astype(np.int64)
    samples[0, 1000:1200] = np.tile([0, -(2**31)], 100)
    assert bits(samples) < 5
