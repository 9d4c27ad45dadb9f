"""Each case is worked out from the method's definition in Alemayehu (2008), chapter 4."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

from ecgcodec.registry import Section
from ecgcodec.toolkit.entropy import unpack_integers
from ecgcodec_builtin.codecs.published.transform.bases import fixed_basis
from one_lead import Coded

WALK = np.cumsum(np.random.default_rng(1).integers(-4, 5, 400))


def test_zop_holds_the_saved_sample_until_one_leaves_its_aperture():
    decoded = Coded("zop:tolerance=2", [10, 11, 12, 13, 15, 11, 10, 8]).decoded
    assert decoded.tolist() == [10, 10, 10, 13, 13, 13, 10, 10]


def test_zoi_saves_the_middle_of_the_longest_stretch():
    decoded = Coded("zoi:tolerance=2", [10, 11, 14, 13, 15, 17, 10, 8]).decoded
    assert decoded.tolist() == [12, 12, 12, 12, 16, 16, 9, 9]


def test_fop_draws_its_new_line_through_the_previous_prediction():
    # 0, 2 predict 4, 6, 8. The 12 misses, so the slope is 12 - 6: not 12 - 7.
    decoded = Coded("fop:tolerance=1", [0, 2, 5, 7, 12, 17, 25, 20]).decoded
    assert decoded.tolist() == [0, 2, 4, 6, 12, 18, 24, 20]


@pytest.mark.parametrize("name", ["fan", "sapa", "foi"])
def test_a_line_ends_at_the_sample_before_the_one_outside_the_fan(name):
    # From 0 the slopes narrow to [1, 1.25], which 9 / 5 misses. From 4 they narrow to [4.5, 5.5].
    coded = Coded(f"{name}:tolerance=1", [0, 1, 3, 3, 4, 9, 14, 13, 14])
    assert coded.points.positions.tolist() == [0, 4, 6, 8]
    assert coded.decoded.tolist() == [0, 1, 2, 3, 4, 9, 14, 14, 14]


@pytest.mark.parametrize("name", ["fan", "sapa", "foi"])
@pytest.mark.parametrize("tolerance", [0, 1, 3])
def test_kept_points_are_those_of_checking_every_sample_under_every_line(name, tolerance):
    walk, kept = WALK.tolist(), [0]
    for end in range(2, len(walk)):
        start = kept[-1]
        slope = Fraction(walk[end] - walk[start], end - start)
        errors = (walk[start] + slope * (at - start) - walk[at] for at in range(start, end))
        if max(map(abs, errors)) > tolerance:
            kept.append(end - 1)
    positions = Coded(f"{name}:tolerance={tolerance}", WALK).points.positions
    assert positions.tolist() == [*kept, len(walk) - 1]


@pytest.mark.parametrize("name", ["fan", "zop", "fop", "zoi", "dpcm"])
@pytest.mark.parametrize("tolerance", [0, 0.7, 2.5, 2.9, 6])
def test_tolerance_is_a_true_bound_and_is_used(name, tolerance):
    errors = Coded(f"{name}:tolerance={tolerance}", WALK).decoded - WALK
    assert np.abs(errors).max() == int(tolerance)


def test_aztec_joins_short_plateaus_into_slopes_that_end_at_a_turn():
    samples = [0, 1, 2, 1, 10, 30, 60, 44, 11, 12, 5, 5, 7]
    decoded = Coded("aztec:tolerance=1", samples).decoded
    assert decoded.tolist() == [1, 1, 1, 1, 21, 40, 60, 44, 28, 12, 6, 6, 6]


def test_turning_point_keeps_the_first_of_a_pair_only_where_the_signal_turns():
    # Pairs: (2, 4) rises on; (9, 7) turns, and so does (3, 5) from the kept 9; (3, 8) starts flat.
    points = Coded("turning-point", [0, 2, 4, 9, 7, 3, 5, 3, 8]).points
    assert points.values.tolist() == [0, 4, 9, 3, 8]
    assert points.positions.tolist() == [0, 2, 4, 6, 8]


def test_cortes_keeps_long_plateaus_and_turning_points_between_them():
    samples = [0, 1, 2, 1, 0, 10, 21, 61, 30, 31, 32, 5, 6, 7, 6]
    decoded = Coded("cortes:tolerance=1,plateau_ms=40", samples, fs=100).decoded
    # 30, 31, 32 is too short a plateau. The pairs give 21, 61 (a turn) and 31 (a turn from 61).
    assert decoded.tolist() == [1, 1, 1, 1, 1, 11, 21, 41, 61, 46, 31, 6, 6, 6, 6]


def test_peak_picking_keeps_extremes_and_bends_but_not_ripples():
    points = Coded("peak-picking:tolerance=2", [0, 1, 0, 0, 20, 40, 20, 0, -20, -10, 0]).points
    assert points.positions.tolist() == [0, 3, 5, 8, 10]
    assert points.values.tolist() == [0, 0, 40, -20, 0]


@pytest.mark.parametrize(
    ("settings", "residues", "decoded"),
    [
        ("predictor=previous,tolerance=0", [2, 5, 3, -4], [10, 12, 17, 20, 16]),
        ("predictor=slope,tolerance=0", [3, -2, -7], [10, 12, 17, 20, 16]),
        ("predictor=previous,tolerance=1", [1, 1, 1, -1], [10, 13, 16, 19, 16]),
    ],
)
def test_dpcm_quantises_the_error_of_a_prediction_from_decoded_samples(settings, residues, decoded):
    coded = Coded(f"dpcm:{settings}", [10, 12, 17, 20, 16])
    stored = unpack_integers(coded.sections[Section.RESIDUES][2:], len(residues))
    assert stored.tolist() == residues
    assert coded.decoded.tolist() == decoded


def test_fitted_dpcm_predicts_a_tone_that_the_fixed_predictors_miss():
    tone = np.rint(1000 * np.sin(np.arange(2000) * 1.1))
    sizes = {p: Coded(f"dpcm:predictor={p}", tone).size for p in ("previous", "slope", "fitted")}
    assert 5 * sizes["fitted"] < min(sizes["previous"], sizes["slope"])


def expected_basis(name, size):
    if name == "cosine":
        return scipy.fft.dct(np.eye(size), norm="ortho", axis=0)
    if name == "fourier":
        waves = np.fft.rfft(np.eye(size), axis=0)
        rows = np.stack([waves.real, -waves.imag], 1).reshape(-1, size)[[0, *range(2, size + 1)]]
    elif name == "walsh":
        rows = scipy.linalg.hadamard(size)
        rows = rows[np.argsort(np.abs(np.diff(rows)).sum(axis=1))]
    else:
        rows = np.ones((1, 1))
        while len(rows) < size:
            rows = np.vstack([np.kron(rows, [1, 1]), np.kron(np.eye(len(rows)), [1, -1])])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("name", ["fourier", "cosine", "walsh", "haar"])
def test_transform_rounds_the_coefficients_of_the_named_basis(name):
    for size in (2, 8, 128):
        assert np.abs(fixed_basis(name, size) - 2**16 * expected_basis(name, size)).max() < 1.5
    samples, basis = np.array([-31, -8, 47, 90, 13, -25, -42, -44]), expected_basis(name, 8)
    expected = (23 * np.rint(basis @ samples / 23)) @ basis
    decoded = Coded(f"transform:basis={name},size=8,tolerance=11.5", samples).decoded
    assert np.abs(decoded - expected).max() <= 0.51


def test_karhunen_loeve_needs_one_coefficient_where_pieces_differ_only_in_height():
    heights = np.random.default_rng(0).integers(-9, 10, 200)
    samples = np.outer(heights, [30, -70, 10, 50, -20, 0, 40, -40]).ravel()
    coded = Coded("transform:basis=karhunen-loeve,size=8,tolerance=1", samples)
    assert np.abs(coded.decoded - samples).max() <= 1
    assert 4 * coded.size < Coded("transform:basis=cosine,size=8,tolerance=1", samples).size
