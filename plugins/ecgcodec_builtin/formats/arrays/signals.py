"""Make a recording of the arrays that were chosen."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from ecgcodec.errors import SourceError, UsageError, warn
from ecgcodec.recording import Blob, Envelope, Kind, Recording, Segment, Signal, SourceFile, to_rate
from ecgcodec.toolkit.floats import FloatCode
from ecgcodec.toolkit.templates.records import Records
from ecgcodec_builtin.formats.arrays.facts import Attributes, Facts
from ecgcodec_builtin.formats.arrays.floats import fit_leads
from ecgcodec_builtin.formats.arrays.items import ItemReader, ItemSource
from ecgcodec_builtin.formats.arrays.layout import FRAMES, RECORDS, Array, Axes, find_axes
from ecgcodec_builtin.formats.arrays.runs import Placed
from ecgcodec_builtin.formats.options import NpyOptions
from ecgcodec_builtin.formats.shared import fields, tables
from ecgcodec_builtin.formats.text.heading.facts import kind_by_name
from ecgcodec_builtin.formats.text.heading.units import unit_of

_HARMLESS_STEPS = 1 / 16
# As WFDB names them, then as the CF conventions and NWB do.
_GAIN, _BASELINE = re.compile("adcgain"), re.compile("baseline")
_STEP, _OFFSET = re.compile("scalefactor|conversion"), re.compile("addoffset")
_VAGUE_GAIN = re.compile("gains?|scale|lsb|sensitivity")


@dataclass
class Contents:
    """The arrays of a source. Their tiles lie in `plain`, which is the file without compression."""

    source: SourceFile
    shown: str
    plain: Blob
    arrays: list[Array] = field(default_factory=list)
    facts: Facts = field(default_factory=dict)


def read_arrays(
    contents: Contents,
    chosen: Sequence[Array],
    options: NpyOptions,
    make_part: Callable[[list[Placed]], Blob],
    is_plain: bool,
) -> Recording:
    """`is_plain` says that the part makes the source's own bytes."""
    signals: list[Signal] = []
    placed, rounded = [], []
    others = [a for a in contents.arrays if a.path not in contents.facts]
    described = [Attributes(contents.facts, array, others) for array in chosen]
    for array, attributes in zip(chosen, described, strict=True):
        reader = ItemReader(contents.plain, array, find_axes(array, options, contents.shown))
        rate = _rate(attributes, options, contents.shown)
        codes, inexact = _float_codes(reader, contents.shown)
        own = _signals(reader, codes, rate)
        own = _labelled(own, array, attributes, len(chosen) > 1)
        own = _calibrated(own, array, attributes, options, contents.shown)
        if signals and (rate, own[0].length) != (signals[0].rate, signals[0].length):
            own = [replace(signal, group=array.path) for signal in own]
        placed.append(Placed(array, reader.axes, len(signals), codes))
        rounded += [own[lead].name for lead in inexact]
        signals += own
    if rounded:
        tables.warn_of_rounding(contents.shown, rounded)
    parts = (make_part(placed),)
    return Recording(
        signals,
        name=fields.stem_of(contents.source.name),
        start_time=described[0].start_time(),
        comments=described[0].comments(),
        envelope=Envelope(
            (contents.source,), parts, is_plain and not rounded, rounded=bool(rounded)
        ),
        record_frames=_record_frames([each.axes for each in placed], contents.shown),
    )


def _rate(attributes: Attributes, options: NpyOptions, shown: str) -> Fraction:
    if options.fs:
        return to_rate(options.fs)
    if rate := attributes.rate(shown):
        return fields.rate_of(rate, shown)
    raise UsageError(f"{shown}: its array states no sampling rate; give it with --fs or fs=")


def _float_codes(reader: ItemReader, shown: str) -> tuple[list[FloatCode], list[int]]:
    """Return each lead's code if the items are floats, and the leads that have to be rounded."""
    dtype = reader.array.dtype
    if dtype.kind != "f":
        low, high = Records(dtype.str, (), 0).limits
        for piece in () if np.can_cast(dtype, np.int32) else reader.pieces():
            if int(piece.min()) < low or int(piece.max()) > high:
                raise SourceError(f"{shown}: holds integers beyond 32 bits; save them as int32")
        return [], []
    leads = fit_leads(reader)
    if (slack := max(lead.slack for lead in leads)) > _HARMLESS_STEPS:
        warn(
            f"{shown}: {dtype.name} is too coarse for these values; lossless is exact, but a "
            f"lossy restore rounds them by about {slack:.2g} counts more than its bound says "
            "(decode --to npy does not)"
        )
    return [lead.code for lead in leads], [n for n, lead in enumerate(leads) if not lead.is_exact]


def _signals(reader: ItemReader, codes: Sequence[FloatCode], rate: Fraction) -> list[Signal]:
    dtype, positions, source = reader.array.dtype, reader.axes.positions, ItemSource(reader, codes)
    scales = [(code.segment(positions), code.bits) for code in codes]
    if not codes:
        low, high = Records(dtype.str, (), 0).limits
        segment = Segment(0, positions, low=low, high=high)
        scales = [(segment, min(8 * dtype.itemsize, 32))] * reader.leads
    return [
        Signal(
            name=f"lead {lead + 1}",
            rate=rate,
            segments=(segment,),
            source=source,
            channel=lead,
            bits=bits,
            calibrated=bool(codes),
        )
        for lead, (segment, bits) in enumerate(scales)
    ]


def _labelled(
    signals: list[Signal], array: Array, attributes: Attributes, is_one_of_several: bool
) -> list[Signal]:
    own = fields.lead_name(array.path.rpartition("/")[2])
    names = [fields.lead_name(name) for name in attributes.names(len(signals))]
    if not names and len(signals) == 1 and (is_one_of_several or kind_by_name(own) is Kind.ECG):
        names = [own]
    elif not names:
        names = [f"{own} {s.name}" if is_one_of_several else s.name for s in signals]
    sensor = "".join(attributes.texts(re.compile("sensor"), 1, own_only=True)).upper()
    is_vague = sensor in ("", "RAW") or sensor.startswith("CUSTOM")
    kind = Kind.ECG if "ECG" in sensor else Kind.UNKNOWN if is_vague else Kind.OTHER
    return [
        replace(s, name=name or s.name, kind=kind) for s, name in zip(signals, names, strict=True)
    ]


def _calibrated(
    signals: list[Signal], array: Array, attributes: Attributes, options: NpyOptions, shown: str
) -> list[Signal]:
    """Give signals their units and, if the array holds counts, the gain that the file states."""
    count = len(signals)
    units = [
        unit_of(unit) or options.unit or "" for unit in attributes.units(count) or [""] * count
    ]
    scales = [(1.0, 0.0)] * count
    baselines = attributes.numbers(_BASELINE, count) or [0.0] * count
    are_counts = all(signal.gain == 1 for signal in signals)
    steps = attributes.numbers(_STEP, count)
    gains = (
        [options.gain] * count if options.gain else attributes.numbers(_GAIN, count) * are_counts
    )
    if gains and all(1e-30 < abs(gain) < 1e30 for gain in gains):
        scales = list(zip(gains, baselines, strict=True))
    elif steps and all(1e-30 < abs(step) < 1e30 for step in steps):
        offsets = attributes.numbers(_OFFSET, count) or [0.0] * count
        scales = [(1 / step, -offset / step) for step, offset in zip(steps, offsets, strict=True)]
    elif are_counts and any(units) and set(attributes.numbers(_VAGUE_GAIN, count)) - {1}:
        warn(
            f"{shown}: a gain is stated for {array.path}, but not how it applies, so the numbers "
            f"are read as uncalibrated (give the counts for each {max(units)} with --read gain=N, "
            "which is 1 if they are in that unit already)"
        )
        return [replace(signal, calibrated=False) for signal in signals]
    scaled = []
    for signal, unit, (gain, baseline) in zip(signals, units, scales, strict=True):
        (own,) = signal.segments
        own = replace(own, gain=own.gain * gain, baseline=own.baseline + baseline * own.gain)
        is_calibrated = signal.calibrated or bool(unit) or gain != 1
        scaled.append(replace(signal, segments=(own,), unit=unit, calibrated=is_calibrated))
    return scaled


def _record_frames(every: Sequence[Axes], shown: str) -> int:
    sizes = {(axes.length(RECORDS), axes.length(FRAMES)) for axes in every}
    records, frames = max(sizes)
    if records < 2:
        return 0
    warn(f"{shown}: is a stack of {records} records of {frames} frames, which lie end to end")
    return frames if len(sizes) == 1 else 0
