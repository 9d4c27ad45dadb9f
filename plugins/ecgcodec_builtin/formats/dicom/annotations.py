"""Waveform annotations, each on the clock of its own multiplex group (PS3.3, C.10.10)."""

import datetime as dt
from collections.abc import Sequence
from fractions import Fraction

from ecgcodec.recording import Annotation, Notes
from ecgcodec_builtin.formats.dicom import elements
from ecgcodec_builtin.formats.dicom.elements import DataSet
from ecgcodec_builtin.formats.dicom.groups import Group, reference_time
from ecgcodec_builtin.formats.shared import fields

_TEXT, _CHANNELS, _RANGE_TYPE, _NUMBER = 0x00700006, 0x0040A0B0, 0x0040A130, 0x0040A30A
_POSITIONS, _OFFSETS, _MOMENTS = 0x0040A132, 0x0040A138, 0x0040A13A


def find_notes(data: DataSet, groups: Sequence[Group]) -> Notes:
    """Text without a time is a comment."""
    comments, annotations, reference = [], [], reference_time(data)
    for item in data.items(elements.ANNOTATIONS):
        # Pairs of a group and a channel, both from 1. Channel 0 stands for all.
        numbers = item.integers(_CHANNELS, "H") or [1]
        pairs = list(zip(numbers[::2], [*numbers[1::2], 0], strict=False))
        found = []
        for group in groups:
            if channels := [channel for number, channel in pairs if (number or 1) == group.number]:
                name = None if group is groups[0] else group.name
                found += [
                    Annotation(time, text=_text(item), duration=duration, group=name)
                    for time, duration in _ranges(
                        item, group, _points(item, group, channels[0], reference)
                    )
                ]
        annotations += found
        if not found and item.text(_TEXT):
            comments.append(item.text(_TEXT))
    return Notes(comments, sorted(annotations, key=lambda annotation: annotation.time))


def _text(item: DataSet) -> str:
    name = item.text(_TEXT) or item.inner_text(elements.CONCEPT, elements.CODE_MEANING)
    value = item.inner_text(elements.CONCEPT_VALUE, elements.CODE_MEANING)
    if number := item.text(_NUMBER):
        value = f"{number} {item.inner_text(elements.VALUE_UNITS, elements.CODE_VALUE)}".strip()
    return ": ".join(filter(None, (name, value)))


def _points(
    item: DataSet, group: Group, channel: int, reference: dt.datetime | None
) -> list[Fraction]:
    """Return seconds into the group, from sample positions, offsets or moments."""
    if positions := item.integers(_POSITIONS, "I"):
        first = group.skews[channel - 1] if 0 < channel <= len(group.skews) else group.lead_in
        return [first + max(position - 1, 0) / group.rate for position in positions]
    offsets = map(fields.number_of, item.text(_OFFSETS).split("\\"))
    if points := [offset + group.lead_in for offset in offsets if offset is not None]:
        return points
    moments = filter(None, map(fields.stamp_of, item.text(_MOMENTS).split("\\")))
    return (
        [fields.seconds_between(reference, m) - group.offset for m in moments] if reference else []
    )


def _ranges(
    item: DataSet, group: Group, points: list[Fraction]
) -> list[tuple[Fraction, Fraction | None]]:
    """Return the time and duration of each event that the points stand for."""
    kind = item.text(_RANGE_TYPE).upper()
    if kind in ("SEGMENT", "MULTISEGMENT"):
        pairs = (points[at : at + 2] for at in range(0, len(points), 2))
        return [(min(pair), max(pair) - min(pair) if len(pair) == 2 else None) for pair in pairs]
    if kind == "BEGIN":
        end = max(group.skews) + group.layout.records / group.rate
        return [(point, max(end - point, Fraction(0))) for point in points]
    if kind == "END":
        return [(min(point, Fraction(0)), max(point, Fraction(0))) for point in points]
    return [(point, None) for point in points]
