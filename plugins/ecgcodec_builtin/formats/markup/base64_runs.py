"""Samples in base64, and their checksums (spec/formats/xml.md)."""

import base64
import binascii
import re
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from ecgcodec.recording import Blob, Samples, Signal, read_stored
from ecgcodec_builtin.formats.markup import lines
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared.records import Records
from ecgcodec_builtin.formats.shared.template import Cut, Run, require

_BREAK = re.compile(rb"(%b++)" % lines.BLANK)


def read_base64(file: Blob, element: Element, item: str) -> tuple[Samples, Cut] | None:
    """Return the samples in an element and how to write them, if it is plain base64."""
    start, content = lines.unpadded(file, element)
    texts, breaks, size = lines.split(_BREAK, content.read())
    try:
        raw = base64.b64decode(b"".join(texts), validate=True)
    except binascii.Error:
        return None
    whole = len(raw) - len(raw) % int(item[2])
    if not whole:
        return None
    run = {
        "kind": "base64",
        "item": item,
        "tail": raw[whole:].hex(),
        "lines": lines.describe([len(text) for text in texts], breaks),
    }
    return np.frombuffer(raw[:whole], item).astype(np.int32), Cut(start, start + size, run)


def item_bytes(run: Run, signal: Signal) -> bytes:
    """Return the bytes that a run encodes."""
    require(run["item"] in ("<i1", "<i2", "<i4"), "an unknown item type")
    items = Records(run["item"], (), 0).to_items(read_stored([signal], 0, signal.stored))
    return items.tobytes() + bytes.fromhex(run["tail"])


def write_base64(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    text = base64.b64encode(item_bytes(run, signals[0]))
    return [b"".join(text[a:b] + gap for a, b, gap in lines.spans(run["lines"], len(text)))]


def write_crc32(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    crc = zlib.crc32(item_bytes(run, signals[0]))
    return [b"%d" % (crc - (crc >> 31 << 32) if run["signed"] else crc)]
