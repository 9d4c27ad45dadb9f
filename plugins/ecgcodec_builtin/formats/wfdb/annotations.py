"""Annotation files, in the MIT and AHA formats of annot(5)."""

import re
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ecgcodec.errors import warn
from ecgcodec.recording import Annotation, Blob
from ecgcodec_builtin.formats.wfdb.header import text_of

# A code's mnemonic is at its position. Spaces stand for codes that have none.
_MNEMONICS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_LABELS = {code: label for code, label in enumerate(_MNEMONICS) if label != " "}
_LAST_CODE = 49
CODES = {f"[{code}]": code for code in range(1, _LAST_CODE + 1)}
CODES |= {label: code for code, label in _LABELS.items()}
USER_CODES = range(len(_MNEMONICS), _LAST_CODE + 1)
NOTE = CODES['"']
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
_MAX_INTERVAL = 1023
MAX_TEXT_BYTES = 255
_MAX_BYTES = 1 << 28

# The AHA format's letters, as the WFDB library maps them.
_AHA_CODES = {ord(a): CODES[b] for a, b in zip("EFNOPQRUV[]", 'EFN"/Qr~V[]', strict=True)}
_AHA_ENTRY = struct.Struct("<BBhHHbB6s")
_AHA_PADDING = b"\xff"

_RESOLUTION = "## time resolution: "
_TICKS = re.compile(rf"{_RESOLUTION}\s*(\d{{1,12}}\.?\d{{0,20}}(?:[eE][-+]?\d\d?)?)\s*", re.ASCII)
_BEGIN, _END = "## annotation type definitions", "## end of definitions"
_DEFINITION = re.compile(r"[ \t]*(\d\d?)[ \t]+(\S+)", re.ASCII)


@dataclass(slots=True)
class RawAnnotation:
    """An annotation as it is stored, with its time in ticks."""

    tick: int
    code: int
    channel: int = 0
    number: int = 0
    subtype: int = 0
    text: bytes = b""


def _signed(value: int) -> int:
    return (value + 128) % 256 - 128


def parse_annotations(blob: Blob) -> list[RawAnnotation] | None:
    """Return a file's entries, or None unless it parses as annotations right to its end."""
    if blob.size % 2 or not 0 < blob.size <= _MAX_BYTES:
        return None
    zero, letter = blob.read(0, 2)
    if not zero and letter in _AHA_CODES and (entries := _parse_aha(blob.read())):
        return entries
    return _parse_mit(blob.read()) if blob.read(blob.size - 2) == b"\0\0" else None


def _parse_aha(data: bytes) -> list[RawAnnotation] | None:
    """Entries of 16 bytes: 0, a letter, the time, a serial number from 1, subtype, code, text."""
    entries: list[RawAnnotation] = []
    for fields in _AHA_ENTRY.iter_unpack(data[: len(data) - len(data) % _AHA_ENTRY.size]):
        zero, letter, high, low, serial, subtype, _, text = fields
        if zero or letter not in _AHA_CODES or not (serial or entries):
            break
        subtype = subtype or -(letter == ord("U"))  # "Unreadable" is noise of subtype -1.
        code, text = _AHA_CODES[letter], text.partition(b"\0")[0]
        entries.append(RawAnnotation(high << 16 | low, code, subtype=subtype, text=text))
    rest = data[len(entries) * _AHA_ENTRY.size :]
    return None if rest.strip(_AHA_PADDING) else entries


def _parse_mit(data: bytes) -> list[RawAnnotation] | None:
    """Words of 16 bits: a code of 6 and a value of 10."""
    words: list[int] = np.frombuffer(data, "<u2").tolist()
    entries: list[RawAnnotation] = []
    tick = channel = number = at = 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code <= _LAST_CODE:
            tick += value
            entries.append(RawAnnotation(tick, code, channel, number))
        elif code == _SKIP and at + 2 < len(words):
            tick += ((words[at] << 16 | words[at + 1]) + 2**31) % 2**32 - 2**31
            at += 2
        elif code <= _SKIP or not entries:
            return None
        elif code == _NUM:
            entries[-1].number = number = _signed(value)
        elif code == _SUB:
            entries[-1].subtype = _signed(value)
        elif code == _CHAN:
            entries[-1].channel = channel = value % 256
        else:
            entries[-1].text = data[2 * at : 2 * at + value % 256]
            at += (value % 256 + 1) // 2
    padded_only = at < len(words) and not any(words[at:])
    return entries if padded_only and (entries or len(words) == 1) else None


def to_annotations(
    entries: Sequence[RawAnnotation], rate: Fraction, annotator: str
) -> list[Annotation]:
    """Notes at time 0 can set the ticks a second, in place of `rate`, and define labels.

    As in the WFDB library, a definition among the file's first notes needs no heading.
    """
    labels, annotations = dict(_LABELS), []
    leading, under_heading = True, False
    for entry in entries:
        text = text_of(entry.text.rstrip(b"\0"))
        at_zero = entry.code == NOTE and not entry.tick
        leading = leading and at_zero and not entry.subtype
        if at_zero:
            if (ticks := _TICKS.fullmatch(text)) and Fraction(ticks[1]):
                rate = Fraction(ticks[1])
                continue
            match = _DEFINITION.match(text)
            if under_heading or text in (_BEGIN, _END):
                under_heading = text != _END
                labels |= {int(match[1]): match[2]} if match else {}
                continue
            if leading and match and _defines(int(match[1]), text, entries, annotator):
                labels[int(match[1])] = match[2]
                continue
        if entry.code:
            label = labels.get(entry.code) or f"[{entry.code}]"
            time = Fraction(entry.tick * rate.denominator, rate.numerator)
            details = annotator, entry.channel, entry.subtype, entry.number
            annotations.append(Annotation(time, label, text, None, *details))
    return annotations


def _defines(code: int, text: str, entries: Sequence[RawAnnotation], annotator: str) -> bool:
    """Tell a definition without a heading from a remark such as "3 leads attached"."""
    if code not in _LABELS:
        return 0 < code <= _LAST_CODE
    used = code != NOTE and any(entry.code == code for entry in entries)
    if used and text.split()[1] != _LABELS[code]:
        warn(f"annotator {annotator}: its note {text!r} renames the label {_LABELS[code]}")
    return used


def definitions(ticks_per_second: str, labels: dict[int, str]) -> list[RawAnnotation]:
    """Return the notes that open a file with a time resolution or with labels of its own."""
    texts = [_RESOLUTION + ticks_per_second] if ticks_per_second else []
    if labels:
        # wfdb-python requires a description after each label.
        texts += [_BEGIN, *(f"{code} {label} {label}" for code, label in labels.items()), _END]
    return [RawAnnotation(0, NOTE, text=text.encode()) for text in texts]


def pack_annotations(entries: Iterable[RawAnnotation]) -> bytes:
    """Return an annotation file in the MIT format."""
    data = bytearray()

    def put(code: int, value: int) -> None:
        data.extend(struct.pack("<H", code << 10 | value))

    tick = channel = number = 0
    for entry in entries:
        # Readers take a file that starts with 0 and one of AHA's letters for that format.
        like_aha = (
            not data and not entry.tick % 256 and entry.code * 4 + entry.tick // 256 in _AHA_CODES
        )
        while like_aha or not 0 <= entry.tick - tick <= _MAX_INTERVAL:
            jump = min(max(entry.tick - tick, -(2**31)), 2**31 - 1)
            put(_SKIP, 0)
            data.extend(struct.pack("<HH", *divmod(jump % 2**32, 65536)))
            tick, like_aha = tick + jump, False
        put(entry.code, entry.tick - tick)
        changes = (
            (_SUB, entry.subtype, 0),
            (_CHAN, entry.channel, channel),
            (_NUM, entry.number, number),
        )
        for code, value, before in changes:
            if value != before:
                put(code, value % 256)
        if entry.text:
            put(_AUX, len(entry.text))
            data.extend(entry.text + bytes(len(entry.text) % 2))
        tick, channel, number = entry.tick, entry.channel, entry.number
    return bytes(data) + b"\0\0"
