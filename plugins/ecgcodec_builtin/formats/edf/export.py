"""Write any recording as EDF+, or as BDF+ where its samples need more than 16 bits."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import count as count_up

import numpy as np

from ecgcodec.errors import InputError, warn
from ecgcodec.recording import Annotation, Recording, Samples, Signal, read_stored
from ecgcodec_builtin.formats.edf import scales
from ecgcodec_builtin.formats.edf.header import FIXED_BYTES, MONTHS, SLOT_WIDTHS, Slot
from ecgcodec_builtin.formats.edf.scales import Scale, field_of
from ecgcodec_builtin.formats.edf.timeline import Timeline, plan
from ecgcodec_builtin.formats.shared import tables
from ecgcodec_builtin.formats.shared.fields import history_note
from ecgcodec_builtin.formats.shared.records import PIECE_BYTES, Records

# Readers such as EDFlib count time in units of 100 ns.
_TIME_PLACES = 7


def export(recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
    for stem, signals in tables.split(recording, name, by_rate=False):
        # Annotations are on the first group's clock.
        events = recording.annotations if stem == name else ()
        file = _File(recording, signals, events)
        if file.changes:
            warn(f"{stem}.{file.suffix}: {'; '.join(dict.fromkeys(file.changes))}")
        yield f"{stem}.{file.suffix}", file.pieces()


class _File:
    """One file to write. `changes` says what it cannot hold as it is."""

    def __init__(
        self, recording: Recording, signals: Sequence[Signal], events: Sequence[Annotation]
    ) -> None:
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
        self.start, self.origin = _start(recording.start_time)
        self.tals = [self._tal(note) for note in events]
        self.tals_per_record = -(-len(self.tals) // self.timeline.records)
        shares = range(0, len(self.tals), self.tals_per_record or 1)
        longest = max(
            (sum(map(len, self.tals[at : at + self.tals_per_record])) for at in shares), default=0
        )
        last = self.timeline.stretches[-1].stop * self.timeline.duration + 1
        longest += len(str(int(last))) + _TIME_PLACES + 5
        self.tal_items = -(-longest // (bits // 8))
        self.header = self._header()

    def _padding(self, number: int) -> int:
        signal, count = self.signals[number], self.timeline.counts[number]
        if count / self.timeline.duration != signal.rate:
            self.changes.append(
                f"{signal.fs:.10g} Hz becomes {float(count / self.timeline.duration):.10g} Hz"
            )
        if any(segment.lag for segment in signal.segments):
            self.changes.append("gaps are rounded down to whole samples")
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

    def _header(self) -> bytes:
        timeline, start, kind = self.timeline, self.start, self.suffix.upper()
        dated = isinstance(self.recording.start_time, dt.datetime)
        day = f"{start.day:02}-{MONTHS[start.month - 1]}-{start.year:04}" if dated else "X"
        about = f"Startdate {day} X X X"
        note = history_note(self.recording.history, 79 - len(about)).decode()
        limit = 1 << (15 if self.item == "<i2" else 23)
        slots = [
            Slot(
                *(self._ascii(signal.name, 16), "", self._ascii(signal.unit, 8)),
                *(
                    scale.physical_min,
                    scale.physical_max,
                    str(scale.low),
                    str(scale.high),
                    "",
                    str(count),
                    "",
                ),
            )
            for signal, scale, count in zip(self.signals, self.scales, timeline.counts, strict=True)
        ]
        ends = ("-1", "1", str(-limit), str(limit - 1))
        slots.append(Slot(f"{kind} Annotations", "", "", *ends, "", str(self.tal_items), ""))
        fixed = (
            ("0" if kind == "EDF" else "\xffBIOSEMI", 8),
            ("X X X X", 80),
            (f"{about} {note}", 80),
            (f"{start.day:02}.{start.month:02}.{start.year % 100:02}", 8),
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
        shares = (
            b"".join(self.tals[at : at + self.tals_per_record])
            for at in count_up(0, self.tals_per_record)
        )
        for stretch in timeline.stretches:
            for first in stretch[::step]:
                records = range(first, min(first + step, stretch.stop))
                columns = [
                    layout.to_items(_filled(signal, scale, records, count))
                    for signal, scale, count in zip(
                        self.signals, self.scales, timeline.counts, strict=True
                    )
                ]
                lists = b"".join(
                    (stamp + next(shares)).ljust(self.tal_items * size, b"\0")
                    for stamp in _stamps(timeline, records, self.origin)
                )
                columns.append(np.frombuffer(lists, layout.dtype))
                rows = [column.view(np.uint8).reshape(len(records), -1) for column in columns]
                yield np.hstack(rows).tobytes()


def _start(start: dt.datetime | dt.time | None) -> tuple[dt.datetime, Fraction]:
    """Return the start to the second, in 1985 if undated as the standard asks, and the rest."""
    if not isinstance(start, dt.datetime):
        start = dt.datetime.combine(dt.date(1985, 1, 1), start or dt.time())
    return start, Fraction(start.microsecond, 10**6)


def _ticks(ticks: int) -> str:
    whole, part = divmod(abs(ticks), 10**_TIME_PLACES)
    return f"{'-' if ticks < 0 else '+'}{whole}.{part:0{_TIME_PLACES}}".rstrip("0").rstrip(".")


def _seconds(time: Fraction) -> str:
    return _ticks(round(time * 10**_TIME_PLACES))


def _stamps(timeline: Timeline, records: range, origin: Fraction) -> Iterator[bytes]:
    first, step = int(origin * 10**_TIME_PLACES), int(timeline.duration * 10**_TIME_PLACES)
    return (f"{_ticks(first + record * step)}\x14\x14\0".encode() for record in records)


def _filled(signal: Signal, scale: Scale, records: range, count: int) -> Samples:
    """Return the samples of whole records. Where there are none, the last one is held."""
    start, size = records.start * count, len(records) * count
    window = signal.window(start, start + size)
    before = min(max(window.first - signal.first - 1, 0), signal.stored - 1)
    held = read_stored([signal], before, before + 1)[0, 0] if signal.stored else scale.shift
    samples, stored = np.full(size, held, np.int64), read_stored([window], 0, window.stored)[0]
    position = 0
    for segment in window.segments if window.stored else ():
        samples[segment.start : segment.stop] = stored[position : position + segment.length]
        position += segment.length
        samples[segment.stop :] = stored[position - 1]
    missing = samples == signal.segments[0].invalid
    return np.where(missing, scale.low, samples - scale.shift).astype(np.int32)
