"""Write any recording as WFDB records, one for each group of signals."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from ecgcodec.errors import warn
from ecgcodec.recording import Annotation, Recording, Signal
from ecgcodec_builtin.formats.wfdb import annotations as mit
from ecgcodec_builtin.formats.wfdb.header import DEFAULT_GAIN
from ecgcodec_builtin.formats.wfdb.packing import PACKINGS, pack
from ecgcodec_builtin.formats.wfdb.rebuild import history_lines, interleave, signed_checksum
from ecgcodec_builtin.formats.wfdb.scaling import Scaled, scale

Files = Iterator[tuple[str, Iterable[bytes]]]

_SAMPLES_PER_CHUNK = 1 << 20
_MAX_PER_FRAME = 1 << 14
_RATE_WITHOUT_SIGNALS = Fraction(1000)


def export_records(recording: Recording, name: str) -> Files:
    stem = _word(name)
    records = [part for group in recording.groups.values() for part in _framed(group)] or [()]
    if len(records) > 1:
        warn(f"one WFDB record cannot hold these signals, so {len(records)} records are written")
    for number, signals in enumerate(records):
        record = f"{stem}_{number + 1}" if number else stem
        yield from _record(recording, signals, record)
    rates = [signal.rate for signal in records[0]] or [_RATE_WITHOUT_SIGNALS]
    yield from _annotation_files(recording.annotations, stem, _frame_rate(rates), max(rates))


def _word(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)


def _frame_rate(rates: Sequence[Fraction]) -> Fraction:
    numerator = math.gcd(*(rate.numerator for rate in rates))
    return Fraction(numerator, math.lcm(*(rate.denominator for rate in rates)))


def _framed(signals: Sequence[Signal]) -> list[Sequence[Signal]]:
    """Split signals by rate only where their common frame would be absurdly long."""
    rates = list(dict.fromkeys(signal.rate for signal in signals))
    if max(rates) / _frame_rate(rates) <= _MAX_PER_FRAME:
        return [signals]
    return [[signal for signal in signals if signal.rate == rate] for rate in rates]


def _decimal(value: float | Fraction) -> str:
    return np.format_float_positional(float(value), trim="-")


def _record(recording: Recording, signals: Sequence[Signal], name: str) -> Files:
    rate = _frame_rate([signal.rate for signal in signals] or [_RATE_WITHOUT_SIGNALS])
    per_frame = [int(signal.rate / rate) for signal in signals]
    frames = max((math.ceil(s.length * rate / s.rate) for s in signals), default=0)
    if any(s.length != frames * count for s, count in zip(signals, per_frame, strict=True)):
        warn("WFDB signals have one length, so the shorter ones end in invalid samples")
    if any(segment.lag for signal in signals for segment in signal.segments):
        warn("a gap is no whole number of samples long; WFDB moves what follows by under a sample")
    scaled = [scale(signal) for signal in signals]
    largest = max((signal.largest for signal in scaled), default=0)
    storage = next(storage for storage in (16, 24, 32) if largest <= PACKINGS[storage].high)
    sums, firsts = [0] * len(signals), [0] * len(signals)

    def data() -> Iterator[bytes]:
        step = _SAMPLES_PER_CHUNK // sum(per_frame) + 1
        for start in range(0, frames, step):
            stop, rows = min(start + step, frames), []
            for number, (signal, count) in enumerate(zip(scaled, per_frame, strict=True)):
                rows.append(signal.read(start * count, stop * count, PACKINGS[storage].low))
                sums[number] += int(rows[-1].sum(dtype=np.int64))
                firsts[number] = firsts[number] if start else int(rows[-1][0])
            yield pack(storage, interleave(rows, per_frame))

    if signals:
        yield f"{name}.dat", data()
    lines = [f"{name} {len(signals)} {_decimal(rate)} {frames}{_start(recording.start_time)}"]
    for signal, count, first, total in zip(scaled, per_frame, firsts, sums, strict=True):
        layout = f"{storage}x{count}" if count > 1 else str(storage)
        bits = min(max(signal.signal.bits, signal.largest.bit_length()), storage)
        fields = _calibration(signal), bits, 0, first, signed_checksum(total), 0
        label = " ".join(signal.signal.name.split())
        lines.append(f"{name}.dat {layout} {' '.join(map(str, fields))} {label}".rstrip())
    lines += [f"# {line}" for comment in recording.comments for line in comment.splitlines()]
    lines += history_lines(recording.history)
    yield f"{name}.hea", ["".join(f"{line}\n" for line in lines).encode("utf-8", "replace")]


def _start(start: dt.datetime | dt.time | None) -> str:
    if start is None:
        return ""
    if start.utcoffset():
        warn("WFDB holds no time zone, so the start time is written as local time")
    text = f" {start:%H:%M:%S}" + (f".{start:%f}".rstrip("0") if start.microsecond else "")
    return text + (f" {start:%d/%m}/{start.year:04}" if isinstance(start, dt.datetime) else "")


def _calibration(scaled: Scaled) -> str:
    signal = scaled.signal
    spelled = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", signal.unit)
    unit = re.sub(r"[^A-Za-z0-9_^?%/-]", "_", spelled.replace("\N{DEGREE SIGN}", "deg")) or "NU"
    if spelled and unit != spelled:
        warn(f"WFDB cannot spell the unit {signal.unit!r} of {signal.name}; it becomes {unit!r}")
    assumed = not signal.calibrated and scaled.gain == DEFAULT_GAIN
    return f"{0 if assumed else _decimal(scaled.gain)}({scaled.baseline})/{unit}"


def _annotation_files(
    annotations: Sequence[Annotation], stem: str, frame_rate: Fraction, finest: Fraction
) -> Files:
    by_suffix: dict[str, list[Annotation]] = {}
    for annotation in annotations:
        suffix = _word(annotation.annotator) or "atr"
        by_suffix.setdefault(suffix + "_" * (suffix in ("hea", "dat")), []).append(annotation)
    for suffix, members in by_suffix.items():
        on_frames = all((member.time * frame_rate).denominator == 1 for member in members)
        rate = frame_rate if on_frames else Fraction(_decimal(finest))
        entries = sorted((_raw(member, rate) for member in members), key=lambda entry: entry.tick)
        if rate != frame_rate:
            entries.insert(
                0, mit.RawAnnotation(0, mit.NOTE, text=(mit.RESOLUTION + _decimal(rate)).encode())
            )
        if any(abs(member.time * rate - member.sample(rate)) > 1e-6 for member in members):
            warn("WFDB annotations lie on samples, so some times are rounded to the nearest")
        if any(member.duration for member in members):
            warn("WFDB annotations have no duration, so it is added to their text")
        yield f"{stem}.{suffix}", [mit.pack_annotations(entries)]


def _raw(annotation: Annotation, rate: Fraction) -> mit.RawAnnotation:
    known = annotation.label in mit.CODES
    words = ["" if known else annotation.label, annotation.text]
    if annotation.duration:
        words.append(f"(duration {_decimal(annotation.duration)} s)")
    text, tick = " ".join(filter(None, words)).encode("utf-8", "replace"), annotation.sample(rate)
    if not tick and text.startswith(b"## "):
        text = b" " + text  # Readers would take it for a definition, and wfdb never returns.
    if len(text) > mit.MAX_TEXT_BYTES:
        warn(f"WFDB annotations hold {mit.MAX_TEXT_BYTES} bytes of text, so a longer one is cut")
    fields = annotation.channel, annotation.number, annotation.subtype
    if not (0 <= fields[0] < 256 and all(-128 <= value < 128 for value in fields[1:])):
        warn("WFDB annotations hold one byte of channel, number and subtype; larger ones wrap")
    code = mit.CODES[annotation.label] if known else mit.NOTE
    return mit.RawAnnotation(tick, code, *fields, text[: mit.MAX_TEXT_BYTES])
