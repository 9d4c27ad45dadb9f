"""The notes stream: comments and annotations as columns of JSON (spec/format.md, "Notes")."""

import json
import math
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

from ecgcodec.container import limits
from ecgcodec.errors import DamagedError, InputError
from ecgcodec.recording import Annotation, Blob, BytesBlob, Notes

_COLUMNS: dict[str, type] = {
    "label": str,
    "text": str,
    "annotator": str,
    "channel": int,
    "subtype": int,
    "number": int,
}


def pack_notes(notes: Notes) -> Blob:
    """Return the stream. Times become whole ticks of one clock; empty columns are left out."""
    if not all(isinstance(comment, str) for comment in notes.comments):
        raise InputError("comments must be strings")
    marks = notes.annotations
    times = [Fraction(mark.time) for mark in marks]
    durations = [None if mark.duration is None else Fraction(mark.duration) for mark in marks]
    clock = math.lcm(*{time.denominator for time in times + durations if time is not None})
    ticks = [0, *(int(time * clock) for time in times)]
    content: dict[str, Any] = {
        "comments": list(notes.comments),
        "clock": clock,
        "steps": [after - before for before, after in pairwise(ticks)],
    }
    if any(duration is not None for duration in durations):
        content["duration"] = [None if time is None else int(time * clock) for time in durations]
    if any(mark.group is not None for mark in marks):
        content["group"] = [None if mark.group is None else str(mark.group) for mark in marks]
    for name, kind in _COLUMNS.items():
        if any(column := [kind(getattr(mark, name)) for mark in marks]):
            content[name] = column
    data = json.dumps(content, separators=(",", ":")).encode()
    limits.check(len(data), limits.NOTES_BYTES, "bytes of comments and annotations")
    return BytesBlob(data)


def parse_notes(stream: Blob) -> Notes:
    limits.check(stream.size, limits.NOTES_BYTES, "bytes of comments and annotations")
    data = stream.read()
    try:
        content = json.loads(data)
        clock, steps = content["clock"], _column(content["steps"], int)
        columns = {
            name: _column(content.get(name, [kind()] * len(steps)), kind)
            for name, kind in _COLUMNS.items()
        }
        columns["time"] = [Fraction(tick, clock) for tick in accumulate(steps)]
        durations = content.get("duration", [None] * len(steps))
        columns["duration"] = [None if n is None else Fraction(n, clock) for n in durations]
        columns["group"] = _column(content.get("group", [None] * len(steps)), str, type(None))
        rows = zip(*columns.values(), strict=True)
        marks = [Annotation(**dict(zip(columns, row, strict=True))) for row in rows]
        return Notes(_column(content["comments"], str), marks)
    except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError):
        raise DamagedError("its comments and annotations are malformed; restore a backup") from None


def _column(values: Any, *kinds: type) -> list[Any]:
    if not isinstance(values, list) or not all(type(value) in kinds for value in values):
        raise TypeError
    return values
