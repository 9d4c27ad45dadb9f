"""Heal Force's handheld monitors, whose section 6 is offset binary with flags.

The Prince 180D also counts pointers from 0, states hertz for an interval, and has CRCs of its own.
"""

import binascii
import struct
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ecgcodec.errors import SourceError
from ecgcodec.recording import Annotation, Signal
from ecgcodec.toolkit.templates.template import Cut, Run, require
from ecgcodec_builtin.formats.scp.coding import samples_of
from ecgcodec_builtin.formats.scp.leads import Lead, signal_of
from ecgcodec_builtin.formats.scp.sections import HEADER_BYTES, LEADS, RHYTHM, TABLES, Sections

# Both models have a section 2, which describes nothing that they do.
_PRINCE_TABLE = bytes.fromhex("0001000100")
_PC_80B_TABLE = bytes.fromhex("0100010000100100000008000000")
_PC_80B_INTERVAL_US, _PC_80B_HERTZ = 6666, 150
_PRINCE_BITS, _PC_80B_BITS = 10, 12
_QRS_FLAG = 2
_NIBBLES = np.array([8, 4, 0])
_HEAD = struct.Struct("<HHxxH")


def is_prince(sections: Sections) -> bool:
    return not sections.origin and sections.body(TABLES).startswith(_PRINCE_TABLE)


def is_heal_force(sections: Sections) -> bool:
    if RHYTHM not in sections or sections[RHYTHM].body.size < _HEAD.size:
        return False
    interval_us = _HEAD.unpack(sections[RHYTHM].body.read(0, _HEAD.size))[1]
    alone = sections.body(LEADS).startswith(b"\1") and interval_us == _PC_80B_INTERVAL_US
    return is_prince(sections) or (alone and sections.body(TABLES).startswith(_PC_80B_TABLE))


def _rate(sections: Sections) -> Fraction:
    hertz = _HEAD.unpack_from(sections.body(RHYTHM))[1] if is_prince(sections) else _PC_80B_HERTZ
    if not hertz:
        raise SourceError("states no sampling rate; export it again")
    return Fraction(hertz)


def read_leads(sections: Sections) -> tuple[list[Signal], list[Cut]]:
    body, leads = sections.body(RHYTHM), int.from_bytes(sections.body(LEADS)[:1]) or 1
    nanovolts, _, size = _HEAD.unpack_from(body)
    size, bits = min(size, len(body) - _HEAD.size), _PC_80B_BITS
    words = np.frombuffer(body, "<u2", size // 2, _HEAD.size).astype(np.int64)
    if is_prince(sections):
        # Three words hold four samples: the last is spread over their bits 10 to 13.
        words, bits = words[: len(words) // (3 * leads) * 3 * leads].reshape(-1, 3), _PRINCE_BITS
        fourth = ((words >> 10 & 15) << _NIBBLES).sum(axis=1)
        size, words = 2 * words.size, np.c_[words & 0x3FF | words >> 14 << 10, fourth].ravel()
    else:
        size = 2 * len(words)
    flags, half = words >> bits, 1 << bits - 1
    changes = np.flatnonzero(np.diff(flags, prepend=0))
    run: Run = {"kind": "flagged", "signal": 0, "bytes": size, "leads": leads, "bits": bits}
    run["flags"] = np.c_[np.diff(changes, prepend=0), flags[changes]].tolist()
    # Section 3 has one code for all leads. In a file of three, the second is the others' sum.
    names = ["I", "II", "III"] if leads == 3 else [f"ECG{n + 1}" for n in range(leads)]
    signals = []
    for name, row in zip(names, (words % (2 * half) - half).reshape(-1, leads).T, strict=True):
        signal = signal_of(Lead(name, 0, len(row)), row, nanovolts, _rate(sections), "rhythm")
        segment = replace(signal.segments[0], low=-half, high=half - 1)
        signals.append(replace(signal, segments=(segment,), bits=bits))
    start = sections[RHYTHM].start + _HEAD.size
    return signals, [Cut(start, start + size, run)]


def write_flagged(run: Run, signals: Sequence[Signal]) -> list[bytes]:
    bits, leads = run["bits"], run["leads"]
    require(bits in (_PRINCE_BITS, _PC_80B_BITS) and 0 < leads <= len(signals), "a bad run")
    words = np.stack([samples_of(signal) for signal in signals[:leads]], 1).ravel() + (
        1 << bits - 1
    )
    require(not (words >> bits).any(), "a sample beyond its bits")
    steps, at, before = np.zeros_like(words), 0, 0
    for gap, flag in run["flags"]:
        require(gap >= 0 and 0 <= flag < (4 if bits == _PRINCE_BITS else 16), "a bad flag")
        at += gap
        steps[at] += flag - before
        before = flag
    words |= steps.cumsum() << bits
    if bits == _PRINCE_BITS:
        three, fourth = np.hsplit(words.reshape(-1, 4), [3])
        words = three & 0x3FF | three >> 10 << 14 | (fourth >> _NIBBLES & 15) << 10
    return [words.astype("<u2").tobytes()]


def beats(sections: Sections, run: Run) -> list[Annotation]:
    """Return the QRS complexes that a Prince 180D has flagged."""
    frames, at = set(), 0
    for gap, flag in run["flags"] if run["bits"] == _PRINCE_BITS else ():
        at += gap
        if flag & _QRS_FLAG:
            frames.add(at // run["leads"])
    rate = _rate(sections)
    return [Annotation(frame / rate, "Q", annotator="qrs") for frame in sorted(frames)]


def with_prince_crcs(sections: Sections) -> bytes:
    """Return the file with the CRCs of section 6 and of the whole: big-endian, and from 0."""
    data, (start, _, body) = bytearray(sections.file.read()), sections[RHYTHM]
    high, low = struct.unpack_from("<2H", data, 2)
    for at, stop in ((start - HEADER_BYTES, start + body.size), (0, high << 16 | low)):
        data[at : at + 2] = binascii.crc_hqx(data[at + 2 : stop], 0).to_bytes(2)
    return bytes(data)
