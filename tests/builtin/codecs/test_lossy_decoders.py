"""The lossy decoders agree in C, in Python and in the reference, on valid and damaged bytes."""

import contextlib
import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec import native
from ecgcodec.errors import DamagedError
from ecgcodec.registry import Block, BlockShape, CodecPlugin, Section, find
from ecgcodec.testing import synthetic_ecg
from ecgcodec.testing.strategies import sample_arrays
from ecgcodec.toolkit.entropy import pack_integers
from ecgcodec_builtin.integers import Fields

sys.path.insert(0, str(Path(__file__).parents[3] / "spec" / "reference_decoder"))
from ecgz_reference import Refused, notation
from ecgz_reference.bitstreams import beats, near_lossless, wavelet

REFERENCE = {"beats": beats, "wavelet": wavelet, "near-lossless": near_lossless}
SHAPE = BlockShape(2, 1000)

# Plain Python checks every index, and numpy's overflow warnings become errors.
WITHOUT_COMPILER = """
import pickle, sys
from ecgcodec.registry import BlockShape, CodecPlugin, find
name, cases = pickle.load(sys.stdin.buffer)
for sections, samples in cases:
    assert (find(CodecPlugin, name).worker.decode(sections, BlockShape(2, 1000)) == samples).all()
"""

WITHOUT_IMPORTS = """
import sys, ecgcodec
ecgcodec.read(sys.argv[1]).digital
assert not {"numba", "scipy"} & set(sys.modules)
"""


@cache
def modelled_block(name):
    plugin = find(CodecPlugin, name)
    leads = np.ascontiguousarray(synthetic_ecg(10, fs=100).samples.T, np.int32)
    sections = plugin.worker.encode(Block(leads, 100), plugin.parse_options())
    assert name == "wavelet" or sections[Section.NETWORK_SETUP]
    return plugin.worker, sections


def damaged(sections, rng):
    key = rng.choice(sorted(sections))
    kept = sections[key][: rng.integers(len(sections[key]) + 1)]
    return {**sections, key: kept + [b"", b"\xff" * 40, rng.bytes(200)][rng.integers(3)]}


def agreed(name, sections, shape):
    """Return the samples that every decoder gives, or None if every one refuses the block."""
    expected = None
    try:
        expected = REFERENCE[name].decode(notation.Sections(sections), shape.leads, shape.frames)
    except Refused as refusal:
        assert refusal.kind == "damaged"
    for path in (None, *native.paths()):
        samples = None
        with native.using(path), contextlib.suppress(DamagedError):
            samples = find(CodecPlugin, name).worker.decode(sections, shape).tolist()
        assert samples == expected, path
    return expected


@st.composite
def mutations(draw, sections):
    """Replace a stretch of one section. A range decoder reads nonsense from there to the end."""
    key = draw(st.sampled_from(sorted(sections)))
    start = draw(st.integers(0, len(sections[key])))
    stop = draw(st.integers(start, len(sections[key])))
    middle = draw(st.binary(max_size=60) | st.integers(1, 400).map(b"\xff".__mul__))
    return {**sections, key: sections[key][:start] + middle + sections[key][stop:]}


@pytest.mark.parametrize("name", REFERENCE)
@settings(max_examples=40)
@given(
    samples=sample_arrays(max_leads=18, dtypes=("int8", "int16", "int32")).filter(len),
    tolerance=st.sampled_from([0, 1, 7, 300, 1e7]),
    data=st.data(),
)
def test_all_decoders_agree_on_any_samples_and_after_damage(name, samples, tolerance, data):
    leads = np.ascontiguousarray(samples[: 1200 // samples.shape[1]].T, np.int32)
    plugin, shape = find(CodecPlugin, name), BlockShape(*leads.shape)
    tuner = plugin.worker.tune(Block(leads, 100), plugin.parse_options())
    sections = tuner.encode(tolerances := np.full(len(leads), float(tolerance)))
    assert agreed(name, sections, shape) == tuner.preview(tolerances).tolist()
    agreed(name, data.draw(mutations(sections)), shape)


@pytest.mark.parametrize("name", REFERENCE)
@settings(max_examples=40)
@given(data=st.data())
def test_all_decoders_agree_on_a_damaged_ecg(name, data):
    agreed(name, data.draw(mutations(modelled_block(name)[1])), SHAPE)


@pytest.mark.parametrize("name", REFERENCE)
def test_with_c_a_decode_imports_neither_numba_nor_scipy(name):
    if not native.path():
        pytest.skip("needs the C library")
    vector = Path(__file__).parents[3] / "spec" / "vectors" / f"{name}-v1-ecg.ecgz"
    subprocess.run([sys.executable, "-c", WITHOUT_IMPORTS, vector], check=True)


@pytest.mark.parametrize("name", ["beats", "near-lossless"])
def test_damage_gives_our_error_or_the_same_samples_without_the_compiler(name):
    (codec, sections), rng = modelled_block(name), np.random.default_rng(0)
    cases = [(sections, codec.decode(sections, SHAPE))]
    for _ in range(40):
        changed = damaged(sections, rng)
        with contextlib.suppress(DamagedError):
            cases.append((changed, codec.decode(changed, SHAPE)))
    assert 10 < len(cases) < 41
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", WITHOUT_COMPILER],
        input=pickle.dumps((name, cases)),
        env={**os.environ, "NUMBA_DISABLE_JIT": "1", "ECGCODEC_NATIVE": "0"},
        check=True,
    )


@pytest.mark.parametrize(
    ("counts", "sizes"),
    [
        ([17], []),
        ([1, 25], [5, 10, 0]),
        ([1, 0], [5, 10, 0]),
        ([1, 1], [126, 1, 0]),
        ([1, 1], [100, 41, 0]),
        ([1, 1], [5, 10, 10]),
        ([1, 24], [5, 200, 0]),
    ],
    ids=["clusters", "rank", "no shape", "beats", "windows", "before", "shapes"],
)
def test_a_model_out_of_proportion_to_its_block_is_refused(counts, sizes):
    setup = Fields.writer()
    setup.put(counts, "count")
    setup.put(sizes, "size")
    with pytest.raises(DamagedError, match=r"count|size|number of components"):
        find(CodecPlugin, "beats").worker.decode({Section.NETWORK_SETUP: setup.finish()}, SHAPE)


@pytest.mark.parametrize("picks", [[2, 0], [0, 1], [-1, 0]])
def test_an_order_that_names_no_lead_is_refused(picks):
    with pytest.raises(DamagedError, match="lead order"):
        find(CodecPlugin, "wavelet").worker.decode(
            {Section.PARAMETERS: pack_integers(picks)}, SHAPE
        )
