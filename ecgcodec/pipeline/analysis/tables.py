"""The table of beats as rows of plain values, and as a WFDB annotation file."""

import math
import struct
from collections.abc import Iterator
from typing import Any

from ecgcodec.pipeline.analysis.measurement import MARKS, Beats

# The annotation codes of the WFDB library's ecgcodes.h.
_CODES = {symbol: code for code, symbol in enumerate("NLRaVFJASEj/Q", 1)}
_CODES |= {"p": 24, "B": 25, "t": 27, "?": 30, "e": 34, "n": 35, "f": 38, "(": 39, ")": 40, "r": 41}
_NOTE, _SKIP, _NUMBER, _TEXT = 22, 59, 60, 63
_LONGEST_STEP, _LONGEST_SKIP = 1023, 2**31 - 1


def shifted(beats: Beats, frames: int, fs: float) -> Beats:
    """Return the beats of a window, counted from `frames` before its start."""
    beats = beats.copy()
    for name in ("sample", *MARKS):
        beats[name][beats[name] >= 0] += frames
    beats["time_s"] = beats["sample"] / fs
    return beats


def plain_rows(beats: Beats) -> Iterator[dict[str, Any]]:
    """Yield each beat as a dict, with None for what is absent."""
    for beat in beats:
        row = dict(zip(beats.dtype.names or (), beat.item(), strict=True))
        for name, value in row.items():
            if isinstance(value, float):
                row[name] = round(value, 6) if math.isfinite(value) else None
            elif name in MARKS and value < 0:
                row[name] = None
        yield row


def annotation_file(beats: Beats, fs: float) -> bytes:
    """Return a file in MIT format, in the style of the QT Database: ( p ) ( N ) ( t ).

    An onset or end has the number 0, 1 or 2 for P, QRS or T. An unknown label becomes Q.
    """
    notes: list[tuple[int, int, int, int]] = []
    for beat in beats:
        notes.append((int(beat["sample"]), len(notes), _CODES.get(beat["label"], _CODES["Q"]), 0))
        for mark, (name, symbol) in enumerate(zip(MARKS, "(p)( )(t)", strict=True)):
            if beat[name] >= 0 and symbol != " ":
                wave = mark // 3 if symbol in "()" else 0
                notes.append((int(beat[name]), len(notes), _CODES[symbol], wave))
    rate = f"## time resolution: {fs:.12g}".encode()
    data = bytearray(_word(_NOTE, 0) + _word(_TEXT, len(rate)) + rate + bytes(len(rate) % 2))
    time = number = 0
    for frame, _, code, wave in sorted(notes):
        while frame - time > _LONGEST_STEP:
            skip = min(frame - time, _LONGEST_SKIP)
            data += _word(_SKIP, 0) + struct.pack("<HH", skip >> 16, skip & 0xFFFF)
            time += skip
        data += _word(code, frame - time)
        if wave != number:
            data += _word(_NUMBER, wave)
        time, number = frame, wave
    return bytes(data + _word(0, 0))


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value)
