"""C on each path, Python and the reference decoder agree on `fast` and `live`."""

import ctypes
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec import native
from ecgcodec.native.library import _Block
from ecgcodec.registry import Block, BlockShape, NoOptions, Section, join_pieces
from ecgcodec.testing.strategies import damage, damaged, sample_arrays
from ecgcodec_builtin.codecs.fast import dispatch
from ecgcodec_builtin.codecs.fast.codec import FastCodec
from ecgcodec_builtin.codecs.fast.leads import (
    DERIVED,
    ORDER,
    REFERENCE_TAPS,
    Piece,
    new_leads,
    pack_numbers,
    pack_predictors,
)
from ecgcodec_builtin.codecs.fast.live import LiveCodec
from forms import in_every_form

sys.path.insert(0, str(Path(__file__).parents[3] / "spec" / "reference_decoder"))
from ecgz_reference.bitstreams import fast, live
from ecgz_reference.notation import Sections
from ecgz_reference.refusal import Refused

FAST, LIVE = FastCodec(), LiveCodec()
SAMPLES = sample_arrays(min_frames=1, max_leads=33).map(
    lambda samples: np.ascontiguousarray(samples.T, np.int32)
)


def decoded(codec, sections, shape):
    try:
        expected = (fast if codec is FAST else live).decode(Sections(sections), *shape)
    except Refused:
        expected = None
    assert in_every_form(lambda: codec.decode(sections, BlockShape(*shape)).tolist()) == expected
    return expected


def any_predictors(random, samples):
    """Valid predictors that no fit would choose, with numbers of up to 32 bits."""

    def numbers(*shape):
        limit = 1 << random.choice([2, 7, 15, 16, 31])
        return random.integers(-limit, limit, shape)

    leads = new_leads(samples[:, 0])
    for index, lead in enumerate(leads):
        lead["shift"] = random.integers(16)
        lead["references"] = random.integers(min(index, 15) + 1, size=2)
        if all(lead["references"]) and random.random() < 0.3:
            lead["mode"], lead["numbers"] = DERIVED, numbers(3)
        else:
            regimes = lead["regimes"] = random.integers(4)
            present = [True] * ORDER + list(lead["references"].repeat(REFERENCE_TAPS) > 0)
            lead["weights"][:regimes] = numbers(regimes, len(present)) * present
            lead["numbers"][1:] = numbers(2)
    return leads


@st.composite
def fast_blocks(draw):
    """The codec, sections and samples of a block."""
    samples, seed, may_be_verbatim = draw(SAMPLES), draw(st.integers(0, 999)), draw(st.booleans())

    def encode():
        piece = Piece(any_predictors(np.random.default_rng(seed), samples), samples, True)
        data = dispatch.encode(piece, may_be_verbatim=may_be_verbatim)
        return {Section.PARAMETERS: pack_predictors(piece.leads), Section.RESIDUES: data}

    return FAST, in_every_form(encode), samples


@st.composite
def live_blocks(draw):
    indices, seed = draw(SAMPLES), draw(st.integers(0, 999))
    lengths = draw(st.lists(st.integers(1, 12) | st.integers(1, 600), max_size=6))
    pieces = [piece for piece in np.split(indices, np.cumsum(lengths, dtype=int), 1) if piece.size]
    tolerances = np.resize(draw(st.permutations([0, 0, 3, 2**30 - 1])), len(indices)).tolist()

    def encode():
        random, leads, written = np.random.default_rng(seed), None, []
        for samples in pieces:
            head = b""
            if leads is None or random.random() < 0.3:
                leads = any_predictors(random, samples)
                leads["last_sample"] = leads["numbers"][:, 0] = leads["numbers"][:, 0] ^ seed
                head = b"\0" + pack_predictors(leads) + pack_numbers(tolerances)
            data = head + dispatch.encode(Piece(leads, samples, bool(head)))
            written.append((samples.shape[1], data))
        return {Section.PIECES: join_pieces(written)}

    return LIVE, in_every_form(encode), indices * (2 * np.int32(tolerances)[:, None] + 1)


BLOCKS = fast_blocks() | live_blocks()


@given(SAMPLES, st.sampled_from([FAST, LIVE]))
def test_every_form_of_the_encoder_writes_the_same_bytes(samples, codec):
    sections = in_every_form(lambda: codec.encode(Block(samples, 360), NoOptions()))
    assert decoded(codec, sections, samples.shape) == samples.tolist()


@given(BLOCKS)
def test_blocks_with_any_predictors_decode_to_their_samples(block):
    codec, sections, samples = block
    assert decoded(codec, sections, samples.shape) == samples.tolist()


def hurt(sections, edits, which):
    number = list(sections)[which % len(sections)]
    return {**sections, number: damaged(sections[number], edits)}


@settings(max_examples=200)
@given(BLOCKS, damage(), st.integers(0, 1))
def test_damaged_blocks_give_the_same_samples_or_are_refused_by_all(block, edits, which):
    codec, sections, samples = block
    decoded(codec, hurt(sections, edits, which), samples.shape)


@pytest.mark.parametrize("path", native.paths())
@pytest.mark.parametrize(("name", "strategy"), [("fast", fast_blocks()), ("live", live_blocks())])
@settings(max_examples=25)
@given(data=st.data())
def test_blocks_decode_side_by_side_as_they_do_alone(path, name, strategy, data):
    drawn = data.draw(st.lists(strategy, min_size=2, max_size=10))
    blocks, outputs, expected = (_Block * len(drawn))(), [], []
    for block, (codec, sections, samples) in zip(blocks, drawn, strict=True):
        stored = (
            sections if data.draw(st.integers(0, 3)) else hurt(sections, data.draw(damage()), 1)
        )
        expected.append(
            samples.tolist() if stored is sections else decoded(codec, stored, samples.shape)
        )
        outputs.append(np.empty_like(samples))
        block.samples, (block.leads, block.frames) = outputs[-1].ctypes.data, samples.shape
        for number, section in stored.items():
            block.sections[number] = (section, len(section))
    with native.using(path):
        native.function(f"decode_{name}", None, ctypes.c_void_p, ctypes.c_size_t)(
            blocks, len(blocks)
        )
    found = [None if b.status else out.tolist() for b, out in zip(blocks, outputs, strict=True)]
    assert found == expected


@pytest.mark.parametrize("nibbles", range(8))
@pytest.mark.parametrize("extra", [0, -1])
def test_escapes_that_no_encoder_writes_decode_alike(nibbles, extra):
    """Their extra bits are more than the residual needs, or take it past 32 bits."""
    escape, states = fast.table(27)  # The context of the first scale.
    state, width = next(
        (at, w) for at, (s, w, base) in enumerate(states) if s == escape and not base
    )
    fields = [(state << 1 | 1, 11), (0, width), (nibbles, 3), (extra, 4 * nibbles + 4)]
    bits = "".join(f"{value % 2**count:0{count}b}" for value, count in reversed(fields))
    bits += "0" * (-len(bits) % 8)
    sections = {7: bytes.fromhex("4000000000"), 5: int(bits, 2).to_bytes(len(bits) // 8, "little")}
    assert decoded(FAST, sections, (1, 1)) is not None
