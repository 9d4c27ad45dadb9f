"""A device's time stamps. They are annotations, so they survive windows and re-encoding."""

import datetime as dt
import math
import numbers
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecgcodec.container.live import Stamp
from ecgcodec.errors import InputError
from ecgcodec.recording import Annotation, Recording

ANNOTATOR = "clock"

DeviceTime = int | float | dt.datetime


class TimeStamp(NamedTuple):
    """The `time` that came with the packet of `frames` frames that starts at frame `position`."""

    position: int
    frames: int
    time: DeviceTime


def time_stamps(recording: Recording) -> list[TimeStamp]:
    """Return what was given to `Writer.append` as `time`, in order, each in its own type."""
    return [
        TimeStamp(note.sample(recording.signals[0].rate), note.number, _parse(note.text))
        for note in recording.annotations
        if note.annotator == ANNOTATOR
    ]


def storable(time: object) -> int | float | str:
    """Return a time as a live block holds it, or refuse one that would not come back exactly."""
    if isinstance(time, dt.datetime):
        with suppress(ValueError):
            if dt.datetime.fromisoformat(time.isoformat()).isoformat() == time.isoformat():
                return time.isoformat()
    elif isinstance(time, numbers.Integral) and not isinstance(time, bool | np.timedelta64):
        if int(time).bit_length() <= 128:
            return int(time)
    elif isinstance(time, float | np.floating) and math.isfinite(time) and float(time) == time:
        return float(time)
    raise InputError(
        "time must be an integer of up to 128 bits, a finite float or a datetime in whole "
        f"microseconds, not this {type(time).__name__}; give finer times as integer nanoseconds"
    )


def as_annotation(stamp: Stamp, rate: Fraction) -> Annotation:
    text, time = str(stamp.time), stamp.position / rate
    return Annotation(time, text=text, annotator=ANNOTATOR, number=stamp.frames)


def _parse(text: str) -> DeviceTime:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return dt.datetime.fromisoformat(text)
    raise InputError(f"the annotation {text!r} of {ANNOTATOR!r} is no time stamp; rename that set")
