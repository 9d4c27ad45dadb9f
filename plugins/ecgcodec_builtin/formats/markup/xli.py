"""Philips' XLI: each lead's second differences under 10-bit LZW (spec/formats/philips.md)."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Samples, Signal, read_stored
from ecgcodec.toolkit.templates.records import Records
from ecgcodec.toolkit.templates.template import Run, require
from ecgcodec_builtin.formats.markup.base64_runs import wrapped
from ecgcodec_builtin.formats.markup.findings import equal_leads

Integers = NDArray[np.integer[Any]]

_HEADER = struct.Struct("<IHh")
_CODE_BITS = 10
_END = (1 << _CODE_BITS) - 1
_PLACES = np.arange(_CODE_BITS)[::-1]
_BIAS = 64
# Devices follow the end code with 4 to 10 zero bits, as do these three and the filling of a byte.
_USUAL_END = f"{_END:b}000"
# A code can stand for 768 bytes. Real leads have 5,500 samples.
_MOST_BYTES = 1 << 19


def read_xli(data: bytes, leads: int, limbs: int) -> tuple[Samples, Run] | None:
    """Return the first leads, of which `limbs` are limb leads, and how to write the data."""
    rows: list[Integers] = []
    chunks, at = [], 0
    while len(rows) < leads and at + _HEADER.size <= len(data):
        size, code, first = _HEADER.unpack_from(data, at)
        at += _HEADER.size + size
        planes, end = _expand(data[at - size : at])
        frames = (len(planes) + 1) // 2
        if at > len(data) or frames < 3 or (rows and frames != len(rows[0])):
            return None
        high, low = np.frombuffer(planes.ljust(2 * frames, b"\0"), np.uint8).reshape(2, -1)
        words = high.astype(np.int64) << 8 | low
        steps = [words[0], words[1] - 2 * words[0], -first]
        rows.append(np.concatenate([steps, _BIAS - words[2:-1]]).cumsum().cumsum())
        last = planes[frames - 1 :: frames].hex()
        chunks.append({"code": code, "last": last, "end": end})
    if not rows:
        return None
    samples, limbs = np.array(rows).astype(np.int16).astype(np.int32), min(limbs, len(rows))
    for lead in range(2, limbs):
        samples[lead] = (_limb_lead(samples, lead) - samples[lead]).astype(np.int16)
    return samples, {"kind": "xli", "limbs": limbs, "chunks": chunks, "tail": data[at:].hex()}


def write_xli(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    chunks, frames = run["chunks"], signals[0].stored
    signals = equal_leads(len(chunks), signals)
    require(frames >= 3 and 0 <= run["limbs"] <= min(len(chunks), 6), "too few samples or leads")
    samples = Records("<i2", (), 0).to_items(read_stored(signals, 0, frames)).astype(np.int32)
    data = b""
    for lead, (row, chunk) in enumerate(zip(samples, chunks, strict=True)):
        stored = _limb_lead(samples, lead) - row if 2 <= lead < run["limbs"] else row
        data += _pack(stored, chunk)
    return [wrapped(data + bytes.fromhex(run["tail"]), run["lines"])]


def _limb_lead(samples: Samples, lead: int) -> Integers:
    """Predict III, aVR, aVL or aVF from the leads before it."""
    one, two, three = samples[:3]
    predictions = (two - one, -((one + two) >> 1), (one - three) >> 1, (two + three) >> 1)
    return np.asarray(predictions[lead - 2])


def _pack(row: Integers, chunk: Run) -> bytes:
    differences = (-np.diff(row, 2)).astype(np.int16)
    words = np.concatenate([row[:2], differences[1:] + np.int32(_BIAS)]).astype(">u2").tobytes()
    last, end = bytes.fromhex(chunk["last"]), chunk["end"]
    require(len(last) in (1, 2) and not end.strip("01"), "a bad end of a chunk")
    require(type(chunk["code"]) is int and 0 <= chunk["code"] < 1 << 16, "a bad code of a chunk")
    codes = np.array(_compress(words[::2] + last[:1] + words[1::2] + last[1:]))
    bits = np.append(codes[:, None] >> _PLACES & 1, [bit == "1" for bit in end])
    body = np.packbits(bits.astype(np.uint8)).tobytes()
    return _HEADER.pack(len(body), chunk["code"], differences[0]) + body


def _compress(data: bytes) -> list[int]:
    """Greedy LZW. The table's key is a string's code, times 256, plus the byte that follows."""
    table: dict[int, int] = {}
    codes, code = [], data[0]
    for byte in data[1:]:
        key = code << 8 | byte
        if key in table:
            code = table[key]
            continue
        codes.append(code)
        if 256 + len(table) < _END:
            table[key] = 256 + len(table)
        code = byte
    return [*codes, code]


def _expand(body: bytes) -> tuple[bytes, str]:
    """Undo LZW. Return the bytes, none if the codes are unsound, and the bits that follow them."""
    bits = np.unpackbits(np.frombuffer(body, np.uint8))
    whole = bits[: len(bits) - len(bits) % _CODE_BITS].reshape(-1, _CODE_BITS)
    table = [bytes([byte]) for byte in range(256)]
    data, previous, used = bytearray(), b"", 0
    for code in (whole @ (1 << _PLACES)).tolist():
        if code == _END:
            break
        if previous and len(table) < _END:
            table.append(previous + (table[code] if code < len(table) else previous)[:1])
        if code >= len(table) or len(data) > _MOST_BYTES:
            return b"", ""
        previous = table[code]
        data += previous
        used += _CODE_BITS
    end = (bits[used:] + ord("0")).tobytes().decode()
    usual = _USUAL_END + "0" * (-(used + len(_USUAL_END)) % 8)
    return bytes(data), _USUAL_END if end == usual else end
