"""A recording's overview, a part at a time: beats, gaps, annotations and the overlay's error."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ecgcodec.analysis.leads import leads_of, usual_lead
from ecgcodec.analysis.signal_quality import READABLE, rated_beats
from ecgcodec.quality.pairs import load_window
from ecgcodec.recording import Recording
from ecgcodec.viewer.shown import Shown, millivolts

_PART_SAMPLES, _LONGEST_PART_S = 4_000_000, 1500
_BIN_S = 10
_CONTEXT_S = 30


def overview_part(shown: Shown, start: float) -> dict[str, Any]:
    """Return the overview from `start` to the part's `stop`."""
    recording, *overlay = shown.recordings()
    seconds = min(_PART_SAMPLES / sum(signal.fs for signal in recording.signals), _LONGEST_PART_S)
    stop = min(start + max(seconds // _BIN_S, 1) * _BIN_S, recording.duration)
    if stop <= start:
        return {"stop": start, "beats": [], "gaps": [], "notes": [], "errors": []}
    return {
        "stop": stop,
        "beats": _beats(recording, start, stop),
        "gaps": _gaps(recording, start, stop),
        "notes": [
            note
            for note in _notes(shown, recording.duration)
            if start <= note[0] < (stop if stop < recording.duration else math.inf)
        ],
        "errors": _errors(recording, overlay[0], start, stop) if overlay else [],
    }


def _beats(recording: Recording, start: float, stop: float) -> list[tuple[Any, ...]]:
    """Return each beat's time, label, heart rate, and whether it is readable."""
    if (lead := usual_lead(recording)) is None:
        return []
    begin = max(math.floor(start) - _CONTEXT_S, 0)
    leads = leads_of(recording.window(begin, stop + _CONTEXT_S), None, lead)
    return [
        (round(time, 3), label, None if math.isnan(rate) else round(rate), quality >= READABLE)
        for beats, qualities in rated_beats(leads)
        for time, label, rate, quality in zip(
            (beats["time_s"] + begin).tolist(),
            beats["label"].tolist(),
            beats["heart_rate_bpm"].tolist(),
            qualities.tolist(),
            strict=True,
        )
        if start <= time < stop
    ]


def _gaps(recording: Recording, start: float, stop: float) -> list[list[float]]:
    """Return the starts and stops of what the rhythm lead lacks."""
    ((first, signal),) = load_window(recording.select(usual_lead(recording) or 0), start, stop)
    edges = np.flatnonzero(np.diff(np.isnan(signal.physical), prepend=False, append=False))
    return list(((first + edges) / signal.fs).reshape(-1, 2).tolist())


@lru_cache(maxsize=1)
def _notes(shown: Shown, _duration: float) -> list[tuple[float, str]]:
    """Free text can name a person. WFDB's rhythm codes, such as (AFIB, cannot."""
    notes = []
    for note in shown.recordings()[0].annotations:
        text = note.text.strip("\0 ")
        rhythm = note.label == "+" and text[:1] == "(" and text[1:].isupper() and len(text) <= 6
        words = f"{note.label} {text * (shown.identifying or rhythm)}".strip()
        notes.append((round(float(note.time), 3), words or "note"))
    return sorted(notes)


def _errors(
    recording: Recording, overlay: Recording, start: float, stop: float
) -> list[tuple[float, float]]:
    """Return the time and the microvolts of the largest error of any ECG lead, in each bin."""
    worst: dict[int, tuple[float, float]] = {}
    pairs = zip(load_window(recording, start, stop), load_window(overlay, start, stop), strict=True)
    for (first, was), (_, now) in pairs:
        errors = np.nan_to_num(abs(now.physical - was.physical)) * 1000 * (millivolts(was) or 0)
        width = max(round(_BIN_S * was.fs), 1)
        for number, at in enumerate(range(0, len(errors), width)):
            place = at + int(errors[at : at + width].argmax())
            found = round(float(errors[place]), 2), (first + place) / was.fs
            worst[number] = max(worst.get(number, found), found)
    return [(time, error) for error, time in worst.values()]
