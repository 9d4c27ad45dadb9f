"""What every detector, delineator and classifier promises, and what a codec does with any beats."""

import dataclasses
import uuid
from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.registry import (
    ClassifierPlugin,
    CodecPlugin,
    DelineatorPlugin,
    Detector,
    DetectorPlugin,
    LabelledBeats,
    registered,
)
from ecgcodec.testing.checks import holds
from ecgcodec.testing.strategies import edge_arrays, rates, sample_arrays
from ecgcodec.testing.synthetic import synthetic_ecg

# Loose, so that the simple published detectors pass, even those that mark a T wave too.
_MATCH_S, _LEAST_SHARE = 0.15, 0.7
_SAMPLES = sample_arrays(max_leads=12)
_PLACES = st.lists(st.floats(0, 1), max_size=30)
_EDGES = [{"samples": samples, "fs": 360.0} for samples in edge_arrays()]
_PLACED_EDGES = [edge | {"places": [0, 0.001, 0.5, 1]} for edge in _EDGES]


def _leads(samples: NDArray[Any]) -> NDArray[np.float64]:
    return np.ascontiguousarray(samples.T, np.float64) / 200


def _frames(places: list[float], length: int) -> NDArray[np.int64]:
    """Beats anywhere at all: the best of detectors is sometimes wrong."""
    return np.unique([round(place * (length - 1)) for place in places if length]).astype(np.int64)


def _twice(work: Any, leads: NDArray[np.float64], *arguments: Any) -> NDArray[Any]:
    """Return what a plugin gives, having checked that it repeats and leaves its input alone."""
    before = leads.copy()
    first = work(leads, *arguments)
    assert isinstance(first, np.ndarray), "the result is no array"
    assert np.array_equal(leads, before), "the input was edited"
    assert np.array_equal(first, work(leads, *arguments)), "a second run differs"
    return first


@holds(DetectorPlugin, samples=_SAMPLES, fs=rates(), always=_EDGES)
def sorted_unique_in_range_repeatable(
    plugin: DetectorPlugin, samples: NDArray[Any], fs: float
) -> None:
    found = _twice(plugin.worker.detect, _leads(samples), fs, plugin.parse_options())
    assert found.ndim == 1 and found.dtype == np.int64, "the positions are no row of int64"
    assert (np.diff(found) > 0).all(), "the positions are not sorted and unique"
    assert ((found >= 0) & (found < len(samples))).all(), "a position is out of range"


@holds(DetectorPlugin, cases=lambda *_: [{"fs": fs} for fs in (360.0, 250.0, 500.0)])
def finds_most_beats_of_a_clean_ecg(plugin: DetectorPlugin, fs: float) -> None:
    ecg = synthetic_ecg(40, fs)
    # Some published detectors have fixed thresholds, which only a tall QRS complex passes.
    for height in (1, 3):
        found = plugin.worker.detect(height * _leads(ecg.samples), fs, plugin.parse_options())
        hits = int((np.abs(found[:, None] - ecg.r_peaks) <= _MATCH_S * fs).any(0).sum())
        if enough := hits >= _LEAST_SHARE * max(len(ecg.r_peaks), len(found) / 2):
            break
    assert enough, f"of its {len(found)} positions, {hits} are at the {len(ecg.r_peaks)} beats"


@holds(DelineatorPlugin)
def marks_most_complexes_of_a_clean_ecg(plugin: DelineatorPlugin) -> None:
    ecg = synthetic_ecg(40)
    marks = plugin.worker.delineate(
        _leads(ecg.samples), ecg.fs, ecg.r_peaks, plugin.parse_options()
    )
    near = np.abs(marks[:, 3:6] - ecg.r_peaks[:, None]) <= _MATCH_S * ecg.fs
    assert near.any(1).mean() >= _LEAST_SHARE, "most QRS complexes have no mark at their beat"


@holds(DelineatorPlugin, samples=_SAMPLES, fs=rates(), places=_PLACES, always=_PLACED_EDGES)
def waves_in_order_or_absent(
    plugin: DelineatorPlugin, samples: NDArray[Any], fs: float, places: list[float]
) -> None:
    r_peaks = _frames(places, len(samples))
    marks = _twice(plugin.worker.delineate, _leads(samples), fs, r_peaks, plugin.parse_options())
    assert marks.shape == (len(r_peaks), 9) and marks.dtype == np.int64, "not nine int64 a beat"
    assert ((marks >= -1) & (marks < len(samples))).all(), "a mark is out of range"
    for beat in marks:
        assert (np.diff(beat[beat >= 0]) >= 0).all(), f"the marks {beat} are out of order"


@holds(ClassifierPlugin, samples=_SAMPLES, fs=rates(), places=_PLACES, always=_PLACED_EDGES)
def one_known_label_a_beat(
    plugin: ClassifierPlugin, samples: NDArray[Any], fs: float, places: list[float]
) -> None:
    r_peaks = _frames(places, len(samples))
    labels = _twice(plugin.worker.classify, _leads(samples), fs, r_peaks, plugin.parse_options())
    assert labels.shape == r_peaks.shape, "not one label a beat"
    assert set(labels.tolist()) <= set(plugin.labels), "a label is not among those it declares"


@holds(ClassifierPlugin)
def fitted_weights_are_plain_and_usable(plugin: ClassifierPlugin) -> None:
    ecg, options = synthetic_ecg(30), plugin.parse_options()
    leads, labels = _leads(ecg.samples), np.resize(plugin.labels, len(ecg.r_peaks))
    weights = plugin.worker.fit([LabelledBeats(leads, ecg.fs, ecg.r_peaks, labels)], options)
    plain = (
        isinstance(array, np.ndarray) and not array.dtype.hasobject for array in weights.values()
    )
    assert all(plain), "the weights are not plain arrays"
    given = plugin.worker.classify(leads, ecg.fs, ecg.r_peaks, options, weights)
    assert given.shape == labels.shape, "not one label a beat"


def _takes_a_detector(plugin: CodecPlugin) -> bool:
    fields = dataclasses.fields(plugin.options)
    return plugin.lossless and any(field.name == "detector" for field in fields)


@holds(
    CodecPlugin,
    when=_takes_a_detector,
    samples=sample_arrays(max_leads=3),
    places=_PLACES,
    always=[
        {"samples": synthetic_ecg(12).samples, "places": list(np.linspace(0, 1, count))}
        for count in (0, 2, 15, 4320)
    ],
)
def exact_with_any_detector(
    plugin: CodecPlugin, samples: NDArray[Any], places: list[float]
) -> None:
    class Arbitrary(Detector):
        def detect(
            self, samples: NDArray[np.float64], fs: float, options: Any
        ) -> NDArray[np.int64]:
            return _frames(places, samples.shape[1])

    name = f"arbitrary-{uuid.uuid4().hex}"
    with registered(DetectorPlugin(name=name, summary="Beats anywhere", load=Arbitrary)):
        options = {"detector": name}
        data = ecgcodec.compress(samples, 360, codec=plugin.name, options=options, verify=False)
    assert np.array_equal(ecgcodec.decompress(data), samples), "a sample changed"
