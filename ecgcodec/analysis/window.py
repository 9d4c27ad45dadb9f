"""The beats of a window, measured among those around it."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from ecgcodec.analysis.leads import leads_of
from ecgcodec.analysis.measurement import MARKS, Beats, beat_tables
from ecgcodec.recording import Recording
from ecgcodec.recording.windows import position

_CONTEXT_S = 60  # A beat is labelled by how it differs from those around it.


def beats_around(
    recording: Recording, lead: int, start: float, stop: float, **plugins: Any
) -> Iterator[Beats]:
    """Yield the beats of some seconds and of their context, counted from the recording's start."""
    begin, signal = max(math.floor(start) - _CONTEXT_S, 0), recording.signals[lead]
    leads = leads_of(recording.window(begin, stop + _CONTEXT_S), None, lead)
    for beats in beat_tables(leads, **plugins):
        for name in ("sample", *MARKS):
            beats[name][beats[name] >= 0] += position(Fraction(begin), signal.rate)
        beats["time_s"] = beats["sample"] / signal.fs
        yield beats
