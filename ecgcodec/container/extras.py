"""A recording's name, start time and history, as the header's extras and the loss record."""

import datetime as dt
import struct
from collections.abc import Mapping, Sequence
from typing import Any

from ecgcodec.container.fields import (
    Data,
    Field,
    Text,
    Uint,
    named,
    parse,
    read_exactly,
    table,
    whole,
)
from ecgcodec.container.header import Extra, Header
from ecgcodec.errors import DamagedError, VersionError
from ecgcodec.recording import LeadLoss, Recording, Step
from ecgcodec.recording.recording import StartTime

_Float = Field(
    lambda stream: struct.unpack("<f", read_exactly(stream, 4))[0],
    lambda value: struct.pack("<f", value if value < 3e38 else float("inf")),
)
_LOSSES = table(name=Text, max_error=Uint, rms=_Float, prd=_Float, prdn=_Float)
_LOSS_RECORD = whole(_LOSSES)
_HISTORY = whole(table(kind=Uint, method=Text, setting=Text, leads=_LOSSES))
ARRAY_LAYOUT = whole(named(dimensions=Uint, dtype=Text, biased=Uint, floats=Data))
_GROUP_STARTS = whole(table(group=Text, start=Text))
_STACK = whole(named(frames=Uint))
_KINDS: tuple[Any, ...] = ("loss", "filter")


def _loss_rows(leads: Sequence[LeadLoss]) -> list[tuple[Any, ...]]:
    return [(lead.name, lead.max_error, lead.rms, lead.prd, lead.prdn) for lead in leads]


def pack_loss(leads: Sequence[LeadLoss]) -> bytes:
    """Return the body of the loss record: what was measured for the history's last step."""
    return bytes(_LOSS_RECORD.build(_loss_rows(leads)))


def parse_loss(body: bytes) -> tuple[LeadLoss, ...]:
    return tuple(LeadLoss(*row) for row in parse(_LOSS_RECORD, body, "the loss record"))


def pack_extras(recording: Recording) -> dict[int, bytes]:
    """Return the extras that describe a recording."""
    extras: dict[int, bytes] = {}
    envelope = recording.envelope
    if envelope and not envelope.files:
        extras[Extra.ARRAY] = envelope.parts[0].read()
    if recording.name and not (envelope and envelope.files):
        extras[Extra.NAME] = recording.name.encode("utf-8", "replace")
    if recording.start_time is not None:
        extras[Extra.START_TIME] = recording.start_time.isoformat().encode()
    if own := [
        (group, "" if start is None else start.isoformat())
        for group, start in recording.group_starts.items()
        if start != recording.start_time
    ]:
        extras[Extra.GROUP_STARTS] = _GROUP_STARTS.pack(own)
    if recording.record_frames:
        extras[Extra.STACK] = _STACK.pack({"frames": recording.record_frames})
    if recording.history:
        extras[Extra.HISTORY] = _HISTORY.build(
            [
                (_KINDS.index(step.kind), step.method, step.setting, _loss_rows(step.leads))
                for step in recording.history
            ]
        )
    return extras


def parse_name(extras: Mapping[int, bytes]) -> str:
    return extras.get(Extra.NAME, b"").decode("utf-8", "replace")


def parse_start_time(extras: Mapping[int, bytes]) -> StartTime:
    text = extras.get(Extra.START_TIME)
    return None if text is None else _time(text.decode("ascii", "replace"))


def parse_group_starts(extras: Mapping[int, bytes]) -> dict[str, StartTime]:
    if Extra.GROUP_STARTS not in extras:
        return {}
    rows = parse(_GROUP_STARTS, extras[Extra.GROUP_STARTS], "the groups' start times")
    return {group: _time(text) if text else None for group, text in rows}


def parse_record_frames(extras: Mapping[int, bytes]) -> int:
    stack = extras.get(Extra.STACK)
    return 0 if stack is None else int(parse(_STACK, stack, "the length of its records").frames)


def _time(text: str) -> StartTime:
    try:
        return dt.datetime.fromisoformat(text) if "T" in text else dt.time.fromisoformat(text)
    except ValueError:
        raise DamagedError("the start time is malformed; restore a backup") from None


def parse_history(extras: Mapping[int, bytes]) -> list[Step]:
    if Extra.HISTORY not in extras:
        return []
    rows = parse(_HISTORY, extras[Extra.HISTORY], "the history")
    if any(kind >= len(_KINDS) for kind, *_ in rows):
        raise VersionError("its history has a step that is unknown here; upgrade ecgcodec")
    return [
        Step(_KINDS[kind], method, setting, tuple(LeadLoss(*lead) for lead in leads))
        for kind, method, setting, leads in rows
    ]


def holds_floats(header: Header) -> bool:
    """Tell whether a file was made from an array of floats."""
    layout = header.extras.get(Extra.ARRAY)
    return layout is not None and bool(parse(ARRAY_LAYOUT, layout, "the array's layout").floats)
