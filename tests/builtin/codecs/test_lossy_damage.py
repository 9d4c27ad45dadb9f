"""The lossy decoders on bytes that no encoder wrote, with the compiler and without it."""

import contextlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from ecgcodec.errors import DamagedError
from ecgcodec.registry import Block, BlockShape, CodecPlugin, Section, find
from ecgcodec.testing import synthetic_ecg
from ecgcodec.toolkit.entropy import pack_integers
from ecgcodec_builtin.integers import Fields

SHAPE = BlockShape(2, 1000)

# Plain Python checks every index, and numpy's overflow warnings become errors.
WITHOUT_COMPILER = """
import pickle, sys
from ecgcodec.registry import BlockShape, CodecPlugin, find
name, cases = pickle.load(sys.stdin.buffer)
for sections, samples in cases:
    assert (find(CodecPlugin, name).worker.decode(sections, BlockShape(2, 1000)) == samples).all()
"""


def modelled_block(name):
    plugin = find(CodecPlugin, name)
    leads = np.ascontiguousarray(synthetic_ecg(10, fs=100).samples.T, np.int32)
    sections = plugin.worker.encode(Block(leads, 100), plugin.parse_options())
    assert sections[Section.NETWORK_SETUP]
    return plugin.worker, sections


def damaged(sections, rng):
    key = rng.choice(sorted(sections))
    kept = sections[key][: rng.integers(len(sections[key]) + 1)]
    return {**sections, key: kept + [b"", b"\xff" * 40, rng.bytes(200)][rng.integers(3)]}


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
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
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
