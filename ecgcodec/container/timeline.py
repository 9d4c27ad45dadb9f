"""A live file's header states no lengths: they follow from its blocks (spec/live.md, "Reading")."""

from dataclasses import replace

import numpy as np

from ecgcodec.container import limits
from ecgcodec.container.framing import RECOVER, RecordType
from ecgcodec.container.header import Flag, Header
from ecgcodec.container.index import Entries
from ecgcodec.errors import DamagedError


def frames_of(entries: Entries) -> int:
    """Return how many frames, gaps counted, the live blocks among these entries span."""
    blocks = entries.compress(entries["type"] == RecordType.LIVE)
    return int((blocks["start"] + blocks["size"]).max(initial=0))


def lay_out(header: Header, entries: Entries) -> tuple[Header, Entries]:
    """Return the header with its spans, and the blocks that hold frames, by stored frame."""
    empty = all(lead.length == 0 and len(lead.segments) == 1 for lead in header.leads)
    if header.flags != Flag.LIVE or len(header.tracks) != 1 or not empty:
        raise DamagedError("its header does not suit a live file; restore a backup")
    spans: list[list[int]] = []
    end = 0
    for start, size in zip(entries["start"].tolist(), entries["size"].tolist(), strict=True):
        if start < end:
            raise DamagedError(f"its blocks overlap at frame {start}; {RECOVER}")
        if spans and sum(spans[-1]) == start:
            spans[-1][1] += size
        elif size:
            spans.append([start, size])
        end = start + size
    limits.check(end, limits.POSITION, "samples in one signal")
    limits.check(len(spans) * len(header.leads), limits.SEGMENTS, "segments")
    leads = []
    for lead in header.leads:
        segments = [replace(lead.segments[0], start=start, length=size) for start, size in spans]
        leads.append(lead._replace(length=end, segments=tuple(segments) or lead.segments))
    blocks = entries.compress(entries["size"] > 0)
    blocks["start"] = np.cumsum(blocks["size"], dtype=np.uint64) - blocks["size"]
    return replace(header, leads=tuple(leads)), blocks
