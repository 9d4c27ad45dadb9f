"""The rhythm and the median beats, from sections 2 to 6."""

import math
import struct
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import SourceError
from ecgcodec.recording import ArraySource, Kind, Segment, Signal
from ecgcodec.toolkit.templates.template import Cut, Run
from ecgcodec_builtin.formats.scp import coding, huffman
from ecgcodec_builtin.formats.scp.coding import Values
from ecgcodec_builtin.formats.scp.sections import BEATS, LEADS, MEDIAN, RHYTHM, TABLES, Sections
from ecgcodec_builtin.formats.shared.fields import unique_name

# By their first code. 31 to 60 are the leads 1 to 30 as derived from others.
_RUNS_OF_NAMES = {
    1: "I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R X Y Z CC5 CM5 LA RA LL "
    "fI fE fC fA fM fF fH",
    61: "III aVR aVL aVF -aVR V8 V9 V8R V9R D A J Defib Extern A1 A2 A3 A4",
    86: "Chest V VR VL VF MCL MCL1 MCL2 MCL3 MCL4 MCL5 MCL6 CC CC1 CC2 CC3 CC4 CC6 CC7 "
    "CM CM1 CM2 CM3 CM4 CM6 dIII daVR daVL daVF",
    121: "CM7 CH5 CS5 CB5 CR5 ML AB1 AB2 AB3 AB4 ES AS AI S",
}
_NAMES = {
    code: name
    for first, names in _RUNS_OF_NAMES.items()
    for code, name in enumerate(names.split(), first)
}
_NAMES |= {code + 30: f"d{_NAMES[code]}" for code in range(1, 31)}
# Version 3 has neither subtraction nor thinning, and lays section 5 out anew.
VERSION_3 = 30
_MAX_SAMPLES = 8 * coding.MAX_LEAD_BYTES
_MAX_THINNING = 16


class Lead(NamedTuple):
    """`start` is the number of its first sample, and `length` what section 3 states."""

    name: str
    start: int
    length: int


class Waveform(NamedTuple):
    """Section 5 or 6. Lead i has the file's bytes from `edges[i]` to `edges[i + 1]`."""

    nanovolts: int
    interval_us: int
    order: int
    flag: int
    edges: list[int]


class Beats(NamedTuple):
    """Section 4. A zone is a beat's type, and its first, fiducial and last sample's numbers."""

    median_ms: int
    fiducial: int
    zones: list[tuple[int, int, int, int]]
    protected: list[tuple[int, int]]


class Layout:
    """What sections 3 to 6 say of the samples. `median` is None where there is none to read."""

    def __init__(self, sections: Sections) -> None:
        self.sections, body = sections, sections.body(LEADS)
        count = body[0] if body else 0
        if not count or len(body) < 2 + 9 * count:
            raise SourceError("defines no leads in section 3; export it again")
        self.leads: list[Lead] = []
        for number, (first, last, code) in enumerate(_rows("<IIB", body, 2, count), 1):
            name = unique_name(_NAMES.get(code, f"ECG{number}"), [old.name for old in self.leads])
            self.leads.append(Lead(name, first, max(last - first + 1, 0)))
        self.origin = min(lead.start for lead in self.leads)
        if not (rhythm := self._waveform(RHYTHM)):
            raise SourceError("has no usable rhythm in section 6; export it again")
        self.rhythm, early = rhythm, sections[RHYTHM].version < VERSION_3
        self.median = self._waveform(MEDIAN) if early else None
        self.beats = _beats(sections.body(BEATS))
        self.subtracted = bool(early and body[1] & 1 and self.beats.zones)
        self.factor, self.tables = 1, sections.body(TABLES)
        if not early:
            self.tables = (self.tables or huffman.DEFAULT) if rhythm.flag else b""
        elif self.subtracted or rhythm.flag:
            if not self.median:
                raise SourceError("lacks the median beats that its rhythm needs; export it again")
            self.factor, rest = divmod(rhythm.interval_us, self.median.interval_us)
            if rest or self.factor > _MAX_THINNING:
                raise SourceError(
                    "its rhythm and median beats have rates that do not fit; correct it"
                )
        self.rate = Fraction(10**6 * self.factor, rhythm.interval_us)

    def _waveform(self, number: int) -> Waveform | None:
        size = 6 + 2 * len(self.leads)
        if number not in self.sections or (section := self.sections[number]).body.size < size:
            return None
        head = section.body.read(0, size)
        nanovolts, interval_us, order, flag, *sizes = struct.unpack(
            f"<2H2B{len(self.leads)}H", head
        )
        edges = [section.start + min(at, section.body.size) for at in accumulate([size, *sizes])]
        usable = interval_us and order <= 2 and any(sizes)
        return Waveform(nanovolts, interval_us, order, flag, edges) if usable else None


def _rows(layout: str, body: bytes, start: int, count: int) -> list[tuple[int, ...]]:
    """Return up to `count` whole rows."""
    size = struct.calcsize(layout)
    count = max(min(count, (len(body) - start) // size), 0)
    return list(struct.iter_unpack(layout, body[start : start + size * count]))


def _beats(body: bytes) -> Beats:
    median_ms, fiducial, count = struct.unpack_from("<3H", body.ljust(6, b"\0"))
    zones = [(kind, a, b, c) for kind, a, b, c in _rows("<H3I", body, 6, count)]
    protected = [(a, b) for a, b in _rows("<2I", body, 6 + 14 * count, count) if a]
    return Beats(median_ms, fiducial, zones, protected)


def signal_of(lead: Lead, samples: Values, nanovolts: int, rate: Fraction, group: str) -> Signal:
    """Here `lead` has its position in the recording, and the length of its group."""
    peak = int(np.maximum(samples, ~samples).max(initial=0))
    if peak >> 31:
        raise SourceError("has samples of more than 32 bits; export it again")
    bits, gain = 32 if peak >> 15 else 16, 1e6 / nanovolts if nanovolts else 1.0
    limits = -(1 << bits - 1), (1 << bits - 1) - 1
    return Signal(
        name=lead.name,
        rate=rate,
        segments=(Segment(lead.start, len(samples), gain, 0, None, *limits),),
        source=ArraySource(samples[None].astype(np.int32)),
        length=lead.length,
        unit="mV" if nanovolts else "",
        bits=bits,
        calibrated=bool(nanovolts),
        kind=Kind.ECG,
        group=group,
    )


class LeadReader:
    """Decodes the `signals`, the rhythm first, and the `cuts` that they make again."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._deviations = layout, layout.sections.deviations
        self._tables = huffman.read_tables(layout.tables)
        self.signals: list[Signal] = []
        self.cuts: list[Cut] = []
        rhythm, median = layout.rhythm, layout.median
        self._medians = self._read_medians(median) if median else []
        # A sum of the two is whole only in a step that divides both of theirs.
        self._nanovolts = rhythm.nanovolts
        if median and layout.subtracted:
            if not (rhythm.nanovolts and median.nanovolts):
                raise SourceError("states no scale for its subtracted beats; export it again")
            self._nanovolts = math.gcd(rhythm.nanovolts, median.nanovolts)
        rows = [self._read_rhythm(number) for number in range(len(layout.leads))]
        starts = [lead.start - layout.origin for lead in layout.leads]
        self._add("rhythm", rhythm._replace(nanovolts=self._nanovolts), rows, starts)
        if median:
            self._add("median", median, self._medians, [0] * len(rows))
        elif sum(layout.sections.body(MEDIAN)[6:]):
            self._deviations.append("its median beats are kept but not read")
        if layout.factor > 1:
            self._deviations.append(
                f"outside its QRS complexes it holds one sample in {layout.factor}, "
                "and the others are interpolated"
            )

    def _add(
        self, group: str, waveform: Waveform, rows: list[tuple[Values, Run]], starts: list[int]
    ) -> None:
        rate = self._layout.rate if group == "rhythm" else Fraction(10**6, waveform.interval_us)
        length = max(start + len(row[0]) for start, row in zip(starts, rows, strict=True))
        if not waveform.nanovolts:
            self._deviations.append(f"its {group} has no scale")
        for lead, start, (samples, run), at in zip(
            self._layout.leads, starts, rows, waveform.edges, strict=False
        ):
            self.cuts.append(Cut(at, at + run["bytes"], {"signal": len(self.signals), **run}))
            placed = Lead(lead.name, start, length)
            self.signals.append(signal_of(placed, samples, waveform.nanovolts, rate, group))

    def _decode(self, waveform: Waveform, number: int, most: int) -> tuple[Values, Run]:
        data = self._layout.sections.file.read(*waveform.edges[number : number + 2])
        return coding.decode(data, self._tables, waveform.order, most)

    def _read_medians(self, median: Waveform) -> list[tuple[Values, Run]]:
        numbers = range(len(self._layout.leads))
        length = self._layout.beats.median_ms * 1000 // median.interval_us
        if not length:
            # The bits that fill a lead's last byte decode too, so the shortest lead is nearest.
            lengths = (len(self._decode(median, number, _MAX_SAMPLES)[0]) for number in numbers)
            length = min(filter(None, lengths), default=0)
            if self._tables:
                self._deviations.append("it does not state the length of its median beats")
        rows = [self._decode(median, number, length) for number in numbers]
        if any(0 < len(samples) < length for samples, _ in rows):
            self._deviations.append("its median beats are shorter than it states")
        return rows

    def _read_rhythm(self, number: int) -> tuple[Values, Run]:
        layout, lead = self._layout, self._layout.leads[number]
        if layout.factor > 1:
            samples, run = self._read_thinned(number)
        else:
            samples, run = self._decode(layout.rhythm, number, lead.length)
        if len(samples) < lead.length:
            self._deviations.append(
                f"it holds fewer than the {lead.length:,} samples that it states"
            )
        start, stop = layout.rhythm.edges[number : number + 2]
        if any(layout.sections.file.read(start + run["bytes"] + 4, stop)):
            self._deviations.append("bytes after the last sample of a lead are kept but not read")
        if layout.median and layout.subtracted:
            beat = self._medians[number][0]
            zones = _subtraction_zones(layout.beats, lead.start, len(samples), len(beat))
            scales = [part.nanovolts // self._nanovolts for part in (layout.rhythm, layout.median)]
            samples *= scales[0]
            coding.add_beats(samples, scales[1] * beat, zones)
            run |= {"median": len(layout.leads), "zones": zones}
            run |= {"scale": scales[0], "median_scale": scales[1]}
        return samples, run

    def _read_thinned(self, number: int) -> tuple[Values, Run]:
        layout, lead = self._layout, self._layout.leads[number]
        start, stop = layout.rhythm.edges[number : number + 2]
        # No value takes less than a bit, so a length that is only claimed costs no memory.
        length = min(lead.length, 8 * (stop - start) * layout.factor)
        areas = [(a - lead.start, b + 1 - lead.start) for a, b in layout.beats.protected]
        spans = coding.kept_spans(length, areas, layout.factor)
        positions = coding.positions_of(spans)
        values, run = self._decode(layout.rhythm, number, len(positions))
        if not len(values):
            return values, run
        if len(values) < len(positions):
            positions = positions[: len(values)]
            length = int(positions[-1]) + 1
            spans = [
                (begin, min(end, length), step) for begin, end, step in spans if begin < length
            ]
        return coding.interpolated(values, positions, length), run | {"spans": spans}


def _subtraction_zones(beats: Beats, origin: int, length: int, beat: int) -> list[coding.Span]:
    """Return the zones of beats of type 0, cut to the samples that the lead and the beat have."""
    zones = []
    for kind, first, fiducial, last in beats.zones:
        beat_start = fiducial - origin - (beats.fiducial - 1)
        start = max(first - origin, beat_start, 0)
        stop = min(last + 1 - origin, beat_start + beat, length)
        if kind == 0 and start < stop:
            zones.append((start, stop, start - beat_start))
    return zones
