"""Multiplex groups as signals, and when each starts (PS3.3, C.10.9)."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, Segment, Signal
from ecgcodec.toolkit.templates.records import PIECE_BYTES, Records, RecordSource
from ecgcodec_builtin.formats.dicom import elements
from ecgcodec_builtin.formats.dicom.elements import DataSet
from ecgcodec_builtin.formats.shared import fields

_ITEMS = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_ITEMS |= {"SV": "i8", "UV": "u8"}
_SIGNED = {8: "SB", 16: "SS", 32: "SL", 64: "SV"}
# SCP-ECG's lead numbers, which the MDC codes share.
_LEADS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF"}
_LEADS |= {number + 2: f"V{number}" for number in range(1, 7)}

_ACQUIRED, _ACQUISITION_DATE, _ACQUISITION_TIME = 0x0008002A, 0x00080022, 0x00080032
_CONTENT_DATE, _CONTENT_TIME = 0x00080023, 0x00080033
_GROUP_OFFSET, _ORIGINALITY, _CHANNEL_COUNT = 0x00181068, 0x003A0004, 0x003A0005
_FRAME_COUNT, _FREQUENCY, _GROUP_LABEL = 0x003A0010, 0x003A001A, 0x003A0020
_CHANNEL_LABEL, _STATUS, _BITS = 0x003A0203, 0x003A0205, 0x003A021A
_SENSITIVITY, _CORRECTION, _BASELINE = 0x003A0210, 0x003A0212, 0x003A0213
_TIME_SKEW, _SAMPLE_SKEW, _CHANNEL_OFFSET = 0x003A0214, 0x003A0215, 0x003A0218
_ALLOCATED, _INTERPRETATION, _PADDING, _DATA = 0x54001004, 0x54001006, 0x5400100A, 0x54001010


@dataclass(frozen=True)
class Group:
    """A multiplex group that can be read. `number` is how annotations refer to it.

    Its time counts from its earliest channel, which is `lead_in` seconds before the group's
    nominal start if a skew is negative. `skews` are the seconds from there to each channel.
    """

    item: DataSet
    number: int
    name: str
    layout: Records
    rate: Fraction
    skews: list[Fraction]
    lead_in: Fraction

    @property
    def data_start(self) -> int:
        return self.item.spans[_DATA][0]

    @property
    def offset(self) -> Fraction:
        """The seconds from the reference time, which all groups share, to this one's start."""
        return (self.item.number(_GROUP_OFFSET) or Fraction(0)) / 1000 - self.lead_in


def find_groups(data: DataSet, shown: str, deviations: list[str], skewed: bool) -> list[Group]:
    """Return the groups with derived ones, such as medians, last: most readers want the first."""
    groups: list[Group] = []
    items = enumerate(data.items(elements.WAVEFORMS), 1)
    for number, item in sorted(items, key=lambda pair: pair[1].text(_ORIGINALITY) == "DERIVED"):
        label = item.text(_GROUP_LABEL) or item.text(_ORIGINALITY) or "waveform"
        name = fields.unique_name(label.lower(), [group.name for group in groups])
        if layout := _layout(item, name, deviations):
            rate = fields.rate_of(item.number(_FREQUENCY), shown)
            channels = _channels(item, layout)
            skews = [_skew(c, rate, deviations) if skewed else Fraction(0) for c in channels]
            lead_in = max(-min(skews), Fraction(0))
            skews = [skew + lead_in for skew in skews]
            groups.append(Group(item, number, name, layout, rate, skews, lead_in))
    return groups


def reference_time(data: DataSet) -> dt.datetime | None:
    """Return the moment from which the groups' offsets count."""
    stamps = (
        data.text(_ACQUIRED),
        data.text(_CONTENT_DATE) + data.text(_CONTENT_TIME),
        data.text(_ACQUISITION_DATE) + data.text(_ACQUISITION_TIME),
    )
    return next(filter(None, map(fields.stamp_of, stamps)), None)


def _channels(item: DataSet, layout: Records) -> list[DataSet]:
    described = item.items(elements.CHANNELS)[: len(layout.counts)]
    return described + [DataSet(item.file, item.order)] * (len(layout.counts) - len(described))


def _skew(channel: DataSet, rate: Fraction, deviations: list[str]) -> Fraction:
    skew = channel.number(_TIME_SKEW) or (channel.number(_SAMPLE_SKEW) or 0) / rate
    skew += channel.number(_CHANNEL_OFFSET) or 0
    if abs(skew) < fields.MAX_DELAY_SECONDS:
        return skew
    deviations.append(f"a channel's skew of {float(skew):g} s is absurd, and is not applied")
    return Fraction(0)


def _layout(item: DataSet, name: str, deviations: list[str]) -> Records | None:
    channels, stated = item.integer(_CHANNEL_COUNT), item.integer(_FRAME_COUNT, "I")
    allocated, interpretation = item.integer(_ALLOCATED), item.text(_INTERPRETATION)
    code = _ITEMS.get(interpretation or _SIGNED.get(allocated or 16, ""))
    if code and allocated not in (0, 8 * int(code[1])):
        deviations.append(f"group {name!r} is read as {interpretation}, not {allocated}-bit")
    start, stop = item.spans.get(_DATA, (0, 0))
    if code and 0 < channels <= stop - start and (item.number(_FREQUENCY) or 0) > 0:
        held = (stop - start) // (channels * int(code[1]))
        layout = Records(item.order + code, (1,) * channels, min(stated or held, held))
        if layout.records != stated:
            deviations.append(f"group {name!r} states {stated} samples, but holds {held}")
        if layout.fit_samples(item.file.slice(start, start + layout.size)):
            return layout
    deviations.append(
        f"group {name!r} has no rate or no linear 32-bit samples, and is kept but not read"
    )
    return None


def signals_of(group: Group, shown: str, deviations: list[str]) -> Iterator[Signal]:
    layout = group.layout
    data = group.item.file.slice(group.data_start, group.data_start + layout.size)
    source, invalid = RecordSource(layout, data), _padding_value(group)
    extremes = cache(lambda: _extremes(layout, data, invalid))
    allocated = min(8 * layout.dtype.itemsize, 32)
    for number, channel in enumerate(_channels(group.item, layout)):
        name = _channel_name(channel) or f"channel {number + 1}"
        step = (channel.number(_SENSITIVITY) or 0) * (channel.number(_CORRECTION) or 1)
        baseline = -(channel.number(_BASELINE) or Fraction(0)) / step if step else 0
        gain = float(1 / step) if step else 1.0
        if not 0 < abs(gain) < 1e300 or not -1e300 < baseline < 1e300:
            raise SourceError(f"{shown}: channel {number + 1} has an absurd scale; correct it")
        bits = min(channel.integer(_BITS) or allocated, allocated)
        low = -(1 << bits - 1) if layout.dtype.kind == "i" else 0
        high = min(low + (1 << bits) - 1, layout.limits[1])
        if bits < allocated and not low <= extremes()[number][0] <= extremes()[number][1] <= high:
            deviations.append(
                f"samples of {group.name} lead {name} pass their stated {bits} bits and are read "
                "as they are; if their sign was not extended, negative ones read as large"
            )
            bits, (low, high) = allocated, layout.limits
        if invalid is not None and not low <= invalid <= high:
            low, high = layout.limits
        words = (word.strip().lower() for word in channel.text(_STATUS).split("\\"))
        if status := [word for word in words if word not in ("", "ok")]:
            deviations.append(f"{group.name} lead {name} is marked {' and '.join(status)}")
        position = group.skews[number] * group.rate
        first, lag = math.floor(position), float(position % 1)
        yield Signal(
            name=name,
            rate=group.rate,
            segments=(
                Segment(first, layout.records, gain, float(baseline), invalid, low, high, lag),
            ),
            source=source,
            channel=number,
            unit=fields.unit_name(channel.inner_text(elements.UNITS, elements.CODE_VALUE))
            if step
            else "",
            bits=bits,
            calibrated=bool(step) and "uncalibrated" not in status,
            group=group.name,
        )


def _padding_value(group: Group) -> int | None:
    dtype, (low, high) = group.layout.dtype, group.layout.limits
    padding = group.item.raw(_PADDING)[: dtype.itemsize]
    value = int(np.frombuffer(padding, dtype)[0]) if len(padding) == dtype.itemsize else 0
    # Some devices pad with 0, which is also a true voltage.
    return value if value and low <= value <= high else None


def _extremes(layout: Records, data: Blob, invalid: int | None) -> list[tuple[int, int]]:
    """Return the least and greatest of 0 and each channel's valid samples."""
    least = most = np.zeros(len(layout.counts), np.int64)
    for piece in data.chunks((PIECE_BYTES // layout.record_bytes + 1) * layout.record_bytes):
        rows = np.frombuffer(piece, layout.dtype).reshape(-1, len(layout.counts)).T
        rows = np.where(rows == invalid, 0, rows).astype(np.int64, order="C")
        least, most = np.minimum(least, rows.min(axis=1)), np.maximum(most, rows.max(axis=1))
    return list(zip(least.tolist(), most.tolist(), strict=True))


def _channel_name(channel: DataSet) -> str:
    value = channel.inner_text(elements.SOURCE, elements.CODE_VALUE)
    code = re.fullmatch(r"(5\.6\.3-9-|2:)(\d{1,3})", value)
    if code and int(code[2]) in _LEADS:
        return _LEADS[int(code[2])]
    meaning = channel.inner_text(elements.SOURCE, elements.CODE_MEANING)
    return fields.lead_name(channel.text(_CHANNEL_LABEL) or meaning)
