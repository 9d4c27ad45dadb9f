"""The public integer coder: exact, small, and safe on any bytes."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec.toolkit import entropy_kernels
from ecgcodec.toolkit.entropy import pack_integers, unpack_integers

LARGEST = 2**62 - 1
SPEC = Path(__file__).parents[2] / "spec" / "entropy.md"


def entropy_bytes(values):
    counts = np.unique(values, return_counts=True)[1]
    return -(counts * np.log2(counts / len(values))).sum() / 8


@settings(deadline=None)
@given(st.lists(st.integers(-LARGEST, LARGEST) | st.integers(-3, 3), max_size=200))
def test_any_integers_come_back(values):
    assert unpack_integers(pack_integers(values), len(values)).tolist() == values


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int32, np.uint32, np.bool_])
def test_any_integer_dtype_and_layout_is_read_in_c_order(dtype):
    values = np.random.default_rng(0).integers(-(2**31), 2**31, (30, 7)).astype(dtype).T
    values.flags.writeable = False
    assert np.array_equal(unpack_integers(pack_integers(values), values.size), values.ravel())


@pytest.mark.parametrize("scale", [0.12, 0.5, 3, 200, 2.0**36])
def test_noise_costs_within_three_percent_of_its_entropy(scale):
    values = np.rint(np.random.default_rng(1).laplace(0, scale, 20_000)).astype(np.int64)
    ideal = entropy_bytes(values) if scale < 10 else len(values) * np.log2(2 * np.e * scale) / 8
    packed = pack_integers(values)
    assert len(packed) < 1.03 * ideal + 4
    assert np.array_equal(unpack_integers(packed, len(values)), values)


def test_runs_of_zeros_are_nearly_free():
    values = np.zeros(200_000, dtype=np.int64)
    assert pack_integers(values) == b""
    values[-1] = 1000
    assert len(pack_integers(values)) <= 10


@settings(deadline=None)
@given(st.binary(max_size=60) | st.integers(0, 400).map(lambda n: b"\xff" * n))
def test_any_bytes_decode_to_integers_in_range(data):
    values = unpack_integers(data, 100)
    assert values.shape == (100,)
    assert -LARGEST <= values.min() <= values.max() <= LARGEST


def test_values_that_would_change_are_refused():
    with pytest.raises(TypeError, match="round them"):
        pack_integers([0.5])
    with pytest.raises(ValueError, match="below 2"):
        pack_integers([-(2**63)])


def test_bits_come_back_under_the_most_extreme_probabilities():
    rng = np.random.default_rng(2)
    pairs = [(int(rng.choice([1, 300, 32768, 65535])), int(rng.integers(2))) for _ in range(3000)]
    encoder = entropy_kernels.start_encoder(6000)
    for probability, bit in pairs:
        entropy_kernels.code_bit(*encoder, probability, bit)
    decoder = entropy_kernels.start_decoder(entropy_kernels.finish_encoder(*encoder))
    assert [(p, entropy_kernels.code_bit(*decoder, p, 0)) for p, _ in pairs] == pairs


def test_an_encoder_without_room_says_so():
    encoder = entropy_kernels.start_encoder(0)
    for _ in range(3000):
        entropy_kernels.code_bit(*encoder, 1, 1)
    with pytest.raises(ValueError, match="more capacity"):
        entropy_kernels.finish_encoder(*encoder)


def test_the_examples_of_the_specification_hold():
    rows = re.findall(r"^\| `([-\d, ]+)` \| `([0-9a-f ]+)` \|$", SPEC.read_text(), re.MULTILINE)
    assert len(rows) == 3
    for listed, data in rows:
        values = [int(value) for value in listed.split(",")]
        assert pack_integers(values) == bytes.fromhex(data)
