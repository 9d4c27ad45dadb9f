"""What every filter promises."""

from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.registry import FilterPlugin
from ecgcodec.testing.checks import holds
from ecgcodec.testing.strategies import rates, sample_arrays
from ecgcodec.testing.synthetic import synthetic_ecg

_USUAL_RATES = (128, 250, 360, 500, 1000)
_SHORT = [{"samples": np.ones((frames, 2)), "fs": 360.0} for frames in (0, 1, 2, 3)]
_LARGEST_DELAY_MS = 1.0


@holds(FilterPlugin, samples=sample_arrays(max_leads=3), fs=rates(), always=_SHORT)
def gives_new_finite_samples_of_the_same_shape(
    plugin: FilterPlugin, samples: NDArray[Any], fs: float
) -> None:
    leads = np.array(np.atleast_2d(samples.T), np.float64, order="C")
    given = leads.copy()
    try:
        result = plugin.worker.apply(given, fs, plugin.parse_options())
    except InputError:
        assert fs not in _USUAL_RATES, "it refuses a usual rate"
        return
    assert np.array_equal(given, leads), "it changed its input"
    assert not np.shares_memory(result, given), "it returned its input, not a new array"
    assert (result.shape, result.dtype) == (leads.shape, leads.dtype), "the shape or dtype changed"
    assert np.isfinite(result).all(), "a sample is not finite"
    again = plugin.worker.apply(given, fs, plugin.parse_options())
    assert np.array_equal(result, again), "a second run gives other samples"


@holds(FilterPlugin, fs=st.sampled_from(_USUAL_RATES))
def keeps_the_r_peak_in_place(plugin: FilterPlugin, fs: float) -> None:
    ecg = synthetic_ecg(20, fs=fs, leads=1)
    lead = np.ascontiguousarray(ecg.samples.T / 200)
    filtered = plugin.worker.apply(lead, fs, plugin.parse_options())
    reach = round(0.02 * fs)
    around = ecg.r_peaks[1:-1, None] + np.arange(-reach, reach + 1)
    delay_ms = 1000 / fs * (_middle(filtered[0][around]) - _middle(lead[0][around]))
    assert abs(delay_ms) < _LARGEST_DELAY_MS, f"the R peak moves by {delay_ms:.1f} ms"


def _middle(peaks: NDArray[np.float64]) -> float:
    """The mean peak's centre of gravity. Its highest sample would not do, as on a plateau."""
    top = (peaks.mean(axis=0) - peaks.mean()).clip(0)
    return float(top @ np.arange(len(top)) / top.sum())
