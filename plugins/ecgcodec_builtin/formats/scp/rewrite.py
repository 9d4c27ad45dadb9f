"""Make a valid file around changed samples (spec/formats/scp.md, "After a change")."""

import math
import struct
from collections.abc import Sequence

from ecgcodec.errors import InputError
from ecgcodec.recording import Signal
from ecgcodec_builtin.formats.scp import coding, huffman
from ecgcodec_builtin.formats.scp.leads import VERSION_3, Layout
from ecgcodec_builtin.formats.scp.sections import BEATS, LEADS, MEDIAN, RHYTHM, TABLES, Sections


def changed_sections(sections: Sections, signals: Sequence[Signal]) -> dict[int, bytes]:
    """Return the bodies that hold the signals whole, with no subtraction or thinning."""
    layout = Layout(sections)
    count, coded = len(layout.leads), bool(huffman.read_tables(layout.tables))
    leads = bytearray(sections.body(LEADS))
    leads[1] &= ~1
    for number, (lead, signal) in enumerate(zip(layout.leads, signals[:count], strict=True)):
        struct.pack_into("<I", leads, 6 + 9 * number, max(lead.start + signal.stored - 1, 0))
    flag = coded and sections[RHYTHM].version >= VERSION_3
    changed = {LEADS: bytes(leads), RHYTHM: _waveform(signals[:count], coded, flag)}
    if layout.median:
        changed[MEDIAN] = _waveform(signals[count:], coded, False)
        # A reader would take the bits that fill the last byte for samples.
        ms = min(math.ceil(1000 * signals[count].length / signals[count].rate), 0xFFFF)
        changed[BEATS] = struct.pack("<H", ms) + sections.body(BEATS)[2:].ljust(4, b"\0")
    elif coded and not layout.tables.startswith(huffman.DEFAULT):
        changed[MEDIAN] = b""  # It was not read, and its tables are gone.
    # The file's own tables may have no code for a changed value.
    return changed | ({TABLES: huffman.DEFAULT} if coded else {})


def _waveform(signals: Sequence[Signal], coded: bool, flag: bool) -> bytes:
    rows = [coding.samples_of(signal) for signal in signals]
    tables = huffman.read_tables(huffman.DEFAULT if coded else b"")
    fit = all((row == row.astype("i2")).all() for row in rows)
    for order in (2, 1, 0) if coded else (0,):
        leads = [coding.encode(row, tables, {"order": order}) for row in rows]
        leads = [lead + bytes(len(lead) % 2) for lead in leads]
        if fit and max(map(len, leads)) <= coding.MAX_LEAD_BYTES:
            first = signals[0]
            scale = round(1e6 / first.gain) if first.calibrated else 0
            fields = scale, round(10**6 / first.rate), order, flag, *map(len, leads)
            return struct.pack(f"<2H2B{len(leads)}H", *fields) + b"".join(leads)
    raise InputError(
        "the changed samples do not fit SCP-ECG's 16 bits, or its 65,535 bytes a lead; "
        "export them to another format"
    )
