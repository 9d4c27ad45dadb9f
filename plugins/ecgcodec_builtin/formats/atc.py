"""AliveCor's .atc files (ATC File Format Specification 1.7; spec/formats/atc.md)."""

import datetime as dt
import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    Annotation,
    Blob,
    BytesBlob,
    Envelope,
    Folder,
    Kind,
    Notes,
    Recording,
    Segment,
    Signal,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec.toolkit.templates.records import Records, RecordSource
from ecgcodec_builtin.formats.shared import fields

_FIRST_BLOCK = 12
# A block of samples has its group in three letters, and then its lead.
_GROUPS = {b"ecg": "rhythm", b"avg": "average", b"med": "median", b"pre": "pre"}
_NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_LEADS = dict(zip(b" 23456789abc", _NAMES, strict=True))
_BEATS = dict(enumerate("QNVAFJ/"))
# The phone's identifier in the block "info", which the specification leaves blank.
_UNUSED = slice(72, 116)
_MAX_BLOCKS = 1 << 12


class _Block(NamedTuple):
    """`start` is the byte at which `data` begins. A block that is cut short has no checksum."""

    name: bytes
    start: int
    data: Blob
    checksum: bytes


class Atc(Format):
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        blocks, deviations = list(_blocks(file)), []
        item, hertz, nanovolts = struct.unpack("<BHH", _first(blocks, b"fmt ", 5))
        if item != 1:
            raise SourceError(f"{shown}: has no block that states 16-bit samples; export it again")
        if not nanovolts:
            deviations.append("it states no resolution")
        rate, gain = fields.rate_of(Fraction(hertz), shown), 1e6 / nanovolts if nanovolts else 1.0
        signals: list[Signal] = []
        cuts = []
        for prefix, group in _GROUPS.items():
            for block in blocks:
                if block.name[:3] != prefix or block.name[3] not in _LEADS:
                    continue
                layout = Records("<i2", (1,), block.data.size // 2)
                cuts.append(template.cut_records(file, block.start, layout, len(signals)))
                taken = [signal.name for signal in signals if signal.group == group]
                signals.append(
                    Signal(
                        name=fields.unique_name(_LEADS[block.name[3]], taken),
                        rate=rate,
                        segments=(Segment(0, layout.records, gain, 0, None, *layout.limits),),
                        source=RecordSource(layout, block.data),
                        unit="mV" if nanovolts else "",
                        calibrated=bool(nanovolts),
                        kind=Kind.ECG,
                        group=group,
                    )
                )
        if not signals:
            raise SourceError(f"{shown}: has no block of samples; export it again")
        if wrong := [b.name for b in blocks if b.checksum not in _checksums(file, b)]:
            names = ", ".join(repr(name.decode("latin-1")) for name in wrong[:9])
            deviations.append(f"the checksum of block {names} is wrong or missing")
        if deviations:
            warn(f"{shown}: {'; '.join(deviations)}")
        envelope = Envelope((SourceFile(name, file),), (template.make_part(file, cuts),))
        # No document says when the samples of a block "pre " were taken.
        starts = {signal.group: None for signal in signals if signal.group == "pre"}
        start = _start_time(blocks)
        return Recording(signals, start_time=start, group_starts=starts, envelope=envelope)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        pieces = template.rebuild(recording, envelope)
        if not recording.history:
            return pieces
        data = bytearray().join(pieces)
        for name, start, info, _ in _blocks(BytesBlob(bytes(data))):
            blank = info.size >= _UNUSED.stop and not info.read()[_UNUSED].strip(b"\0 ")
            if name == b"info" and blank:
                notice = fields.history_notice(recording.history, 43).ljust(44, b"\0")
                data[start + _UNUSED.start : start + _UNUSED.stop] = notice
        changed = BytesBlob(bytes(data))
        for block in _blocks(changed):
            if len(block.checksum) == 4:
                end = block.start + block.data.size
                data[end : end + 4] = _checksums(changed, block)[0]
        return [bytes(data)]

    def notes(self, envelope: Envelope) -> Notes:
        blocks, beats = list(_blocks(template.without_samples(envelope))), []
        has_rhythm = any(block.name.startswith(b"ecg") for block in blocks)
        for data in (block.data.read() for block in blocks if block.name == b"ann "):
            clock, rows = int.from_bytes(data[:4], "little"), data[4:]
            for tick, kind in struct.iter_unpack("<IH", rows[: len(rows) // 6 * 6]):
                if clock and has_rhythm:
                    label = _BEATS.get(kind, "Q")
                    beats.append(Annotation(Fraction(tick, clock), label, annotator="qrs"))
        return Notes(fields.notices_in(_first(blocks, b"info", _UNUSED.stop)[_UNUSED]), beats)


def _blocks(file: Blob) -> Iterator[_Block]:
    at = _FIRST_BLOCK
    for _ in range(_MAX_BLOCKS):
        if len(head := file.read(at, at + 8)) < 8 or not head[:3].isalnum():
            return
        start, end = at + 8, at + 8 + int.from_bytes(head[4:], "little")
        yield _Block(head[:4], start, file.slice(start, end), file.read(end, end + 4))
        at = end + 4


def _first(blocks: list[_Block], name: bytes, size: int) -> bytes:
    """Return the start of the first block of a name, filled up with zeros."""
    found = (block.data.read(0, size) for block in blocks if block.name == name)
    return next(found, b"").ljust(size, b"\0")


def _checksums(file: Blob, block: _Block) -> list[bytes]:
    """Return the sum of a block's bytes, and then as some writers have it, of signed bytes."""
    pieces = file.slice(block.start - 8, block.start + block.data.size).chunks()
    sums = np.zeros(2, np.int64)
    for piece in pieces:
        sums += [np.frombuffer(piece, kind).sum(dtype=np.int64) for kind in ("u1", "i1")]
    return [(total % 2**32).to_bytes(4, "little") for total in sums.tolist()]


def _start_time(blocks: list[_Block]) -> dt.datetime | None:
    """The result is local time, as in the other formats."""
    text = fields.text_of(_first(blocks, b"info", 32).partition(b"\0")[0])
    try:
        return dt.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None
