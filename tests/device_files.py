"""SCP-ECG and AliveCor files, written without ecgcodec's help. Samples are (frames, leads)."""

import binascii
import struct

import numpy as np

# A code is its prefix, the bits that follow, and its value. One of no width switches tables.
DEFAULT_TABLE = [
    ("0", 0, 0),
    *(("1" * n + "0" + sign, 0, -n if int(sign) else n) for n in range(1, 9) for sign in "01"),
    ("1111111110", 8, 0),
    ("1111111111", 16, 0),
]
ONE_TABLE = [[("11", 0, 0), ("10", 3, 0), ("011", 0, -1), ("010", 7, 0), ("00", 16, 0)]]
TWO_TABLES = [
    [("0", 0, 0), ("10", 3, 0), ("11", None, 2)],
    [("0", 6, 0), ("10", 16, 0), ("11", None, 1)],
]
PATIENT = {
    0: b"Doe\0",
    1: b"Jane\0",
    2: b"P123\0",
    5: struct.pack("<HBB", 1960, 5, 4),
    8: b"\2",
    14: bytes(8) + b"Test\0\0\x14" + bytes(20) + b"\2a\0b\0c\0d\0e\0",
    25: struct.pack("<HBB", 2021, 3, 2),
    26: bytes([10, 20, 30]),
}


def _crc(data):
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def _tags(tags):
    return b"".join(struct.pack("<BH", tag, len(v)) + v for tag, v in {**tags, 255: b""}.items())


def scp_file(bodies, version=20):
    """Put sections together, under their pointers and CRCs."""
    bodies = {number: body + bytes(len(body) % 2) for number, body in bodies.items() if body}
    bodies = dict(sorted({0: bytes(120), **bodies}.items()))
    pointers, at = b"", 7
    for number in range(12):
        size = 16 + len(bodies[number]) if number in bodies else 0
        pointers += struct.pack("<HII", number, size, size and at)
        at += size
    data = struct.pack("<I", at - 1)
    for number, body in (bodies | {0: pointers}).items():
        mark = b"" if number else b"SCPECG"
        data += _crc(struct.pack("<HIBB6s", number, 16 + len(body), version, version, mark) + body)
    return _crc(data)


def _huffman(values, tables):
    """Take the first code that fits, or the last one now and then, and switch where it pays."""
    text, table = "", tables[0]
    for number, value in enumerate(values):

        def fitting(table, value=value):
            return [
                prefix + (f"{value % (1 << width):0{width}b}" if width else "")
                for prefix, width, own in table
                if (
                    -(1 << width - 1) <= value < 1 << width - 1
                    if width
                    else width == own - value == 0
                )
            ]

        if len(tables) > 1 and (not fitting(table) or (table is tables[1] and value == 0)):
            text, table = text + table[-1][0], tables[table[-1][2] - 1]
        text += fitting(table)[-1 if number % 97 == 96 else 0]
    text += "1" * (-len(text) % 16)
    return int(text, 2).to_bytes(len(text) // 8)


def _tables(tables):
    if tables == [DEFAULT_TABLE]:
        return struct.pack("<H", 19999)
    body = struct.pack("<H", len(tables)) if tables else b""
    for table in tables:
        body += struct.pack("<H", len(table))
        for prefix, width, value in table:
            sizes = len(prefix), len(prefix) + (width or 0), width is not None
            body += struct.pack("<BBBhI", *sizes, value, int(prefix[::-1] or "0", 2))
    return body


def _waveform(rows, nanovolts, interval_us, order, flag, tables):
    leads = []
    for row in rows:
        words = np.r_[row[:order], np.diff(row.astype(int), order)].astype("<i2")
        leads.append(_huffman(words.tolist(), tables) if tables else words.tobytes())
    fields = nanovolts, interval_us, order, flag, *map(len, leads)
    return struct.pack(f"<2H2B{len(leads)}H", *fields) + b"".join(leads)


def scp_bodies(samples, median=None, *, tables=(DEFAULT_TABLE,), order=2, scale=0, factor=1):
    """The leads are I, II, V1 and so on, at 500 Hz, with a beat in every 200 samples.

    With a `scale`, the median is subtracted from all beats but the second, in steps of so many
    counts. `factor` thins what lies outside the QRS complexes.
    """
    tables, (frames, leads) = list(tables), samples.shape
    rest, beats = samples.astype(int), range(60, frames - 140, 200) if median is not None else []
    zones = protected = b""
    kept = np.zeros(frames, bool)
    for number, at in enumerate(beats):
        zones += struct.pack("<H3I", number == 1, at - 29, at + 1, at + 50)
        protected += struct.pack("<2I", at - 11, at + 12)
        kept[at - 12 : at + 12] = True
        if number != 1:
            rest[at - 30 : at + 50] -= scale * median[30:110]
    if factor > 1:
        stretches = np.split(np.arange(frames), np.flatnonzero(np.diff(kept)) + 1)
        means = [rest[own].reshape(-1, 1 if kept[own[0]] else factor, leads) for own in stretches]
        rest = np.concatenate([part.mean(axis=1).round().astype(int) for part in means])
    defined = b"".join(struct.pack("<IIB", 1, frames, code) for code in range(1, leads + 1))
    bodies = {
        1: _tags(PATIENT),
        2: _tables(tables),
        3: bytes([leads, leads << 3 | 4 | bool(scale)]) + defined,
        6: _waveform(rest.T, 2500, 2000 * factor, order, factor > 1, tables),
        8: bytes(8) + b"\2" + b"\1\x0d\0Sinus rhythm\0" + b"\2\7\0Normal\0",
    }
    if median is not None:
        bodies[4] = struct.pack("<3H", 2 * len(median), 61, len(beats)) + zones + protected
        bodies[5] = _waveform(median.T, 2500 * (scale or 1), 2000, order, 0, tables)
        bodies[7] = struct.pack("<2B10H", 1, 0, 400, 400, 29999, 29999, 104, 136, 300, 0, 0, 0)
    return bodies


def pc_80b_bytes(words):
    bodies = {
        1: _tags(PATIENT),
        2: bytes.fromhex("0100010000100100000008000000"),
        3: struct.pack("<BBIIB", 1, 4, 1, len(words), 101),
        6: struct.pack("<HHxxH", 3000, 6666, 2 * len(words)) + words.astype("<u2").tobytes(),
    }
    return scp_file(bodies, 13)


def prince_bytes(samples, beats):
    """A file of Heal Force's Prince 180D, with a flag on every lead in the frames `beats`."""
    values = samples.astype(int) + 512
    values[beats] |= 0x800
    words = [
        value & 0x3FF | value >> 10 << 14 | (four[3] >> shift & 15) << 10
        for four in values.reshape(-1, 4).tolist()
        for value, shift in zip(four, (8, 4, 0), strict=False)
    ]
    bodies = {
        0: bytes(50),
        1: _tags({2: b"007\0", 25: struct.pack(">HBB", 2021, 3, 2), 26: PATIENT[26]}),
        2: bytes.fromhex("0001000100020100000000080000"),
        3: struct.pack("<BBIIBx", samples.shape[1], 4, 4501, 4500 + len(samples), 5),
        6: struct.pack(f"<HHxxH{len(words)}H", 10_000, 150, 2 * len(words), *words),
    }
    pointers, at = b"", 6
    for number, body in bodies.items():
        pointers += struct.pack("<HII", number, 16 + len(body), at)
        at += 16 + len(body)

    def crc(data):
        return binascii.crc_hqx(data, 0).to_bytes(2) + data

    sections = (
        crc(struct.pack("<HIBB6x", number, 16 + len(body), 13, 13) + body)
        for number, body in (bodies | {0: pointers}).items()
    )
    return crc(struct.pack("<HH", 0, at) + b"".join(sections)) + b"\xff" * 40


def atc_bytes(groups, beats=(), signed=False):
    """`groups` has the samples for each kind of block, such as b"ecg"."""
    blocks = [
        (b"info", b"2021-03-02T10:20:30.250+01:00".ljust(264, b"\0")),
        (b"fmt ", struct.pack("<BHHB2x", 1, 300, 500, 2)),
        *(
            (kind + bytes([lead]), row.astype("<i2").tobytes())
            for kind, samples in groups.items()
            for lead, row in zip(b" 23456789abc", samples.T, strict=False)
        ),
        (b"ann ", struct.pack("<I", 600) + b"".join(struct.pack("<IH", *beat) for beat in beats)),
        (b"acc ", bytes(24)),
    ]
    data = b"ALIVE\0\0\0\5\0\0\0"
    for name, body in blocks:
        block = name + struct.pack("<I", len(body)) + body
        total = sum(byte - 256 * (signed and byte > 127) for byte in block)
        data += block + struct.pack("<i", total)
    return data
