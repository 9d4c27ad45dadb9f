import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ecgcodec
from ecgcodec.analysis import leads
from ecgcodec_builtin.rectifier import Rectifier
from hearts import NORMAL, P_WAVE, QRS, T_WAVE, draw, recording, regular, with_ectopics

TIMES = regular(10, 75)


@pytest.mark.parametrize("fs", [128, 360, 1000])
@pytest.mark.parametrize("gain", [1, -0.2])
@pytest.mark.parametrize("delineator", ["default", "gao"])
def test_boundaries_are_where_the_waves_were_drawn(fs, gain, delineator):
    beats = ecgcodec.measure_beats(gain * draw(TIMES, 10, fs), fs=fs, delineator=delineator)
    drawn = {
        "p_onset": P_WAVE[0],
        "p_peak": np.mean(P_WAVE[:2]),
        "p_offset": P_WAVE[1],
        "qrs_onset": QRS[0][0],
        "qrs_peak": 0,
        "qrs_offset": QRS[-1][1],
        "t_onset": T_WAVE[0],
        "t_peak": np.mean(T_WAVE[:2]),
        "t_offset": T_WAVE[1],
    }
    for name, seconds in drawn.items():
        np.testing.assert_allclose(beats[name] / fs, TIMES + seconds, atol=0.03, err_msg=name)


def test_intervals_follow_from_the_marks():
    beats = ecgcodec.measure_beats(draw(TIMES, 10, 500), fs=500)
    assert np.isnan(beats["rr_ms"][0])
    beats = beats[1:]
    np.testing.assert_allclose(beats["rr_ms"], 800, atol=2)
    np.testing.assert_allclose(beats["heart_rate_bpm"], 75, atol=0.2)
    np.testing.assert_allclose(beats["pr_ms"], 2 * (beats["qrs_onset"] - beats["p_onset"]))
    np.testing.assert_allclose(beats["qrs_ms"], 2 * (beats["qrs_offset"] - beats["qrs_onset"]))
    np.testing.assert_allclose(beats["qt_ms"], 2 * (beats["t_offset"] - beats["qrs_onset"]))
    np.testing.assert_allclose(beats["qtc_ms"], beats["qt_ms"] / 0.8**0.5, rtol=0.002)


@pytest.mark.parametrize(("unit", "millivolts"), [("mV", 1), ("uV", 0.001)])
def test_a_raised_st_segment_is_measured_in_millivolts_above_the_baseline(unit, millivolts):
    plateau = [(start, start + 0.06, 0.2) for start in np.arange(0.01, 0.2, 0.03)]
    lead = 3 + draw(TIMES, 10, waves=[*NORMAL[:-1], *plateau, (0.19, 0.4, 0.3)], noise=0.001)
    beats = ecgcodec.measure_beats(recording({"II": lead}, unit=unit))
    np.testing.assert_allclose(beats["r_amplitude"] / millivolts, 1.2, atol=0.03)
    np.testing.assert_allclose(beats["st_level"] / millivolts, 0.2, atol=0.01)
    np.testing.assert_allclose(beats["st_slope"] / millivolts, 0, atol=0.1)
    np.testing.assert_allclose(beats["st_area"] / millivolts, 16, atol=1)


def test_the_ripples_of_fibrillation_are_no_p_waves():
    rng = np.random.default_rng(3)
    times = np.cumsum(rng.uniform(0.5, 1.1, 40))
    ripples = 0.04 * np.sin(np.cumsum(rng.normal(2 * np.pi * 6 / 360, 0.1, 36 * 360)))
    beats = ecgcodec.measure_beats(draw(times, 36, waves=NORMAL[1:]) + ripples, fs=360)
    assert len(beats) == 40
    assert (beats["p_onset"] == -1).all()
    assert np.isnan(beats["pr_ms"]).all()
    assert (beats["t_offset"] > 0).all()


def test_a_ventricular_beat_is_wide_and_has_no_p_wave():
    lead, _, labels = with_ectopics(20)
    beats = ecgcodec.measure_beats(lead, fs=360)
    assert (beats["p_peak"][labels == "V"] == -1).all()
    assert (beats["p_peak"][labels == "N"] > 0).all()
    assert beats["qrs_ms"][labels == "V"].min() > 120 > beats["qrs_ms"][labels == "N"].max()


def test_a_wave_that_the_recording_cuts_short_is_absent():
    lead = draw(TIMES, 10)[round((TIMES[0] - 0.14) * 360) : round((TIMES[-1] + 0.24) * 360)]
    beats = ecgcodec.measure_beats(lead, fs=360)
    assert len(beats) == len(TIMES)
    assert beats["p_onset"][0] == beats["t_offset"][-1] == -1


def test_nothing_is_measured_on_or_across_missing_samples():
    lead = draw(TIMES, 10)
    lead[round((TIMES[3] + 0.25) * 360) : round((TIMES[6] - 0.3) * 360)] = np.nan
    beats = ecgcodec.measure_beats(recording({"II": lead}))
    np.testing.assert_allclose(beats["time_s"], np.delete(TIMES, [4, 5]), atol=0.01)
    assert np.flatnonzero(beats["t_offset"] < 0).tolist() == [3]
    assert np.flatnonzero(np.isnan(beats["rr_ms"])).tolist() == [0, 4]


def test_lead_two_is_measured_unless_another_is_named():
    lead = draw(TIMES, 10)
    heart = recording({"I": lead / 2, "II": lead, "III": np.zeros(len(lead))})
    assert np.median(ecgcodec.measure_beats(heart)["r_amplitude"]) == pytest.approx(1.2, abs=0.02)
    first = ecgcodec.measure_beats(heart, lead="i")
    assert np.median(first["r_amplitude"]) == pytest.approx(0.6, abs=0.02)
    with pytest.warns(ecgcodec.EcgCodecWarning, match="lead III shows no waves"):
        flat = ecgcodec.measure_beats(heart, lead="iii")
    assert flat["qrs_onset"].tolist() == [-1] * len(TIMES)


def test_stretches_join_into_the_table_of_the_whole(monkeypatch):
    lead, *_ = with_ectopics(200, 100)
    whole = ecgcodec.measure_beats(lead, fs=100)
    monkeypatch.setattr(leads, "_STRETCH_SAMPLES", 0)
    joined = ecgcodec.measure_beats(lead, fs=100)
    for name in ("sample", "rr_ms", "label"):
        np.testing.assert_array_equal(joined[name], whole[name])
    for name in ("p_onset", "qrs_onset", "t_offset"):
        np.testing.assert_allclose(joined[name], whole[name], atol=1)


@pytest.mark.parametrize("gain", [1, -1])
def test_r_amplitude_is_the_tip_of_a_lopsided_peak(gain):
    lopsided = [P_WAVE, (-0.04, 0.02, 0.8), (-0.004, 0.012, 0.8), (0.01, 0.04, -0.4), T_WAVE]
    lead = draw(TIMES, 10, 1000, lopsided, noise=0.001)
    beats = ecgcodec.measure_beats(gain * lead, fs=1000)
    np.testing.assert_allclose(beats["r_amplitude"], gain * lead.max(), atol=0.02)


def test_masked_samples_are_missing():
    lead = draw(regular(20), 20)
    hidden = np.arange(len(lead)) < 3600
    masked = ecgcodec.detect_beats(np.ma.masked_array(lead, hidden), 360)
    assert masked.tolist() == ecgcodec.detect_beats(np.where(hidden, np.nan, lead), 360).tolist()
    assert masked.min() >= 3600


def test_what_is_no_recording_or_no_weights_is_refused():
    with pytest.raises(ecgcodec.EcgCodecError, match=r"ecgcodec\.read"):
        ecgcodec.train_classifier("100.hea")
    with pytest.raises(ecgcodec.EcgCodecError, match="train_classifier"):
        ecgcodec.measure_beats(np.zeros(999), fs=360, weights=0)


@pytest.mark.parametrize("delineator", ["default", "gao"])
def test_a_pr_interval_that_grows_from_beat_to_beat_is_followed(delineator):
    times = regular(30, 60)
    delays = np.resize([0, 0.03, 0.06, 0.09], len(times))
    lead = draw(times, 30, waves=[*QRS, T_WAVE]) + draw(times - delays, 30, waves=[P_WAVE], noise=0)
    pr_ms = ecgcodec.measure_beats(lead, fs=360, delineator=delineator)["pr_ms"]
    np.testing.assert_allclose(pr_ms - np.median(pr_ms[::4]), 1000 * delays, atol=12)


def test_faint_noise_moves_the_onset_of_a_small_p_wave_little():
    lead = draw(regular(60), 60, 500, waves=[(-0.2, -0.1, 0.06), *QRS, T_WAVE], noise=0.01)
    faint = np.convolve(np.random.default_rng(1).normal(0, 0.02, len(lead)), [1 / 8] * 8, "same")
    before, after = (ecgcodec.measure_beats(each, fs=500)["pr_ms"] for each in (lead, lead + faint))
    assert np.nanmean(abs(after - before)) < 2.5


def test_the_networks_run_on_one_thread_of_blas(monkeypatch):
    threads, run = set(), Rectifier.__call__

    def watched(*arguments):
        threads.update(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")
        return run(*arguments)

    monkeypatch.setattr(Rectifier, "__call__", watched)
    with threadpool_limits(2):
        beats = ecgcodec.measure_beats(draw(TIMES, 10, 360), fs=360)
    assert len(beats) == len(TIMES)
    assert threads <= {1}
