"""Find the beats of a recording of any length."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.analysis.leads import Frames, Lead, Leads, Stretch, leads_of
from ecgcodec.errors import BrokenPluginError
from ecgcodec.parallel.blas import one_blas_thread
from ecgcodec.registry import DetectorPlugin, choose
from ecgcodec.registry.faults import blamed_on

_SEAM_S = 0.1  # two stretches may place the beat between them this far apart


def detect_beats(
    samples: Any, fs: float | None = None, *, lead: Lead = None, detector: str = "default"
) -> Frames:
    """Return the frames of the R peaks, in order.

    `samples` is a `Recording`, or a (frames,) or (frames, leads) array with its rate `fs`. NaN
    or a mask marks a missing sample. All ECG leads are used; the peaks are those of `lead` wherever
    it is clear. `detector` is "name" or "name:key=value,key=value". A long recording or a memory
    map is read a stretch at a time.
    """
    found = beats_by_stretch(leads_of(samples, fs, lead), detector)
    parts = [r_peaks[own] + stretch.first for stretch, r_peaks, own in found]
    return np.concatenate([np.empty(0, np.int64), *parts])


def beats_by_stretch(
    leads: Leads, detector: str
) -> Iterator[tuple[Stretch, Frames, NDArray[np.bool_]]]:
    """Yield each stretch, its beats counted from its first frame, and which no other reports."""
    plugin, options = choose(DetectorPlugin, detector)
    seam, last = _SEAM_S * leads.fs, -np.inf
    for stretch in leads.stretches():
        with one_blas_thread(), blamed_on(plugin):
            r_peaks = np.asarray(plugin.worker.detect(stretch.samples, leads.fs, options))
        if r_peaks.ndim != 1 or (len(r_peaks) and not _in_order(r_peaks, stretch)):
            raise BrokenPluginError(
                f"{plugin} gave positions that are not sorted, unique integers within the "
                "samples; use another detector"
            )
        r_peaks = r_peaks.astype(np.int64)
        r_peaks = r_peaks[stretch.valid[:, r_peaks].any(0)]
        frames = r_peaks + stretch.first
        own = (frames >= stretch.start - seam) & (frames > last + seam) & (frames < stretch.stop)
        last = frames[own][-1] if own.any() else last
        yield stretch, r_peaks, own


def _in_order(r_peaks: NDArray[Any], stretch: Stretch) -> bool:
    inside = r_peaks[0] >= 0 and r_peaks[-1] < stretch.samples.shape[1]
    return bool(r_peaks.dtype.kind in "iu" and inside and (r_peaks[1:] > r_peaks[:-1]).all())
