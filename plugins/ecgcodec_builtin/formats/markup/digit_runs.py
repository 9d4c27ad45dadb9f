"""Samples as lists of decimal integers, read a page at a time (spec/formats/xml.md)."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Blob, Samples, SampleSource, Signal, read_stored
from ecgcodec_builtin.formats.markup import lines
from ecgcodec_builtin.formats.markup.tree import Element
from ecgcodec_builtin.formats.shared.template import Cut, Run, require

PAGE_BYTES = 1 << 18
_GAP = re.compile(rb"(?:%b|,)*+" % lines.BLANK)
_NO_DIGITS = re.compile(rb"&#\w+;|,")
_BREAK = re.compile(rb"((?=[\s&,])(?! [-+\d])(?:%b|,)++)" % lines.BLANK)
_INTEGERS = re.compile(rb"[-+]?\d{1,10}+(?: [-+]?\d{1,10}+)*+")


class DigitList(SampleSource):
    """One lead. Each of its `cuts` is a page of whole numbers."""

    def __init__(self, file: Blob, cuts: list[Cut], bits: int) -> None:
        self._file, self.cuts, self.bits = file, cuts, bits
        self._firsts = [cut.run["first_sample"] for cut in cuts]
        self.count: int = self._firsts[-1] + cuts[-1].run["samples"]

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        first, last = (bisect_right(self._firsts, at) - 1 for at in (start, stop - 1))
        text = self._file.read(self.cuts[first].start, self.cuts[last].stop)
        values = _integers(_NO_DIGITS.sub(b" ", text))[start - self._firsts[first] :]
        return np.tile(values[: stop - start].astype(np.int32), (len(channels), 1))


def _integers(text: bytes) -> NDArray[np.int64]:
    return np.fromstring(text, np.int64, sep=" ")


def read_digits(file: Blob, element: Element) -> DigitList | None:
    """Return the lead in an element, if it lists 32-bit integers."""
    origin, content = lines.unpadded(file, element)
    cuts, at, count, peak = [], 0, 0, 0
    while at < content.size:
        text = content.read(at, at + PAGE_BYTES)
        if at + PAGE_BYTES < content.size:
            text = text[: text.rfind(b"\n") + 1 or max(map(text.rfind, b" ,\t\r")) + 1]
        texts, breaks, size = lines.split(_BREAK, text)
        joined = b" ".join(texts)
        if not _INTEGERS.fullmatch(joined):
            return None
        values = _integers(joined)
        peak = max(peak, int(values.max()), int(~values.min()))
        run = {"kind": "digits", "first_sample": count, "samples": len(values)}
        cuts.append(Cut(origin + at, origin + at + size, run | _wrapping(texts, breaks)))
        gap = _GAP.match(content.read(at + size, at + size + lines.LONGEST_BREAK))
        at, count = at + size + (gap.end() if gap else 0), count + len(values)
    return DigitList(file, cuts, 16 if peak < 1 << 15 else 32) if cuts and peak < 1 << 31 else None


def _wrapping(texts: list[bytes], breaks: list[bytes]) -> Run:
    counts = [text.count(b" ") + 1 for text in texts]
    listed = lines.describe(counts, breaks)
    if len(listed) > 2 and len(set(breaks)) == 1:
        # An editor fills lines up to a margin. That rule is far shorter than a list of counts.
        filled = {"first": counts[0], "width": max(map(len, texts[1:])), "break": listed[0][1]}
        if _fill(filled, b" ".join(texts)) == breaks[0].join(texts):
            return filled
    return {"lines": listed}


def _fill(run: Run, joined: bytes) -> bytes:
    require(run["first"] > 0 and run["width"] > 0, "an empty line")
    require(len(run["break"]) <= lines.LONGEST_BREAK, "too long a break")
    *first, rest = joined.split(b" ", run["first"])
    line = re.compile(rb"(.{1,%d}|\S+)(?: |\Z)" % run["width"])
    texts = [b" ".join(first), *line.findall(rest)] if len(first) == run["first"] else [joined]
    return bytes(run["break"].encode().join(texts))


def write_digits(run: Run, signals: Sequence[Signal]) -> Iterable[bytes]:
    start, stop = run["first_sample"], run["first_sample"] + run["samples"]
    require(0 <= start < stop <= signals[0].stored, "digits beyond their signal")
    tokens = [b"%d" % value for value in read_stored(signals[:1], start, stop)[0].tolist()]
    if "width" in run:
        return [_fill(run, b" ".join(tokens))]
    spans = lines.spans(run["lines"], len(tokens))
    return [b"".join(b" ".join(tokens[a:b]) + gap for a, b, gap in spans)]
