"""Annotation files in the MIT format of annot(5): 16-bit words of a 6-bit code and a value."""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ecgcodec.recording import Annotation, Blob
from ecgcodec_builtin.formats.wfdb.header import text_of

# A code's mnemonic is at its position. Spaces stand for codes that have none.
_MNEMONICS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_LABELS = {code: label for code, label in enumerate(_MNEMONICS) if label != " "}
_LAST_CODE = 49
CODES = {f"[{code}]": code for code in range(1, _LAST_CODE + 1)}
CODES |= {label: code for code, label in _LABELS.items()}
NOTE = CODES['"']
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
_MAX_INTERVAL = 1023
MAX_TEXT_BYTES = 255
_MAX_BYTES = 1 << 28

RESOLUTION = "## time resolution: "
_DEFINITIONS = ("## annotation type definitions", "## end of definitions")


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
    if blob.size % 2 or not 0 < blob.size <= _MAX_BYTES or blob.read(blob.size - 2) != b"\0\0":
        return None
    data = blob.read()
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
    entries: Iterable[RawAnnotation], rate: Fraction, annotator: str
) -> list[Annotation]:
    """Notes at time 0 can set the ticks a second, in place of `rate`, and define labels."""
    labels, defining, annotations = dict(_LABELS), False, []
    for entry in entries:
        text = text_of(entry.text.rstrip(b"\0"))
        if entry.code == NOTE and not entry.tick:
            ticks = re.fullmatch(rf"{RESOLUTION}(\d{{1,12}}\.?\d{{0,20}})\s*", text, re.ASCII)
            if ticks and Fraction(ticks[1]):
                rate = Fraction(ticks[1])
                continue
            if defining or text in _DEFINITIONS:
                defining = text != _DEFINITIONS[1]
                if definition := re.match(r"(\d\d?) (\S+)", text, re.ASCII):
                    labels[int(definition[1])] = definition[2]
                continue
        if entry.code:
            label = labels.get(entry.code) or f"[{entry.code}]"
            time = Fraction(entry.tick * rate.denominator, rate.numerator)
            details = annotator, entry.channel, entry.subtype, entry.number
            annotations.append(Annotation(time, label, text, None, *details))
    return annotations


def pack_annotations(entries: Iterable[RawAnnotation]) -> bytes:
    """Return an annotation file."""
    data = bytearray()

    def put(code: int, value: int) -> None:
        data.extend(struct.pack("<H", code << 10 | value))

    tick = channel = number = 0
    for entry in entries:
        while not 0 <= entry.tick - tick <= _MAX_INTERVAL:
            jump = min(max(entry.tick - tick, -(2**31)), 2**31 - 1)
            put(_SKIP, 0)
            data.extend(struct.pack("<HH", *divmod(jump % 2**32, 65536)))
            tick += jump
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
