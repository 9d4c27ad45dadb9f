"""The line breaks in a run of samples (spec/formats/xml.md, "Lines")."""

import re
from collections.abc import Iterator
from itertools import cycle

from ecgcodec.recording import Blob
from ecgcodec.toolkit.templates.template import require
from ecgcodec_builtin.formats.markup.tree import Element

BLANK = rb"(?:\s|&#(?:9|10|13|32|x0*[9aAdD]|x20);)"
LONGEST_BREAK = 4096
_PADDING = re.compile(rb"(?:%b|<!\[CDATA\[|<!--.*?-->)*+" % BLANK, re.S)

Lines = list[tuple[int, str]]
"""How many tokens each line has, and what follows it. The list repeats."""


def unpadded(file: Blob, element: Element) -> tuple[int, Blob]:
    """Return where an element's content starts and its bytes, without what pads it."""
    start, content = element.content(file)
    padding = _PADDING.match(content.read(0, LONGEST_BREAK))
    first = padding.end() if padding else 0
    end = content.read(max(content.size - LONGEST_BREAK, first))
    last = content.size - len(end) + len(end.rstrip().removesuffix(b"]]>"))
    return start + first, content.slice(first, last)


def split(pattern: re.Pattern[bytes], text: bytes) -> tuple[list[bytes], list[bytes], int]:
    """Return lines, the breaks between them, and their size without a last break."""
    pieces, size = pattern.split(text), len(text)
    if len(pieces) > 1 and not pieces[-1]:
        size -= len(pieces[-2])
        del pieces[-2:]
    return pieces[::2], pieces[1::2], size


def describe(counts: list[int], breaks: list[bytes]) -> Lines:
    lines = [(n, gap[:LONGEST_BREAK].decode()) for n, gap in zip(counts, breaks, strict=False)]
    if len(set(lines)) == 1 and counts[-1] <= counts[0]:
        return lines[:1]
    return [*lines, (counts[-1], "")]


def spans(lines: Lines, total: int) -> Iterator[tuple[int, int, bytes]]:
    """Yield the span of tokens in each line, and the break after it."""
    require(lines and all(n > 0 and len(gap) <= LONGEST_BREAK for n, gap in lines), "bad lines")
    start = 0
    for count, gap in cycle(lines):
        yield start, start + count, gap.encode() if start + count < total else b""
        start += count
        if start >= total:
            return
