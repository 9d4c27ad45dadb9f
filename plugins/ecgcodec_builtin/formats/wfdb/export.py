"""Write any recording as WFDB records, one for each group of signals."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from ecgcodec.errors import warn
from ecgcodec.recording import Recording, Signal
from ecgcodec_builtin.formats.shared import gaps
from ecgcodec_builtin.formats.shared.fields import unique_name
from ecgcodec_builtin.formats.wfdb.export_annotations import annotation_files
from ecgcodec_builtin.formats.wfdb.header import DEFAULT_GAIN, NULL_NAME, decimal, plain_name
from ecgcodec_builtin.formats.wfdb.packing import PACKINGS, pack
from ecgcodec_builtin.formats.wfdb.rebuild import history_lines, interleave, signed_checksum
from ecgcodec_builtin.formats.wfdb.scaling import Scaled, scale

Files = Iterator[tuple[str, Iterable[bytes]]]

_SAMPLES_PER_CHUNK = 1 << 18
_MAX_PER_FRAME = 1 << 14
_RATE_WITHOUT_SIGNALS = Fraction(1000)
# A segment is two files. Of many gaps, those that take less room as invalid samples stay inside.
_MANY_GAPS = 100
_SHORT_GAP_SAMPLES = 4096
# header(5) allows lines of 255 bytes, and the WFDB library segment names of 50.
_COMMENT_BYTES = 250
_SEGMENT_STEM_BYTES = 40


def export_records(recording: Recording, name: str) -> Files:
    stem = plain_name(name)
    groups = [recording.group(group) for group in recording.groups] or [recording]
    # A window of a rhythm strip mostly lies beyond the end of its median beats.
    groups[1:] = [group for group in groups[1:] if group.duration]
    records = [(group, part) for group in groups for part in _framed(group.signals)]
    if len(records) > 1:
        warn(f"one WFDB record cannot hold these signals, so {len(records)} records are written")
    for number, (group, signals) in enumerate(records):
        record = _Record(signals, f"{stem}_{number + 1}" if number else stem)
        yield from record.files(group)
        if not number or group is not records[number - 1][0]:
            finest = max((signal.rate for signal in signals), default=record.rate)
            yield from annotation_files(group.annotations, record.name, record.rate, finest)


def frame_rate(rates: Sequence[Fraction]) -> Fraction:
    numerator = math.gcd(*(rate.numerator for rate in rates))
    return Fraction(numerator, math.lcm(*(rate.denominator for rate in rates)))


def _framed(signals: Sequence[Signal]) -> list[Sequence[Signal]]:
    """Split signals by rate only where their common frame would be absurdly long."""
    rates = list(dict.fromkeys(signal.rate for signal in signals))
    if not rates or max(rates) / frame_rate(rates) <= _MAX_PER_FRAME:
        return [signals]
    return [[signal for signal in signals if signal.rate == rate] for rate in rates]


class _Record:
    """Signals with one frame rate. Where all have a gap, the record has a null segment."""

    def __init__(self, signals: Sequence[Signal], name: str) -> None:
        self.name = name
        self.rate = frame_rate([signal.rate for signal in signals] or [_RATE_WITHOUT_SIGNALS])
        self._per_frame = [int(signal.rate / self.rate) for signal in signals]
        self._frames = max((math.ceil(s.length * self.rate / s.rate) for s in signals), default=0)
        width, spans = sum(self._per_frame), gaps.filled_spans(signals, self._per_frame)
        gaps.refuse_padding(signals, width * sum(map(len, spans)), "WFDB")
        self._spans = (
            _joined(spans, _SHORT_GAP_SAMPLES // width) if len(spans) > _MANY_GAPS else spans
        )
        self._segmented = bool(self._frames) and self._spans != [range(self._frames)]
        if any(s.length * self.rate != self._frames * s.rate for s in signals):
            warn("WFDB signals have one length, so the shorter ones end in invalid samples")
        if any(segment.lag for signal in signals for segment in signal.segments):
            warn("WFDB counts whole samples, so what starts between two is moved to the earlier")
        self._scaled = [scale(signal) for signal in signals]
        self._calibrations = [_calibration(scaled) for scaled in self._scaled]
        self._labels = _labels(signals, distinct=self._segmented)
        largest = max((scaled.largest for scaled in self._scaled), default=0)
        self._storage = next(form for form in (16, 24, 32) if largest <= PACKINGS[form].high)

    def files(self, recording: Recording) -> Files:
        """Yield signal files and headers, with the start and the comments of `recording`."""
        start = _start(recording.start_time)
        notes = [*_comment_lines(recording.comments), *history_lines(recording.history)]
        if not self._segmented:
            yield from self._segment(self.name, range(self._frames), start, notes)
            return
        stem, position = self.name[-_SEGMENT_STEM_BYTES:], 0
        layout, zeros = f"{stem}_layout", [0] * len(self._scaled)
        described = self._signal_lines(NULL_NAME, 0, zeros, zeros)
        yield _header(layout, [self._record_line(layout, 0), *described])
        lines = [f"{layout} 0"]
        for number, span in enumerate(self._spans, 1):
            segment = f"{stem}_{number:04}"
            yield from self._segment(segment, span)
            lines += [f"{NULL_NAME} {span.start - position}"] * (span.start > position)
            lines.append(f"{segment} {len(span)}")
            position = span.stop
        lines += [f"{NULL_NAME} {self._frames - position}"] * (self._frames > position)
        first = self._record_line(f"{self.name}/{len(lines)}", self._frames) + start
        yield _header(self.name, [first, *lines, *notes])

    def _segment(
        self, name: str, frames: range, start: str = "", notes: Sequence[str] = ()
    ) -> Files:
        sums, firsts = [0] * len(self._scaled), [0] * len(self._scaled)

        def data() -> Iterator[bytes]:
            step, invalid = (
                _SAMPLES_PER_CHUNK // sum(self._per_frame) + 1,
                PACKINGS[self._storage].low,
            )
            for first in frames[::step]:
                last, rows = min(first + step, frames.stop), []
                for number, count in enumerate(self._per_frame):
                    rows.append(self._scaled[number].read(first * count, last * count, invalid))
                    sums[number] += int(rows[-1].sum(dtype=np.int64))
                    if first == frames.start:
                        firsts[number] = int(rows[-1][0])
                yield pack(self._storage, interleave(rows, self._per_frame))

        if self._scaled:
            yield f"{name}.dat", data()
        lines = self._signal_lines(f"{name}.dat", self._storage, firsts, sums)
        yield _header(name, [self._record_line(name, len(frames)) + start, *lines, *notes])

    def _record_line(self, name: str, frames: int) -> str:
        return f"{name} {len(self._scaled)} {decimal(self.rate)} {frames}"

    def _signal_lines(
        self, file: str, storage: int, firsts: Sequence[int], sums: Sequence[int]
    ) -> Iterator[str]:
        for number, (scaled, count) in enumerate(zip(self._scaled, self._per_frame, strict=True)):
            layout = f"{storage}x{count}" if count > 1 else str(storage)
            bits = min(max(scaled.signal.bits, scaled.largest.bit_length()), self._storage)
            numbers = f"{bits} 0 {firsts[number]} {signed_checksum(sums[number])} 0"
            line = f"{file} {layout} {self._calibrations[number]} {numbers} {self._labels[number]}"
            yield line.rstrip()


def _joined(spans: Sequence[range], longest_gap: int) -> list[range]:
    joined = [spans[0]]
    for span in spans[1:]:
        near = span.start - joined[-1].stop <= longest_gap
        joined.append(range(joined.pop().start, span.stop) if near else span)
    return joined


def _header(name: str, lines: Iterable[str]) -> tuple[str, list[bytes]]:
    return f"{name}.hea", ["".join(f"{line}\n" for line in lines).encode("utf-8", "replace")]


def _labels(signals: Sequence[Signal], distinct: bool) -> list[str]:
    """Return the signals' descriptions. Readers match the signals of segments by them."""
    labels: list[str] = []
    for number, signal in enumerate(signals):
        labels.append(" ".join(signal.name.split()))
        if distinct and (not labels[-1] or labels[-1] in labels[:-1]):
            labels[-1] = unique_name(labels[-1] or f"signal {number}", labels[:-1])
            warn(f"WFDB segments need distinct names, so {signal.name!r} becomes {labels[-1]!r}")
    return labels


def _comment_lines(comments: Sequence[str]) -> Iterator[str]:
    for line in (line for comment in comments for line in comment.splitlines()):
        rest = line.encode("utf-8", "replace")
        while len(rest) > _COMMENT_BYTES:
            warn("WFDB header lines hold 255 bytes, so a longer comment becomes several")
            head = rest[:_COMMENT_BYTES].decode(errors="ignore")
            head = head.rpartition(" ")[0] or head
            yield f"# {head}"
            rest = rest[len(head.encode()) :].lstrip()
        yield f"# {rest.decode()}"


def _start(start: dt.datetime | dt.time | None) -> str:
    if start is None:
        return ""
    if start.utcoffset():
        warn("WFDB holds no time zone, so the start time is written as local time")
    text = f" {start:%H:%M:%S}" + (f".{start:%f}".rstrip("0") if start.microsecond else "")
    if isinstance(start, dt.datetime):
        return f"{text} {start:%d/%m}/{start.year:04}"
    # No time means midnight, and the WFDB library refuses a time of 0 ms without a date.
    return "" if start.replace(tzinfo=None) < dt.time(microsecond=1000) else text


def _calibration(scaled: Scaled) -> str:
    signal = scaled.signal
    spelled = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", signal.unit)
    unit = re.sub(r"[^A-Za-z0-9_^?%/-]", "_", spelled.replace("\N{DEGREE SIGN}", "deg")) or "NU"
    if spelled and unit != spelled:
        warn(f"WFDB cannot spell the unit {signal.unit!r} of {signal.name}; it becomes {unit!r}")
    # Gain 0 means uncalibrated. A signal without a unit claims none, and keeps its values.
    if signal.calibrated or (not signal.unit and scaled.gain != DEFAULT_GAIN):
        return f"{decimal(scaled.gain)}({scaled.baseline})/{unit}"
    if scaled.gain != DEFAULT_GAIN:
        warn(f"{signal.name} is uncalibrated, so WFDB holds its integers without its nominal gain")
    return f"0({scaled.baseline})/{unit}"
