"""Write any recording as EDF+, or as BDF+ where its samples need more than 16 bits."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from ecgcodec.errors import InputError, warn
from ecgcodec.recording import Annotation, Recording, Samples, Signal
from ecgcodec.toolkit.templates.records import PIECE_BYTES, Records
from ecgcodec_builtin.formats.edf import scales
from ecgcodec_builtin.formats.edf.header import FIXED_BYTES, SLOT_WIDTHS, Slot
from ecgcodec_builtin.formats.edf.scales import Scale, field_of
from ecgcodec_builtin.formats.edf.timeline import plan
from ecgcodec_builtin.formats.shared import tables
from ecgcodec_builtin.formats.shared.fields import MONTHS, history_notice
from ecgcodec_builtin.formats.shared.gaps import Indices, SegmentIndex

# Readers such as EDFlib count time in units of 100 ns.
_TIME_PLACES = 7
# The years that the header's two digits can stand for.
_YEARS = range(1985, 2085)


def export(recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
    for stem, signals in tables.split(recording, name, by_rate=False):
        file = _File(recording.group(signals[0].group))
        if file.changes:
            warn(f"{stem}.{file.suffix}: {'; '.join(dict.fromkeys(file.changes))}")
        yield f"{stem}.{file.suffix}", file.pieces()


class _File:
    """One file to write. `changes` says what it cannot hold as it is."""

    def __init__(self, recording: Recording) -> None:
        signals, events = recording.signals, recording.annotations
        self.recording, self.signals = recording, signals
        self.changes: list[str] = []
        self.timeline = plan(signals)
        extents = [scales.measure(signal) for signal in signals]
        padded = [self._padding(number) for number in range(len(signals))]
        widest = max(extent.bits for extent in extents)
        if widest > 24 or len(signals) > 9998:
            raise InputError("EDF and BDF hold 9,998 signals of 24 bits at most; export to WFDB")
        bits = 16 if widest <= 16 else 24
        self.suffix, self.item = ("edf", "<i2") if bits == 16 else ("bdf", "<i3")
        if bits == 24:
            self.changes.append("the samples need more than EDF's 16 bits, so the file is BDF")
        self.scales = [scales.fit_scale(s, e, bits) for s, e in zip(signals, extents, strict=True)]
        for signal, extent, scale in zip(signals, extents, self.scales, strict=True):
            self._report(signal, extent, scale)
        if any(padded):
            self.changes.append(
                f"up to {max(padded)} samples a signal fill whole records with a held value"
            )
        if recording.comments:
            self.changes.append("EDF has no place for the comments")
        if any(note.channel or note.subtype or note.number for note in events):
            self.changes.append("annotations keep their time, label and text only")
        self.start, self.origin = self._start()
        tals = [self._tal(note) for note in events]
        each = -(-len(tals) // self.timeline.records) or 1
        self.tals_by_record = [b"".join(tals[at : at + each]) for at in range(0, len(tals), each)]
        last = self.timeline.stretches[-1].stop * self.timeline.duration + 1
        longest = max(map(len, self.tals_by_record), default=0)
        longest += len(str(int(last))) + _TIME_PLACES + 5
        self.tal_items = -(-longest // (bits // 8))
        self.header = self._header()

    def _start(self) -> tuple[dt.datetime, Fraction]:
        """Return the header's start, to the second, and the recording's start counted from it.

        The first record must lie in that second. An undated start is in 1985, as EDF+ asks.
        """
        start = self.recording.start_time
        if start is not None and start.utcoffset():
            self.changes.append("EDF holds no time zone, so the start is written as local time")
        dated = isinstance(start, dt.datetime)
        if not isinstance(start, dt.datetime):
            start = dt.datetime.combine(dt.date(_YEARS[0], 1, 1), start or dt.time())
        origin = Fraction(start.microsecond, 10**6)
        gap = self.timeline.stretches[0].start * self.timeline.duration
        if skipped := int(origin + gap):
            self.changes.append(f"the file starts {float(gap):g} s later, at the first sample")
        try:
            later = start + dt.timedelta(seconds=skipped)
        except OverflowError:
            raise InputError("the first sample lies after the year 9999; export a window") from None
        if dated and later.year not in _YEARS:
            self.changes.append(
                f"EDF's start date holds the years {_YEARS[0]} to {_YEARS[-1]}, so it has 'yy' and "
                f"only the recording field has {later.year}; some readers refuse that"
            )
        return later if dated else dt.datetime.combine(start.date(), later.time()), origin - skipped

    def _padding(self, number: int) -> int:
        signal, count = self.signals[number], self.timeline.counts[number]
        if count / self.timeline.duration != signal.rate:
            self.changes.append(
                f"{signal.fs:.10g} Hz becomes {float(count / self.timeline.duration):.10g} Hz"
            )
        if any(segment.lag for segment in signal.segments):
            self.changes.append("what starts between two samples is moved to the earlier")
        return self.timeline.records * count - signal.stored

    def _report(self, signal: Signal, extent: scales.Extent, scale: Scale) -> None:
        if scale.error > scales.SAME_COUNTS:
            moved = scale.error / abs(signal.gain)
            self.changes.append(
                f"rounding its calibration moves {signal.name} by up to {moved:.2g} {signal.unit}"
            )
        if extent.invalid:
            self.changes.append(
                f"EDF has no invalid samples, so {extent.invalid} of {signal.name} are written as "
                "its digital minimum"
            )

    def _ascii(self, text: str, width: int) -> str:
        plain = unicodedata.normalize("NFKD", re.sub("[µμ]", "u", text))
        plain = re.sub(r"[^ -~]", "?", "".join(c for c in plain if not unicodedata.combining(c)))
        plain = plain.strip()[:width]
        if plain.lower() in ("edf annotations", "bdf annotations"):
            plain = plain.replace(" ", "_")
        if plain != re.sub("[µμ]", "u", text):
            self.changes.append(f"{text!r} is written as {plain!r}")
        return plain

    def _tal(self, note: Annotation) -> bytes:
        text = " ".join(filter(None, (note.label, note.text.strip("\0"))))
        if (plain := re.sub(r"[\x00\x14\x15]", " ", text)) != text:
            self.changes.append("control characters in annotations become blanks")
        duration = f"\x15{_seconds(abs(note.duration))[1:]}" if note.duration is not None else ""
        entry = f"{_seconds(note.time + self.origin)}{duration}\x14{plain or '?'}\x14\0"
        return entry.encode(errors="replace")

    def _slot(self, signal: Signal, scale: Scale, count: int) -> Slot:
        # EDF+ marks an uncalibrated signal by an empty physical dimension.
        unit = self._ascii(signal.unit, 8) if signal.calibrated else ""
        limits = scale.physical_min, scale.physical_max, str(scale.low), str(scale.high)
        return Slot(self._ascii(signal.name, 16), "", unit, *limits, "", str(count), "")

    def _header(self) -> bytes:
        timeline, start, kind = self.timeline, self.start, self.suffix.upper()
        dated = isinstance(self.recording.start_time, dt.datetime)
        day = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year:04}" if dated else "X"
        about = f"Startdate {day} X X X"
        note = history_notice(self.recording.history, 79 - len(about)).decode()
        limit = 1 << (15 if self.item == "<i2" else 23)
        year = f"{start.year % 100:02}" if start.year in _YEARS else "yy"
        slots = [
            self._slot(*row) for row in zip(self.signals, self.scales, timeline.counts, strict=True)
        ]
        ends = ("-1", "1", str(-limit), str(limit - 1))
        slots.append(Slot(f"{kind} Annotations", "", "", *ends, "", str(self.tal_items), ""))
        fixed = (
            ("0" if kind == "EDF" else "\xffBIOSEMI", 8),
            ("X X X X", 80),
            (f"{about} {note}", 80),
            (f"{start.day:02}.{start.month:02}.{year}", 8),
            (f"{start:%H.%M.%S}", 8),
            (str(FIXED_BYTES * (len(slots) + 1)), 8),
            (f"{kind}+{'D' if len(timeline.stretches) > 1 else 'C'}", 44),
            (str(timeline.records), 8),
            (field_of(timeline.duration), 8),
            (str(len(slots)), 4),
        )
        columns = zip(zip(*slots, strict=True), SLOT_WIDTHS, strict=True)
        fields = [*fixed, *((text, width) for column, width in columns for text in column)]
        return "".join(text.ljust(width)[:width] for text, width in fields).encode("latin-1")

    def pieces(self) -> Iterator[bytes]:
        yield self.header
        timeline = self.timeline
        layout = Records(self.item, (*timeline.counts, self.tal_items), 0)
        step, size = max(PIECE_BYTES // layout.record_bytes, 1), layout.dtype.itemsize
        numbers, tals = chain.from_iterable(timeline.stretches), iter(self.tals_by_record)
        indices = [SegmentIndex(signal) for signal in self.signals]
        while records := list(islice(numbers, step)):
            rows, columns = np.array(records, np.int64)[:, None], []
            for number, count in enumerate(timeline.counts):
                positions = (rows * count + np.arange(count)).reshape(-1)
                columns.append(layout.to_items(self._filled(number, indices[number], positions)))
            annotations = b"".join(
                (stamp + next(tals, b"")).ljust(self.tal_items * size, b"\0")
                for stamp in _stamps(records, timeline.duration, self.origin)
            )
            columns.append(np.frombuffer(annotations, layout.dtype))
            yield np.hstack([c.view(np.uint8).reshape(len(records), -1) for c in columns]).tobytes()

    def _filled(self, number: int, index: SegmentIndex, positions: Indices) -> Samples:
        """Return a signal's samples as they are written. In a gap, the last one is held."""
        signal, scale = self.signals[number], self.scales[number]
        samples = index.find(positions).samples
        missing = samples == signal.segments[0].invalid
        return np.where(missing, scale.low, samples - np.int64(scale.shift)).astype(np.int32)


def _ticks(ticks: int) -> str:
    whole, part = divmod(abs(ticks), 10**_TIME_PLACES)
    return f"{'-' if ticks < 0 else '+'}{whole}.{part:0{_TIME_PLACES}}".rstrip("0").rstrip(".")


def _seconds(time: Fraction) -> str:
    return _ticks(round(time * 10**_TIME_PLACES))


def _stamps(records: Iterable[int], duration: Fraction, origin: Fraction) -> Iterator[bytes]:
    first, step = int(origin * 10**_TIME_PLACES), int(duration * 10**_TIME_PLACES)
    return (f"{_ticks(first + record * step)}\x14\x14\0".encode() for record in records)
