"""The header of a live file, from what a `Writer` is told or from the file that it resumes."""

import datetime as dt
from typing import Any

import numpy as np

from ecgcodec.arrays.recordings import array_recording
from ecgcodec.container import extras, limits
from ecgcodec.container.header import Flag, Header, Lead
from ecgcodec.encode.bounds import Bounds
from ecgcodec.errors import InputError, UsageError
from ecgcodec.recording import Kind, Step

_BOUND = "max_error="
_LARGEST_ERROR = 2**32


def new_header(given: dict[str, Any], codec: str) -> Header:
    """Check `Writer`'s keywords, as `compress` checks them for an array."""
    described = dict(given)
    fs, start_time = described.pop("fs", None), described.pop("start_time", None)
    bounds = Bounds.parse(max_error=described.pop("max_error", None))
    if fs is None:
        raise InputError("a new recording needs its sampling rate: give fs, in hertz")
    if not isinstance(start_time, dt.datetime | dt.time | None):
        raise InputError(f"start_time must be a datetime, not {start_time!r}")
    leads = described.pop("leads", 1)
    if isinstance(leads, int | np.integer):
        count, names = int(leads), None
    else:
        names = (
            list(leads) if hasattr(leads, "__iter__") and not isinstance(leads, str) else [leads]
        )
        count = len(names)
    if count < 1:
        raise InputError("a recording needs at least one lead; give their names or their number")
    limits.check(count, limits.TRACK_SIGNALS, "leads of a live recording")
    empty = np.empty((0, count), _integer_type(described.pop("dtype", np.int32)))
    recording = array_recording(empty, fs, leads=names, **described)
    history = [Step("loss", codec, str(bounds))] if bounds else []
    recording = recording.replace(start_time=start_time, history=history)
    members = tuple(Lead.of(signal, 0) for signal in recording.signals)
    header = Header(members, Flag.LIVE, extras.pack_extras(recording))
    if any(error_counts(header)):
        return header
    return Header(members, Flag.LIVE, extras.pack_extras(recording.replace(history=())))


def _integer_type(dtype: Any) -> np.dtype[Any]:
    try:
        if np.issubdtype(dtype, np.integer):
            kind: np.dtype[Any] = np.dtype(dtype)
            return kind
    except TypeError:
        pass
    raise InputError(f"dtype must be an integer type such as 'int16', not {dtype!r}")


def keywords_of(header: Header) -> dict[str, Any]:
    """Return the keywords that make this header."""
    leads, first = header.leads, header.leads[0].segments[0]
    kinds = (np.iinfo(name) for name in ("i1", "u1", "i2", "u2", "i4"))
    matching = (kind.dtype for kind in kinds if (kind.min, kind.max) == (first.low, first.high))
    steps = extras.parse_history(header.extras)
    return {
        "fs": leads[0].rate,
        "leads": [lead.name for lead in leads],
        "unit": [lead.unit for lead in leads],
        "gain": [lead.segments[0].gain for lead in leads],
        "baseline": [lead.segments[0].baseline for lead in leads],
        "invalid": first.invalid,
        "bits": leads[0].bits,
        "dtype": next(matching, np.uint32),
        "start_time": extras.parse_start_time(header.extras),
        "max_error": steps[-1].setting.removeprefix(_BOUND) if steps else None,
    }


def resumed_header(found: Header, given: dict[str, Any], codec: str) -> Header:
    """Return a file's header without its lengths, if nothing that is given contradicts it."""
    own = keywords_of(found)
    if isinstance(given.get("leads"), int) and given["leads"] == len(found.leads):
        given = {**given, "leads": own["leads"]}
    header = new_header(own, codec)
    for name in sorted(given, key=lambda name: name != "leads"):
        if new_header(own | {name: given[name]}, codec) != header:
            raise UsageError(
                f"was started with {name}={own[name]}, not {given[name]}; "
                f"leave {name} out to resume it, or start another file"
            )
    return header


def error_counts(header: Header) -> list[int]:
    """Return by how many counts each lead may be off. Leads that are no ECG stay exact."""
    bounds = Bounds.parse(max_error=keywords_of(header)["max_error"])
    counts = []
    for lead in header.leads:
        if bounds and lead.kind is not Kind.OTHER:
            bounds.check_unit(lead.name, lead.unit, lead.calibrated)
            largest = bounds.largest_error(lead.segments[0].gain, lead.unit)
            counts.append(int(min(largest, _LARGEST_ERROR)))
        else:
            counts.append(0)
    return counts
