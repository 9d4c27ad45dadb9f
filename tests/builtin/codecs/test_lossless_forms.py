"""C on each path, Python and the reference decoder agree on `default` and `max`."""

import ctypes
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec import native
from ecgcodec.native.library import _Block
from ecgcodec.native.unpacking import unpack
from ecgcodec.registry import Block, BlockShape
from ecgcodec.testing import synthetic_ecg
from ecgcodec.testing.strategies import damage, damaged, rates, sample_arrays
from ecgcodec_builtin.codecs.lossless import LosslessOptions
from ecgcodec_builtin.codecs.lossless.bitstream import distributions, lattices, predictors
from ecgcodec_builtin.codecs.lossless.bitstream.beats import Beats
from ecgcodec_builtin.codecs.lossless.bitstream.block import (
    Plan,
    Prediction,
    write_block,
    write_streams,
)
from ecgcodec_builtin.codecs.lossless.bitstream.derived import Relation
from ecgcodec_builtin.codecs.lossless.bitstream.packed import pack
from ecgcodec_builtin.codecs.lossless.bitstream.predicted import PredictedLeads
from ecgcodec_builtin.codecs.lossless.codec import DefaultCodec, MaxCodec
from forms import in_every_form

sys.path.insert(0, str(Path(__file__).parents[3] / "spec" / "reference_decoder"))
from ecgz_reference.bitstreams import default, maximum
from ecgz_reference.notation import Sections
from ecgz_reference.refusal import Refused

DEFAULT, MAX = DefaultCodec(), MaxCodec()
needs_c = pytest.mark.skipif(not native.paths(), reason="the C library is not built")


def decoded(codec, sections, shape):
    return in_every_form(lambda: codec.decode(sections, BlockShape(*shape)).tolist())


def by_reference(codec, sections, shape):
    try:
        return (default if codec is DEFAULT else maximum).decode(Sections(sections), *shape)
    except Refused:
        return None


def any_lattice(random, frames, bits):
    kind, first = int(random.integers(4)), int(random.integers(-(1 << bits), 2))
    step = int(random.integers(lattices.ONE, 9 * lattices.ONE))
    rule = lattices.Rule(kind, step, int(random.integers(-step, step)))
    if kind == lattices.LISTED:
        gaps = random.integers(1, 1 << bits, min(frames - 1, 70), endpoint=True)
        return lattices.Lattice.listed(rule, first, gaps)
    ends = random.choice([0, 0, -7, 1 << 33], 2).tolist()
    max_index = int(random.integers(1 << bits >> 1, 1 << bits))
    return lattices.Lattice(rule if kind else lattices.Rule(kind), first, max_index, *ends)


def any_indices(random, frames, max_index):
    """A walk with flat stretches and jumps, which may run into both ends of its range."""
    steps = random.standard_t(3, frames) * 2.0 ** random.integers(max_index.bit_length() + 1) / 4
    steps *= np.resize(random.random(5).repeat(40) < 0.8, frames)
    walk = np.where(random.random(frames) < 0.01, random.random(frames) * max_index, steps.cumsum())
    return np.abs(walk).clip(0, max_index).astype(np.uint32)


def any_beats(random, frames):
    positions = random.integers(64, random.choice([65, 300, 1500]), frames // 16).cumsum()
    positions = positions[positions <= 4 * frames]
    backs = random.integers(1, min(len(positions) + 1, 4), len(positions), endpoint=True)
    return Beats(positions, backs, random.integers(1, 7, len(positions)), int(random.integers(99)))


def any_predictor(random, lead, taps):
    lead.cdf_shape, lead.n_thresholds, lead.mains_bits = random.integers([4, 3, 21])
    lead.thresholds[: lead.n_thresholds] = np.sort(random.integers(500, size=lead.n_thresholds))
    lead.starts = random.integers(lead.max_value + 1, size=predictors.MAX_STRIPS)
    if bins := random.choice([0, 0, 1, 40, predictors.MAX_BINS]):
        lead.bins, lead.unit = bins, random.choice([0, 1, 1, 2, 31])
        lead.first_bin = random.integers(min(lead.max_value, 50) + 1)
        lead.root_widths[:bins] = random.integers(31 // max(lead.unit, 1) + 1, size=bins)
    limit, most_shift = random.choice([[40, 1], [400, 3], [400, 3], [32767, 9]])
    for regime in range(lead.n_thresholds + 1):
        shift = lead.shifts[regime] = random.integers(most_shift + 1)
        for group, count in enumerate(taps):
            lead.weights[regime, group, :count] = random.integers(-limit, limit, count) << shift


def any_prediction(random, indices, max_indices, with_network):
    frames, values = indices.shape[1], indices.copy()
    design = predictors.Design(
        taps=tuple(random.integers(predictors.MOST_TAPS, endpoint=True).tolist()),
        mains_shift=int(random.integers(2, 7)),
        mains_period=int(random.choice([40, 41, 77, 65576])),
        strips=1 if with_network else 1 + int(random.integers(min(max(frames // 256, 1), 16))),
    )
    settings = predictors.new_predictors(list(max_indices))
    for rank, (lead, most) in enumerate(zip(settings, max_indices.values(), strict=True)):
        lead.raw_bits = raw_bits = max(most.bit_length() - 24, int(random.choice([0, 0, 0, 3])))
        lead.max_value = most >> raw_bits
        values[lead.number] >>= raw_bits
        any_predictor(random, lead, design.taps_of(rank))
    beats = any_beats(random, frames)
    leads = PredictedLeads(design, settings, beats.chunks(frames), values, with_network)
    return Prediction(leads, beats, write_streams(leads))


def any_block(codec, leads, frames, seed):
    """The sections and samples of a valid block, with settings that no encoder would choose."""
    random = np.random.default_rng(seed)
    widths = random.choice([[1, 4, 8, 10], [6, 10, 16, 24], [10, 10, 24, 32]][seed % 3], leads)
    grids = [any_lattice(random, frames, int(bits)) for bits in widths]
    indices = np.array([any_indices(random, frames, each.max_index) for each in grids])
    modes = random.choice(["predicted"] * 5 + ["derived", "derived", "packed", "constant"], leads)
    indices[modes == "constant"] = 0
    sources = np.flatnonzero((modes != "derived") & (widths <= 24))
    packed, derived, predicted = {}, {}, {}
    for lead, mode in enumerate(modes):
        if mode == "packed":
            packed[lead] = pack(indices[lead], grids[lead].max_index)
        elif mode == "derived" and len(sources):
            context, unit = int(random.integers(3)), random.choice([1, 2048])
            factors = random.integers(8192 // unit, size=3) * unit
            derived[lead] = Relation(
                *random.choice(sources, 2).tolist(), context, *factors.tolist()
            )
            residuals = np.rint(random.standard_t(1, frames).clip(-99, 99)) * (context > 0)
            indices[lead] = ((derived[lead].exact(indices) >> 12) + residuals).clip(0)
            grids[lead] = grids[lead]._replace(rule=lattices.Rule(0), max_index=1 << 27)
        elif mode != "constant":
            predicted[lead] = grids[lead].max_index
    prediction = any_prediction(random, indices, predicted, codec is MAX) if predicted else None
    samples = [each.samples(row).tolist() for each, row in zip(grids, indices, strict=True)]
    return write_block(Plan(indices, grids, packed, derived, prediction)), samples


@st.composite
def blocks(draw, most_samples):
    """The arguments of `any_block`. The reference decoder is slow at `max`."""
    codec = draw(st.sampled_from([DEFAULT, DEFAULT, MAX]))
    leads = draw(st.integers(1, 4) | st.sampled_from([9, 14, 60]))
    most = max(most_samples // leads // (1 if codec is DEFAULT else 10), 2)
    return codec, leads, draw(st.integers(1, most) | st.just(most)), draw(st.integers(0, 9999))


@settings(max_examples=60)
@given(blocks(3000))
def test_blocks_with_any_settings_decode_to_their_samples(block):
    codec, *shape, _ = block
    sections, samples = in_every_form(lambda: any_block(*block))
    assert decoded(codec, sections, shape) == samples
    assert by_reference(codec, sections, shape) == samples


@settings(max_examples=40)
@given(blocks(100_000))
def test_long_blocks_with_any_settings_decode_to_their_samples(block):
    codec, *shape, _ = block
    sections, samples = in_every_form(lambda: any_block(*block))
    assert decoded(codec, sections, shape) == samples


@settings(max_examples=200)
@given(blocks(600), damage(), st.integers(0, 3))
def test_damaged_blocks_give_the_same_samples_or_are_refused_by_all(block, edits, which):
    (codec, *shape, _), (sections, _) = block, any_block(*block)
    number = list(sections)[which % len(sections)]
    sections[number] = damaged(sections[number], edits)
    assert decoded(codec, sections, shape) == by_reference(codec, sections, shape)


@pytest.mark.parametrize("codec", [DEFAULT, MAX])
@pytest.mark.parametrize(
    "root_widths", [[0] * 40, [9, 1], [9, 2, 1, 0], [1, 1, 9], [31] * 999 + [1]]
)
@pytest.mark.parametrize("first_bin", [0, 3])
def test_values_decode_beside_and_beyond_narrow_bins(codec, root_widths, first_bin):
    values = np.random.default_rng(0).integers(len(root_widths) + 20, size=(1, 900), dtype="u4")
    values[0, 300:] = len(root_widths) + np.arange(600) % 3 + 9
    values[0, :300] = np.sort(values[0, :300])
    lattice = lattices.Lattice(lattices.Rule(0), 0, 39 if not any(root_widths) else 2000)
    values, settings = values.clip(0, lattice.max_index), predictors.new_predictors([0])
    lead = settings[0]
    lead.max_value, lead.bins, lead.first_bin = lattice.max_index, len(root_widths), first_bin
    lead.unit, lead.root_widths[: len(root_widths)] = 1, root_widths
    design = predictors.Design((0,) * predictors.GROUPS, 2, 40, 1)
    leads = PredictedLeads(design, settings, Beats().chunks(900), values, codec is MAX)
    prediction = Prediction(leads, Beats(), in_every_form(lambda: write_streams(leads)))
    sections = write_block(Plan(values, [lattice], {}, {}, prediction))
    assert decoded(codec, sections, values.shape) == values.tolist()


def encoded_alike(codec, samples, fs):
    samples = np.ascontiguousarray(samples, np.int32)
    sections = in_every_form(lambda: codec.encode(Block(samples, fs), LosslessOptions()))
    return decoded(codec, sections, samples.shape) == samples.tolist()


@given(sample_arrays(min_frames=1, max_leads=33), rates(), st.sampled_from([DEFAULT, MAX]))
def test_every_form_of_the_encoder_writes_the_same_bytes(samples, fs, codec):
    assert encoded_alike(codec, samples.T, fs)


@pytest.mark.parametrize(("seconds", "fs", "leads"), [(10, 500, 12), (150, 360, 2), (9, 2000, 3)])
def test_every_form_finds_the_same_beats_bins_and_weights(seconds, fs, leads):
    clean, random = synthetic_ecg(seconds, fs, leads).samples.T, np.random.default_rng(0)
    noisy = 2 * (clean + random.integers(-2, 3, clean.shape)) + (random.random(clean.shape) < 0.1)
    assert encoded_alike(DEFAULT, noisy, fs)


@needs_c
@pytest.mark.parametrize("codec", [DEFAULT, MAX])
@pytest.mark.parametrize("path", native.paths())
def test_blocks_side_by_side_decode_as_they_do_alone(codec, path):
    shapes = [(1, 700), (3, 2100), (12, 300), (2, 1), (3, 2100), (40, 90), (5, 1000)] * 3
    batch, made = (_Block * len(shapes))(), []
    for seed, (block, shape) in enumerate(zip(batch, shapes, strict=True)):
        sections, samples = any_block(codec, *shape, seed)
        if seed % 5 == 4:
            sections[5], samples = sections.get(5, b"") + bytes(4), None
        made.append((np.empty(shape, np.int32), samples))
        block.samples, (block.leads, block.frames) = made[-1][0].ctypes.data, shape
        block.unpack = unpack
        for number, data in sections.items():
            block.sections[number] = data, len(data)
    with native.using(path):
        decode = native.function(f"decode_{codec.name}", None, ctypes.c_void_p, ctypes.c_size_t)
    decode(batch, len(batch))
    for block, (found, samples) in zip(batch, made, strict=True):
        assert (None if block.status else found.tolist()) == samples


@needs_c
@pytest.mark.parametrize("path", native.paths())
def test_c_builds_the_distributions_exactly(path):
    with native.using(path):
        fill = native.function("default_fill_distribution", None, ctypes.c_void_p, ctypes.c_int)
    for shape, tables in enumerate(distributions.TABLES):
        found = np.empty((3, 8208), np.int32)
        fill(found.ctypes.data, shape)
        np.testing.assert_array_equal(found[:2, : tables.shape[1]], tables[:2])


@needs_c
def test_with_c_neither_direction_imports_numba(monkeypatch):
    monkeypatch.delenv("ECGCODEC_NATIVE", raising=False)
    script = (
        "import sys, numpy as np, ecgcodec\n"
        "a, b = np.random.default_rng(0).integers(-9, 10, (2, 3000)).cumsum(1)\n"
        "leads = np.array([a, b, (a + b) // -2, np.trunc(np.roll(a, 99) * 4.88), a * 0], 'i4').T\n"
        "for level in ('default', 'max'):\n"
        "    ecgcodec.decompress(ecgcodec.compress(leads, fs=500, level=level))\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
