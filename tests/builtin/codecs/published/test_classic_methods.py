"""Each case is worked out from the method's definition in Alemayehu (2008), chapter 4."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

import ecgcodec
from ecgcodec.registry import Section
from ecgcodec.testing import synthetic_ecg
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
    ("option", "added"), [("zero_crossings", [7]), ("inflections", [1, 5, 11])]
)
def test_peak_picking_can_keep_zero_crossings_and_inflections_too(option, added):
    # The median is 0. The first and the last swing only touch it.
    samples = [0, 10, 21, 30, 25, 16, 6, 1, -7, -14, -20, -12, -4, 0, 0]
    plain = Coded("peak-picking:tolerance=6", samples).points.positions.tolist()
    assert plain == [0, 3, 10, 14]
    points = Coded(f"peak-picking:tolerance=6,{option}=true", samples).points
    assert points.positions.tolist() == sorted(plain + added)


DRAWINGS = [{"fit": 2}, {"fit": 5}, {"decompressor": "spline"}, {"decompressor": "polynomial"}]


@pytest.mark.parametrize("options", DRAWINGS[:-1], ids=str)
@pytest.mark.parametrize("codec", ["fan", "zoi", "peak-picking"])
def test_a_bound_finds_the_tolerance_under_every_decompressor(codec, options):
    samples = synthetic_ecg(20, leads=1).samples
    blob = ecgcodec.compress(samples, 360, codec=codec, options=options, prdn=20)
    prdn = 100 * np.sqrt(np.mean((ecgcodec.decompress(blob) - samples) ** 2.0)) / samples.std()
    assert 16 < prdn <= 20


@pytest.mark.parametrize("options", DRAWINGS, ids=str)
def test_a_largest_error_and_a_ratio_find_the_tolerance_of_a_curve(options):
    samples = synthetic_ecg(20, leads=1).samples

    def compress(**more):
        return ecgcodec.compress(samples, 360, codec="fan", **{"options": options} | more)

    assert np.abs(ecgcodec.decompress(compress(max_error=20)) - samples).max() <= 20
    assert len(compress(max_error=20)) < len(compress())
    assert 10 <= samples.nbytes / len(compress(ratio=10)) < 11


def test_a_looser_bound_shrinks_a_polynomial_through_the_points():
    # Its swings make its error jump with the tolerance, so a bound may be met with room to spare.
    samples, options = synthetic_ecg(20, leads=1).samples, {"decompressor": "polynomial"}
    tight, loose = (
        len(ecgcodec.compress(samples, 360, codec="fan", options=options, prdn=prdn))
        for prdn in (3, 40)
    )
    assert loose < tight / 2


def test_a_fit_spends_a_largest_error_beyond_the_tolerance_of_straight_lines():
    samples = np.rint(500 * np.sin(np.arange(9000) / 30)).astype(np.int16)
    own, tuned = (
        len(ecgcodec.compress(samples, 360, codec="fan", **settings))
        for settings in (
            {"options": {"fit": 3, "tolerance": 4}},
            {"options": {"fit": 3}, "max_error": 4},
        )
    )
    assert tuned < own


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


@pytest.mark.parametrize("bound", [{}, {"prdn": 5}], ids=str)
def test_dual_klt_stores_leads_that_mix_one_source_for_little_more_than_one(bound):
    samples = np.rint(synthetic_ecg(60, leads=1).samples * [1.0, -0.7, 0.4, 1.3]).astype(np.int16)
    settings = {"options": {"basis": "karhunen-loeve", "size": 16}, **bound}
    dual, single = (
        ecgcodec.compress(samples, 360, codec=name, **settings)
        for name in ("dual-klt", "transform")
    )
    assert len(dual) < len(single) / 2
    assert (np.std(ecgcodec.decompress(dual) - samples, axis=0) < 0.06 * samples.std(axis=0)).all()


def test_dual_klt_spends_its_bound_beside_derived_and_flat_leads():
    one, two = synthetic_ecg(30, leads=2).samples.T
    samples = np.column_stack([one, two, two - one, -(one + two) // 2, one - two // 2, 0 * one])
    dual, single = (
        ecgcodec.compress(samples, 360, codec=name, options={"basis": "cosine"}, prdn=6)
        for name in ("dual-klt", "transform")
    )
    assert len(dual) < 0.7 * len(single)
