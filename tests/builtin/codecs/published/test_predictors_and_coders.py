import numpy as np
import pytest

from ecgcodec.errors import DamagedError, UsageError
from ecgcodec.registry import CoderPlugin, Section, choose
from ecgcodec_builtin.codecs.published import fixed_point
from ecgcodec_builtin.integers import Fields
from one_lead import Coded, pulse_train

SCHEMES = ["fixed-width", "huffman", "arithmetic", "run-length:then=huffman", "run-length"]
LEAD = pulse_train([290, 300, 310] * 2)[0]


def packed(choice, values):
    plugin, options = choose(CoderPlugin, choice)
    data = plugin.worker.encode(np.array(values, np.int64), options)
    assert plugin.worker.decode(data, len(values)).tolist() == list(values)
    return data


@pytest.mark.parametrize(("value", "width"), [(0, 1), (-1, 1), (7, 4), (-8, 4), (8, 5), (-9, 5)])
def test_fixed_width_is_the_narrowest_twos_complement(value, width):
    assert len(packed("fixed-width", [value] * 8)) == 1 + width


def test_huffman_gives_the_optimal_canonical_code():
    data = packed("huffman", [5, 5, 5, 5, -2, -2, 0, 9])
    assert data[4 + data[0] :] == int("0000" + "1010" + "110" + "111" + "00", 2).to_bytes(2)


def test_huffman_refuses_codes_that_are_cut_short():
    with pytest.raises(DamagedError):
        choose(CoderPlugin, "huffman")[0].worker.decode(packed("huffman", range(50))[:-1], 50)


def test_run_length_takes_huffman_below_a_bit_a_value():
    values = [0] * 4000 + [3, 3, -1] + [7] * 4000
    assert len(packed("huffman", values)) > 1000 > 20 * len(packed(SCHEMES[3], values))


def test_run_length_cannot_follow_itself():
    with pytest.raises(UsageError, match="cannot follow itself"):
        packed("run-length:then=run-length", [1])


def test_integer_tanh_is_close_and_odd():
    values = np.arange(-9 << 20, 9 << 20, 9973)
    results, mirrored = values.copy(), -values
    fixed_point.tanh_in_place(results)
    fixed_point.tanh_in_place(mirrored)
    assert np.abs(results / 2**20 - np.tanh(values / 2**20)).max() < 1e-5
    np.testing.assert_array_equal(results, -mirrored)


@pytest.mark.parametrize("name", ["mlp-predictor", "linear-predictor"])
@pytest.mark.parametrize(
    "settings",
    [f"coder={scheme}" for scheme in SCHEMES]
    + ["weight_bits=0", "weight_bits=24", "order=1", "order=16", "span=256", "training=single"],
)
def test_prediction_is_exact_with_every_option(name, settings):
    np.testing.assert_array_equal(Coded(f"{name}:{settings}", LEAD).decoded, LEAD)


@pytest.mark.parametrize(("training", "spans"), [("adaptive", 3), ("single", 1)])
def test_the_network_is_4_7_1_with_weights_for_each_span(training, spans):
    sections = Coded(f"mlp-predictor:training={training},span=500", LEAD).sections
    setup = Fields.reader(sections[Section.NETWORK_SETUP])
    assert [setup.take_one(0, 99, "a field") for _ in range(4)] == [4, 7, 16, spans]
    assert sections.keys() >= {Section.WEIGHTS, Section.FIRST_SAMPLES, Section.RESIDUES}


def test_the_network_predicts_a_chaotic_map_that_no_line_can():
    orbit = [0.3]
    for _ in range(3000):
        orbit.append(3.9 * orbit[-1] * (1 - orbit[-1]))
    samples = np.rint(1000 * np.array(orbit))
    assert Coded("mlp-predictor", samples).size < Coded("linear-predictor", samples).size / 2


def test_weighting_fits_the_quiet_stretches_and_not_the_bursts():
    samples = 500 * np.sin(np.arange(4000) * 0.3)
    samples[::200] += 900
    plain, weighted = (
        Coded(f"linear-predictor:fit={fit}", samples) for fit in ("plain", "weighted")
    )
    assert weighted.size < 0.8 * plain.size
