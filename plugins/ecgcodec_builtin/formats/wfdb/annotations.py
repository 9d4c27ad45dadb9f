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
_LONGEST_STEP = 1023
MOST_TEXT_BYTES = 255
_MOST_BYTES = 1 << 28

RESOLUTION = "## time resolution: "
_DEFINITIONS = ("## annotation type definitions", "## end of definitions")


@dataclass(slots=True)
class Mark:
    """An annotation as it is stored, with its time in ticks."""

    tick: int
    code: int
    channel: int = 0
    number: int = 0
    subtype: int = 0
    text: bytes = b""


def _signed(value: int) -> int:
    return (value + 128) % 256 - 128


def parse_marks(blob: Blob) -> list[Mark] | None:
    """Return a file's marks, or None unless it parses as annotations right to its end."""
    if blob.size % 2 or not 0 < blob.size <= _MOST_BYTES or blob.read(blob.size - 2) != b"\0\0":
        return None
    data = blob.read()
    words: list[int] = np.frombuffer(data, "<u2").tolist()
    marks: list[Mark] = []
    tick = channel = number = at = 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code <= _LAST_CODE:
            tick += value
            marks.append(Mark(tick, code, channel, number))
        elif code == _SKIP and at + 2 < len(words):
            tick += ((words[at] << 16 | words[at + 1]) + 2**31) % 2**32 - 2**31
            at += 2
        elif code <= _SKIP or not marks:
            return None
        elif code == _NUM:
            marks[-1].number = number = _signed(value)
        elif code == _SUB:
            marks[-1].subtype = _signed(value)
        elif code == _CHAN:
            marks[-1].channel = channel = value % 256
        else:
            marks[-1].text = data[2 * at : 2 * at + value % 256]
            at += (value % 256 + 1) // 2
    padded_only = at < len(words) and not any(words[at:])
    return marks if padded_only and (marks or len(words) == 1) else None


def to_annotations(marks: Iterable[Mark], rate: Fraction, annotator: str) -> list[Annotation]:
    """Notes at time 0 can set the ticks a second, in place of `rate`, and define labels."""
    labels, defining, annotations = dict(_LABELS), False, []
    for mark in marks:
        text = text_of(mark.text.rstrip(b"\0"))
        if mark.code == NOTE and not mark.tick:
            ticks = re.fullmatch(rf"{RESOLUTION}(\d{{1,12}}\.?\d{{0,20}})\s*", text, re.ASCII)
            if ticks and Fraction(ticks[1]):
                rate = Fraction(ticks[1])
                continue
            if defining or text in _DEFINITIONS:
                defining = text != _DEFINITIONS[1]
                if definition := re.match(r"(\d\d?) (\S+)", text, re.ASCII):
                    labels[int(definition[1])] = definition[2]
                continue
        if mark.code:
            label = labels.get(mark.code) or f"[{mark.code}]"
            time = Fraction(mark.tick * rate.denominator, rate.numerator)
            details = annotator, mark.channel, mark.subtype, mark.number
            annotations.append(Annotation(time, label, text, None, *details))
    return annotations


def pack_marks(marks: Iterable[Mark]) -> bytes:
    """Return an annotation file."""
    data = bytearray()

    def put(code: int, value: int) -> None:
        data.extend(struct.pack("<H", code << 10 | value))

    tick = channel = number = 0
    for mark in marks:
        while not 0 <= mark.tick - tick <= _LONGEST_STEP:
            jump = min(max(mark.tick - tick, -(2**31)), 2**31 - 1)
            put(_SKIP, 0)
            data.extend(struct.pack("<HH", *divmod(jump % 2**32, 65536)))
            tick += jump
        put(mark.code, mark.tick - tick)
        changes = (
            (_SUB, mark.subtype, 0),
            (_CHAN, mark.channel, channel),
            (_NUM, mark.number, number),
        )
        for code, value, before in changes:
            if value != before:
                put(code, value % 256)
        if mark.text:
            put(_AUX, len(mark.text))
            data.extend(mark.text + bytes(len(mark.text) % 2))
        tick, channel, number = mark.tick, mark.channel, mark.number
    return bytes(data) + b"\0\0"
