"""Samples in base64, and their checksums (spec/formats/xml.md)."""

import base64
import binascii
import re
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from ecgcodec.recording import ArraySource, Blob, Signal, read_stored
from ecgcodec.toolkit.templates.records import Records
from ecgcodec.toolkit.templates.template import Cut, Run, require
from ecgcodec_builtin.formats.markup import lines
from ecgcodec_builtin.formats.markup.findings import Leads, equal_leads
from ecgcodec_builtin.formats.markup.tree import Element

_BREAK = re.compile(rb"(%b++)" % lines.BLANK)


def decode_base64(file: Blob, element: Element) -> tuple[bytes, Cut] | None:
    """Return the bytes in an element and a run that has only their lines, if it is base64."""
    start, content = lines.unpadded(file, element)
    texts, breaks, size = lines.split(_BREAK, content.read())
    try:
        data = base64.b64decode(b"".join(texts), validate=True)
    except binascii.Error:
        return None
    run = {"lines": lines.describe([len(text) for text in texts], breaks)}
    return data, Cut(start, start + size, run)


def read_base64(
    file: Blob, element: Element, item: str, leads: int = 1, frames: int = 0
) -> Leads | None:
    """Return the leads that lie end to end in an element. A single one needs no `frames`."""
    if not (decoded := decode_base64(file, element)):
        return None
    (data, cut), width = decoded, int(item[2])
    frames = frames or len(data) // width
    size = leads * frames * width
    if not 0 < size <= len(data):
        return None
    run = {"kind": "base64", "item": item, "tail": data[size:].hex(), **cut.run}
    run |= {"leads": leads} if leads > 1 else {}
    source = ArraySource(np.frombuffer(data[:size], item).reshape(leads, frames))
    return Leads(source, leads, frames, [cut._replace(run=run)], 1 << 8 * width - 1, 8 * width)


def item_bytes(run: Run, signals: Sequence[Signal]) -> bytes:
    """Return the bytes that a run encodes."""
    require(run["item"] in ("<i1", "<i2", "<i4"), "an unknown item type")
    leads = equal_leads(run.get("leads", 1), signals)
    items = Records(run["item"], (), 0).to_items(read_stored(leads, 0, leads[0].stored))
    return items.tobytes() + bytes.fromhex(run["tail"])


def wrapped(data: bytes, wrapping: lines.Lines) -> bytes:
    text = base64.b64encode(data)
    return b"".join(text[a:b] + gap for a, b, gap in lines.spans(wrapping, len(text)))


def write_base64(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    return [wrapped(item_bytes(run, signals), run["lines"])]


def write_crc32(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    crc = zlib.crc32(item_bytes(run, signals))
    return [b"%d" % (crc - (crc >> 31 << 32) if run["signed"] else crc)]
