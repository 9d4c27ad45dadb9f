"""The table of beats: waves, intervals, amplitudes and labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.analysis.detection import beats_by_stretch
from ecgcodec.analysis.leads import Frames, Lead, Leads, Stretch, Values, leads_of
from ecgcodec.analysis.training import WeightsSource, load_weights
from ecgcodec.errors import BrokenPluginError, warn
from ecgcodec.parallel.blas import one_blas_thread
from ecgcodec.registry import ClassifierPlugin, DelineatorPlugin, choose
from ecgcodec.registry.faults import blamed_on

MARKS = tuple(f"{wave}_{at}" for wave in ("p", "qrs", "t") for at in ("onset", "peak", "offset"))
INTERVALS = ("rr_ms", "heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
AMPLITUDES = ("r_amplitude", "st_level", "st_slope", "st_area")
BEAT = np.dtype(
    [("sample", np.int64), ("time_s", np.float64), ("label", "U4")]
    + [(name, np.int64) for name in MARKS]
    + [(name, np.float64) for name in INTERVALS + AMPLITUDES]
)
_TIP_S = 0.012

Beats = NDArray[np.void]


def measure_beats(
    recording: Any,
    lead: Lead = None,
    *,
    fs: float | None = None,
    detector: str = "default",
    delineator: str = "default",
    classifier: str = "aami",
    weights: WeightsSource | None = None,
) -> Beats:
    """Return a structured array with a row for each beat. This is no medical device.

    `recording` is a `Recording`, or an array with its rate `fs`. Waves are measured on `lead`,
    by default lead II or else the first ECG; all ECG leads serve to find and label the beats.
    `weights`, from `train_classifier` or `ecgcodec train`, replace the classifier's own.

    The fields are sample, time_s and label; the frames p_onset, p_peak, p_offset and the same
    for qrs and t, -1 where absent; and rr_ms, heart_rate_bpm, pr_ms, qrs_ms, qt_ms, qtc_ms,
    r_amplitude, st_level, st_slope (a second) and st_area (times ms), NaN where absent.
    Amplitudes are in millivolts where the lead is in volts, and otherwise in its own unit.
    """
    leads = leads_of(recording, fs, lead)
    parts = beat_tables(leads, detector, delineator, classifier, weights)
    return np.concatenate([np.empty(0, BEAT), *parts])


def beat_tables(leads: Leads, *plugins: Any, **named: Any) -> Iterator[Beats]:
    """Yield the table of beats, a stretch at a time. The arguments are those of `measured`.

    It ends with a warning if the lead showed no waves, and there are others to choose.
    """
    count, has_waves = 0, False
    for _, all_beats, own in measured(leads, *plugins, **named):
        beats = all_beats[own]
        count, has_waves = count + len(beats), has_waves or bool((beats["qrs_onset"] >= 0).any())
        yield beats
    if leads.count > 1 and count > 1 and not has_waves:
        warn(f"lead {leads.name} shows no waves, so none is measured; name another as the lead")


def measured(
    leads: Leads,
    detector: str = "default",
    delineator: str = "default",
    classifier: str = "aami",
    weights: WeightsSource | None = None,
) -> Iterator[tuple[Stretch, Beats, NDArray[np.bool_]]]:
    """Yield each stretch, the beats in it, and which of them are its own."""
    marker, marker_options = choose(DelineatorPlugin, delineator)
    labeller, labeller_options = choose(ClassifierPlugin, classifier)
    arrays = None if weights is None else load_weights(weights, labeller.name)
    fs = leads.fs
    for stretch, r_peaks, own in beats_by_stretch(leads, detector):
        samples = stretch.samples
        with one_blas_thread(), blamed_on(marker):
            marks = np.array(marker.worker.delineate(samples, fs, r_peaks, marker_options))
        if marks.shape != (len(r_peaks), 9) or ((marks < -1) | (marks >= samples.shape[1])).any():
            raise BrokenPluginError(f"{marker} did not give nine marks for each beat; use another")
        with one_blas_thread(), blamed_on(labeller):
            labels = labeller.worker.classify(samples, fs, r_peaks, labeller_options, arrays)
        if np.shape(labels) != r_peaks.shape:
            raise BrokenPluginError(f"{labeller} did not give a label for each beat; use another")
        beats = _tabulate(stretch, fs, r_peaks, marks.astype(np.int64))
        beats["label"] = labels
        if (beats["label"] != np.asarray(labels, str)).any():
            raise BrokenPluginError(f"{labeller} gave a label of over four letters; use another")
        yield stretch, beats, own


def _tabulate(stretch: Stretch, fs: float, r_peaks: Frames, marks: Frames) -> Beats:
    # Nothing is measured on or across samples that are not there.
    missing = np.flatnonzero(~stretch.valid[0])
    waves = marks.reshape(-1, 3, 3)
    waves[_any_between(missing, waves[..., 0] - 1, waves[..., 2] + 1)] = -1
    blind = np.flatnonzero(~stretch.valid.any(0))
    beats = np.zeros(len(r_peaks), BEAT)
    beats["sample"] = r_peaks + stretch.first
    beats["time_s"] = beats["sample"] / fs
    for name, frames in zip(MARKS, marks.T, strict=True):
        beats[name] = np.where(frames < 0, -1, frames + stretch.first)
    at = dict(zip(MARKS, np.where(marks < 0, np.nan, marks).T, strict=True))
    rr_ms = np.diff(r_peaks, prepend=np.nan) * 1000 / fs
    rr_ms[1:][_any_between(blind, r_peaks[:-1], r_peaks[1:])] = np.nan
    beats["rr_ms"], beats["heart_rate_bpm"] = rr_ms, 60_000 / rr_ms
    beats["pr_ms"] = (at["qrs_onset"] - at["p_onset"]) * 1000 / fs
    beats["qrs_ms"] = (at["qrs_offset"] - at["qrs_onset"]) * 1000 / fs
    beats["qt_ms"] = (at["t_offset"] - at["qrs_onset"]) * 1000 / fs
    beats["qtc_ms"] = beats["qt_ms"] / np.sqrt(rr_ms / 1000)  # Bazett (1920)
    lead = np.where(stretch.valid[0], stretch.samples[0], np.nan)

    def level(mark: str, start_ms: float, stop_ms: float) -> Values:
        lags = np.arange(round(start_ms * fs / 1000), round(stop_ms * fs / 1000))
        frames = at[mark][:, None] + (lags if len(lags) else [0])
        return np.asarray(_values_at(lead, frames).mean(1))

    # Means over 20 ms, about one period of the mains.
    isoelectric = level("qrs_onset", -25, -5)
    # A peak is placed on a smoothed lead, so the tip of a sharp one may lie beside it.
    reach = int(_TIP_S * fs)
    heights = _values_at(lead, at["qrs_peak"][:, None] + np.arange(-reach, reach + 1))
    heights -= isoelectric[:, None]
    beats["r_amplitude"] = np.where(heights[:, reach] < 0, heights.min(1), heights.max(1))
    beats["st_level"] = level("qrs_offset", 50, 70) - isoelectric
    beats["st_slope"] = (level("qrs_offset", 70, 90) - level("qrs_offset", 10, 30)) / 0.06
    beats["st_area"] = (level("qrs_offset", 0, 80) - isoelectric) * 80
    return beats


def _any_between(frames: Frames, first: NDArray[Any], last: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(np.searchsorted(frames, first) < np.searchsorted(frames, last, side="right"))


def _values_at(lead: Values, frames: Values) -> Values:
    """The samples at frames, with NaN for a frame that is NaN or outside the lead."""
    inside = (frames >= 0) & (frames < len(lead))
    values = lead[np.where(inside, frames, 0).astype(np.int64)]
    return np.asarray(np.where(inside, values, np.nan))
