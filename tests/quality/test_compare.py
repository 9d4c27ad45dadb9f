import dataclasses
import json
import math
from fractions import Fraction

import numpy as np
import pytest

import ecgcodec
import ecgcodec.testing
from ecgcodec.errors import InputError
from ecgcodec.quality import errors_by_lead
from ecgcodec.recording import ArraySource, Recording, Segment, Signal
from ecgcodec.testing import synthetic_ecg
from ecgcodec.toolkit.measures import Distortion, distortion

HEART = synthetic_ecg(60)


def recording(samples, names=("II", "V5"), gain=200, baseline=0, unit="mV", fs=360, **segment):
    source = ArraySource(np.asarray(samples).T)
    segments = (Segment(0, len(samples), gain, baseline, **segment),)
    shared = {"rate": Fraction(fs), "segments": segments, "source": source, "unit": unit}
    return Recording(Signal(name=name, channel=i, **shared) for i, name in enumerate(names))


def test_the_measures_of_a_case_worked_by_hand():
    loss = distortion([13, 7, np.nan, 13, 7], [14, 7, 5, 13, 6])
    assert (loss.count, loss.max_error, loss.rms) == (4, 1, pytest.approx(math.sqrt(0.5)))
    assert loss.prd == pytest.approx(100 * math.sqrt(2 / 436))
    assert loss.prdn == pytest.approx(100 * math.sqrt(2 / 36))
    assert loss.snr == pytest.approx(10 * math.log10(218))
    assert loss.snrn == pytest.approx(10 * math.log10(18))


def test_the_sums_of_parts_are_those_of_the_whole():
    before, after = np.random.default_rng(0).normal(1e9, 5, (2, 100))
    parts = distortion(before[:30], after[:30]) + Distortion() + distortion(before[30:], after[30:])
    whole = dataclasses.astuple(distortion(before, after))
    assert dataclasses.astuple(parts) == pytest.approx(whole)


def test_a_flat_lead_has_no_error_or_an_infinite_one():
    assert (distortion([3, 3], [3, 3]).prdn, distortion([3, 3], [3, 3]).snr) == (0, math.inf)
    assert distortion([3, 3], [3, 4]).prdn == math.inf


@pytest.mark.parametrize("stretch", [2_000_000, 5000])
def test_the_worst_seconds_and_beat_are_found_however_it_is_read(stretch, monkeypatch):
    monkeypatch.setattr(errors_by_lead, "_STRETCH_SAMPLES", stretch)
    changed = HEART.samples.copy()
    changed[31 * 360 : 41 * 360, 0] += 3
    peak = HEART.r_peaks[7]
    changed[peak : peak + 20, 0] += 14
    result = ecgcodec.compare(recording(HEART.samples), recording(changed))
    first, second = result.leads
    whole = distortion(HEART.samples[:, 0], changed[:, 0])
    for name in ("prd", "prdn", "snr", "snrn"):
        assert getattr(first, name) == pytest.approx(getattr(whole, name))
    assert (first.rms, first.rms_counts) == pytest.approx((whole.rms / 200, whole.rms))
    assert (first.max_error, first.max_error_counts) == (pytest.approx(0.07), 14)
    assert dataclasses.astuple(first.worst_ten_seconds) == pytest.approx((31, 41, 0.015, 0.015))
    assert first.worst_beat.start_s < peak / 360 < first.worst_beat.stop_s
    assert (second.max_error, second.worst_beat, second.worst_ten_seconds) == (0, None, None)
    assert result.fidelity.beats == len(HEART.r_peaks)
    assert not result.identical


def test_the_same_values_on_another_scale_and_in_another_order_are_identical():
    other = recording(HEART.samples[:, ::-1] * 5 + 11, ("v5", "ii"), 1, 11, "uV")
    assert ecgcodec.compare(recording(HEART.samples), other, beats=False).identical


def test_what_only_one_side_has_is_never_passed_over():
    samples = HEART.samples[:-100].copy()
    samples[:7, 0] = -999
    other = recording(samples, ("II", "V1"), invalid=-999)
    result = ecgcodec.compare(recording(HEART.samples), other)
    assert [(lead.name, lead.mismatched, lead.rms) for lead in result.leads] == [("II", 107, 0)]
    assert result.unmatched == ("V5", "V1")
    assert not result.identical


@pytest.mark.parametrize(
    "change", [{"fs": 250}, {"unit": "mmHg"}, {"names": ("aVR",)}], ids=lambda c: next(iter(c))
)
def test_recordings_that_do_not_correspond_are_refused(change):
    with pytest.raises(InputError):
        ecgcodec.compare(recording(HEART.samples), recording(HEART.samples, **change))


def test_an_array_is_read_in_the_counts_or_units_of_the_other():
    original = recording(HEART.samples + 1024, baseline=1024)
    assert ecgcodec.compare(original, original.digital, beats=False).identical
    assert ecgcodec.compare(original.physical, original, beats=False).identical
    noisy = original.physical + np.random.default_rng(0).normal(0, 0.01, HEART.samples.shape)
    result = ecgcodec.compare(original, noisy, beats=False)
    assert result.leads[0].rms == pytest.approx(0.01, rel=0.02)
    assert result.history == ()


def test_two_arrays_need_no_rate():
    (lead,) = ecgcodec.compare([1, 5, 9], [1, 7, 9]).leads
    assert (lead.max_error, lead.worst_ten_seconds) == (2, None)


def test_a_file_has_a_size_and_a_history():
    data = ecgcodec.compress(HEART.samples, 360, codec="fan", max_error=3, bits=11)
    result = ecgcodec.compare(HEART.samples, data, beats=False)
    bits = 8 * len(data)
    expected = len(data), 11 * HEART.samples.size / bits, bits / HEART.samples.size, bits / 60
    assert dataclasses.astuple(result.size) == pytest.approx(expected)
    assert result.leads[0].prdn == pytest.approx(result.history[0].leads[0].prdn)
    assert json.loads(json.dumps(dataclasses.asdict(result)))["leads"][1]["max_error"] == 3


def test_leads_of_a_later_group_are_named_with_it():
    rhythm = recording(HEART.samples).signals
    both = Recording([*rhythm, *(dataclasses.replace(s, group="median") for s in rhythm)])
    leads = ecgcodec.compare(both, both, beats=False).leads
    assert [lead.name for lead in leads] == ["II", "V5", "median/II", "median/V5"]


def test_a_recording_of_annotations_alone_is_said_to_have_no_signals():
    with pytest.raises(InputError, match="'notes' has no signals"):
        ecgcodec.compare(HEART.recording(), Recording([], name="notes"))


@pytest.mark.parametrize("stored", [False, True], ids=["arrays", "files"])
@pytest.mark.parametrize(
    "change", [lambda x: x + 0.25, lambda x: x / 200, lambda x: np.round(x / 10) * 10]
)
def test_numbers_without_a_unit_are_compared_as_they_are(change, stored):
    sides = [HEART.samples[:900, 0], change(HEART.samples[:900, 0])]
    largest = np.abs(sides[0] - sides[1]).max()
    sides = [ecgcodec.compress(x, 360, level="fast") for x in sides] if stored else sides
    for pair in (sides, sides[::-1]):
        assert ecgcodec.compare(*pair, beats=False).leads[0].max_error == pytest.approx(largest)


def test_whole_floats_are_values_and_not_counts():
    original = recording(HEART.samples + 1024, gain=1, baseline=1024, unit="uV")
    assert ecgcodec.compare(original, original.physical, beats=False).identical


def test_a_long_gap_is_not_read(monkeypatch):
    samples = ecgcodec.testing.synthetic_ecg(20).recording().signals[0]
    half = samples.length // 2
    segments = tuple(
        dataclasses.replace(samples.segments[0], start=start, length=half)
        for start in (0, int(samples.fs) * 86_400 * 10)
    )
    apart = dataclasses.replace(samples, segments=segments, length=segments[1].stop)
    laid_out, blank = [], ecgcodec.Signal._blank
    monkeypatch.setattr(
        ecgcodec.Signal, "_blank", lambda s, *rest: laid_out.append(s.length) or blank(s, *rest)
    )
    recording = ecgcodec.Recording([apart])
    assert len(ecgcodec.detect_beats(recording)) > 15
    assert ecgcodec.compare(recording, recording).identical
    assert 0 < sum(laid_out) < 100 * samples.length
