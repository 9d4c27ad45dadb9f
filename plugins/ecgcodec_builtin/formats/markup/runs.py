"""Samples as base64 or digit lists, with their line breaks (spec/formats/xml.md)."""

import base64
import binascii
import re
import zlib
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from ecgcodec.recording import Samples, Signal, read_stored
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared.records import Records
from ecgcodec_builtin.formats.shared.skeleton import Cut, Run, Writer, require

_BLANK = rb"(?:\s|&#(?:9|10|13|32|x0*[9aAdD]|x20);)"
_PADDING = re.compile(rb"(?:%b|<!\[CDATA\[|<!--.*?-->)*+" % _BLANK, re.S)
_BREAK = re.compile(rb"(%b++)" % _BLANK)
_DIGITS_BREAK = re.compile(rb"((?! [-+\d])(?:%b|,)++)" % _BLANK)
_INTEGERS = re.compile(rb"[-+]?\d{1,10}+(?: [-+]?\d{1,10}+)*+")
_LONGEST_BREAK = 4096

Lines = list[tuple[int, str]]
"""How many tokens each line has, and what follows it. The list repeats."""


def _content(data: bytes, element: Element) -> tuple[int, bytes]:
    """Return an element's content without what pads it, and where that starts."""
    padding = _PADDING.match(data, element.start, element.stop)
    start = padding.end() if padding else element.start
    return start, data[start : element.stop].rstrip().removesuffix(b"]]>")


def _split(pattern: re.Pattern[bytes], text: bytes) -> tuple[list[bytes], list[bytes], int]:
    """Return lines, the breaks between them, and their size without a last break."""
    pieces, size = pattern.split(text), len(text)
    if len(pieces) > 1 and not pieces[-1]:
        size -= len(pieces[-2])
        del pieces[-2:]
    return pieces[::2], pieces[1::2], size


def _lines(counts: list[int], breaks: list[bytes]) -> Lines:
    lines = [(n, gap[:_LONGEST_BREAK].decode()) for n, gap in zip(counts, breaks, strict=False)]
    if len(set(lines)) == 1 and counts[-1] <= counts[0]:
        return lines[:1]
    return [*lines, (counts[-1], "")]


def _broken(lines: Lines, total: int) -> Iterator[tuple[int, int, bytes]]:
    """Yield the span of tokens in each line, and the break after it."""
    require(lines and all(n > 0 and len(gap) <= _LONGEST_BREAK for n, gap in lines), "bad lines")
    start = 0
    for count, gap in cycle(lines):
        yield start, start + count, gap.encode() if start + count < total else b""
        start += count
        if start >= total:
            return


def read_base64(data: bytes, element: Element, item: str) -> tuple[Samples, Cut] | None:
    """Return the samples in an element and how to write them, if it is plain base64."""
    start, text = _content(data, element)
    lines, breaks, size = _split(_BREAK, text)
    try:
        raw = base64.b64decode(b"".join(lines), validate=True)
    except binascii.Error:
        return None
    whole = len(raw) - len(raw) % int(item[2])
    if not whole:
        return None
    run = {
        "kind": "base64",
        "item": item,
        "tail": raw[whole:].hex(),
        "lines": _lines([len(line) for line in lines], breaks),
    }
    return np.frombuffer(raw[:whole], item).astype(np.int32), Cut(start, start + size, run)


def item_bytes(run: Run, signal: Signal) -> bytes:
    """Return the bytes that a base64 run encodes."""
    require(run["item"] in ("<i1", "<i2", "<i4"), "an unknown item type")
    items = Records(run["item"], (), 0).to_items(read_stored([signal], 0, signal.stored))
    return items.tobytes() + bytes.fromhex(run["tail"])


def _write_base64(run: Run, signals: Sequence[Signal]) -> list[bytes]:
    text = base64.b64encode(item_bytes(run, signals[0]))
    return [b"".join(text[a:b] + gap for a, b, gap in _broken(run["lines"], len(text)))]


def _write_crc32(run: Run, signals: Sequence[Signal]) -> list[bytes]:
    crc = zlib.crc32(item_bytes(run, signals[0]))
    return [b"%d" % (crc - (crc >> 31 << 32) if run["signed"] else crc)]


def read_digits(data: bytes, element: Element) -> tuple[Samples, Cut] | None:
    """Return the samples in an element and how to write them, if it lists 32-bit integers."""
    start, text = _content(data, element)
    lines, breaks, size = _split(_DIGITS_BREAK, text)
    joined = b" ".join(lines)
    if not _INTEGERS.fullmatch(joined):
        return None
    values = np.fromstring(joined, np.int64, sep=" ")
    samples = values.astype(np.int32)
    if (samples != values).any():
        return None
    counts = [line.count(b" ") + 1 for line in lines]
    run: Run = {"kind": "digits", "lines": _lines(counts, breaks)}
    if len(run["lines"]) > 2 and len(set(breaks)) == 1:
        # An editor fills lines up to a margin. That rule is far shorter than a list of counts.
        width = max(map(len, lines[1:]))
        filled = {"kind": "digits", "first": counts[0], "width": width, "break": run["lines"][0][1]}
        if _fill(filled, joined) == text[:size]:
            run = filled
    return samples, Cut(start, start + size, run)


def _fill(run: Run, joined: bytes) -> bytes:
    require(run["first"] > 0 and run["width"] > 0, "an empty line")
    require(len(run["break"]) <= _LONGEST_BREAK, "too long a break")
    *first, rest = joined.split(b" ", run["first"])
    line = re.compile(rb"(.{1,%d}|\S+)(?: |\Z)" % run["width"])
    lines = [b" ".join(first), *line.findall(rest)] if len(first) == run["first"] else [joined]
    return bytes(run["break"].encode().join(lines))


def _write_digits(run: Run, signals: Sequence[Signal]) -> list[bytes]:
    tokens = [b"%d" % value for value in read_stored(signals[:1], 0, signals[0].stored)[0].tolist()]
    if "width" in run:
        return [_fill(run, b" ".join(tokens))]
    spans = _broken(run["lines"], len(tokens))
    return [b"".join(b" ".join(tokens[a:b]) + gap for a, b, gap in spans)]


WRITERS: dict[str, Writer] = {
    "base64": _write_base64,
    "crc32": _write_crc32,
    "digits": _write_digits,
}
