"""What the page shows of one recording: its description, and windows of its samples."""

import base64
import datetime as dt
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import ecgcodec.api.reading
from ecgcodec.analysis.leads import usual_lead
from ecgcodec.api.reader import Reader
from ecgcodec.archive.lookup import addressed_member, split_address
from ecgcodec.errors import IncompleteError, InputError, UsageError
from ecgcodec.quality.pairs import load_window, pair_up
from ecgcodec.quality.paper import twelve_lead_layout
from ecgcodec.quality.pictures import min_max_decimate, seconds_of_day
from ecgcodec.recording import Kind, Recording, Signal, unit_factor
from ecgcodec.recording.recording import with_limb_leads
from ecgcodec.storage.opening import located_at

_LONGEST_WINDOW_S = 240
_MOST_POINTS = 40_000


@dataclass(frozen=True)
class Shown:
    """A file, or a `record` of an archive, and a `group` of its signals: by default the first."""

    path: str
    overlay: str | None = None
    identifying: bool = False
    reading: dict[str, Any] = field(default_factory=dict, hash=False)
    record: str = ""
    group: str | None = None

    def readers(self) -> list[Reader]:
        return _open(replace(self, group=None))

    def recordings(self) -> list[Recording]:
        """Return the recording and any overlay, lead for lead. A live file is looked at anew."""
        wholes = [reader.recording for reader in self.readers()]
        if not wholes[0].signals:
            raise InputError("this file holds no samples")
        if len(wholes) > 1:
            pairing = pair_up(*wholes)
            wholes = [pairing.original, pairing.decoded]
        group = wholes[0].signals[0].group if self.group is None else self.group
        return [with_limb_leads(whole.group(group)) for whole in wholes]


@lru_cache(maxsize=2)
def _open(shown: Shown) -> list[Reader]:
    return [_reader(path, shown) for path in (shown.path, shown.overlay) if path]


def _reader(path: str, shown: Shown) -> Reader:
    if shown.record:
        if not (address := split_address(located_at(path))) or address[1]:
            raise InputError(f"{path}: is no archive, so it has no records")
        return Reader(addressed_member(address[0], shown.record).open(None, None), shown.record)
    try:
        return ecgcodec.api.reading.open(path, **shown.reading)
    except IncompleteError:
        return ecgcodec.api.reading.open(path, follow=True)


def millivolts(signal: Signal) -> float | None:
    """Return the factor to millivolts of a signal that belongs on ECG paper."""
    on_paper = signal.calibrated and signal.kind is not Kind.OTHER
    return unit_factor(signal.unit, "mV") if on_paper else None


def description(shown: Shown) -> dict[str, Any]:
    readers, (recording, *_) = shown.readers(), shown.recordings()
    wholes = [reader.recording for reader in readers]
    start = recording.start_time if shown.identifying else None
    matched = {signal.name for signal in recording.signals}
    group = recording.signals[0].group
    return {
        "duration": recording.duration,
        "live": not all(reader.finished for reader in readers),
        "group": group,
        "groups": list(wholes[0].groups),
        "rhythm": usual_lead(recording),
        "twelve": twelve_lead_layout(recording.signals),
        "signals": [
            {
                "name": signal.name,
                "unit": signal.unit if signal.calibrated else "",
                "millivolts": millivolts(signal),
            }
            for signal in recording.signals
        ],
        "unmatched": [s.name for s in wholes[0].groups[group] if s.name not in matched],
        "histories": [list(map(str, whole.history)) for whole in wholes],
        "clock": seconds_of_day(start),
        "date": start.date().isoformat() if isinstance(start, dt.datetime) else None,
        "comments": list(recording.comments) if shown.identifying else [],
    }


def window(shown: Shown, start: float, stop: float) -> list[dict[str, Any]]:
    """Return each signal's first time, the time between its points, and a curve a recording."""
    if not 0 <= start <= stop <= start + _LONGEST_WINDOW_S:
        raise UsageError(f"a window is at most {_LONGEST_WINDOW_S} s long")
    traces = []
    for parts in zip(*(load_window(each, start, stop) for each in shown.recordings()), strict=True):
        first, signal = parts[0]
        stride = max(-(-signal.length // _MOST_POINTS), 1)
        curves = [part.physical for _, part in parts]
        if stride > 1:
            curves = [min_max_decimate(curve, 2 * stride) for curve in curves]
        encoded = [base64.b64encode(curve.astype("<f4").tobytes()).decode() for curve in curves]
        traces.append({"start": first / signal.fs, "step": stride / signal.fs, "curves": encoded})
    return traces
