"""Restore a file exactly: keep its bytes without the samples, and put the samples back.

A format's `read` cuts the samples out and stores `make_part(file, cuts)` as its envelope's only
part. Its `rebuild` returns `rebuild(recording, envelope)`. spec/formats/template.md has the bytes.
"""

import re

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.recording import Blob, SampleSource
from ecgcodec.toolkit.templates.records import Records, RecordSource
from ecgcodec.toolkit.templates.template import Cut, cut_records, make_part, rebuild

__all__ = ["Cut", "cut_samples", "make_part", "rebuild"]


def cut_samples(
    file: Blob,
    start: int,
    item: str,
    *,
    leads: int,
    frames: int,
    interleaved: bool = True,
    signal: int = 0,
) -> tuple[SampleSource, Cut]:
    """Return the binary samples from byte `start`, with a channel for each lead, and their cut.

    `item` is "<i2", ">u2", "|i1", "<i3", "<i4" or the like. Unless `interleaved`, the leads lie end
    to end. They are the recording's signals from number `signal` on, and are read in windows.
    """
    if not re.fullmatch(r"[<>|][iu]1|[<>]([iu]2|i4)|<i3", item):
        raise UsageError(f"{item!r} is no integer type that fits a sample; give one such as '<i2'")
    if min(start, frames, leads - 1) >= 0 and leads <= file.size:
        count, records = (1, frames) if interleaved else (frames, 1)
        layout = Records(item, (count,) * leads, records)
        if start + layout.size <= file.size:
            return RecordSource(layout, file.slice(start)), cut_records(file, start, layout, signal)
    raise SourceError(f"does not hold {frames} frames of {leads} leads from byte {start}; check it")
