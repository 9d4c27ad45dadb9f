"""Samples as lists of decimal integers, read a page at a time (spec/formats/xml.md)."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Blob, Samples, SampleSource, Signal, read_stored
from ecgcodec.toolkit.templates.template import Cut, Run, require
from ecgcodec_builtin.formats.markup import lines
from ecgcodec_builtin.formats.markup.findings import Leads, equal_leads
from ecgcodec_builtin.formats.markup.tree import Element

PAGE_BYTES = 1 << 18
_GAP = re.compile(rb"(?:%b|,)*+" % lines.BLANK)
_NO_DIGITS = re.compile(rb"&#\w+;|,")
_BREAK = re.compile(rb"((?=[\s&,])(?! [-+\d])(?:%b|,)++)" % lines.BLANK)
_TOKEN = re.compile(rb"(?<![#\w])\d++")
_INTEGERS = re.compile(rb"[-+]?\d{1,10}+(?: [-+]?\d{1,10}+)*+")


class DigitList(SampleSource):
    """Leads that take turns of `turn` numbers in one list. Each cut is a page of whole numbers."""

    def __init__(self, file: Blob, cuts: list[Cut], leads: int, turn: int) -> None:
        self._file, self._cuts, self._leads, self._turn = file, cuts, leads, turn
        self._firsts = [cut.run["first_sample"] for cut in cuts]

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        leads, turn = self._leads, self._turn
        begin, end = start // turn * turn, -(-stop // turn) * turn
        first, last = (
            bisect_right(self._firsts, at) - 1 for at in (begin * leads, end * leads - 1)
        )
        text = self._file.read(self._cuts[first].start, self._cuts[last].stop)
        values = _integers(_NO_DIGITS.sub(b" ", text))[begin * leads - self._firsts[first] :]
        turns = values[: (end - begin) * leads].reshape(-1, leads, turn).swapaxes(0, 1)
        rows = turns[list(channels)].reshape(len(channels), -1)
        return np.ascontiguousarray(rows[:, start - begin : stop - begin], np.int32)


def _integers(text: bytes) -> NDArray[np.int64]:
    return np.fromstring(text, np.int64, sep=" ")


def read_digits(
    file: Blob,
    element: Element,
    *,
    separator: bytes = b" ",
    leads: int = 1,
    turn: int = 0,
    most: int = 0,
) -> Leads | None:
    """Return the leads in an element, if it lists 32-bit integers.

    Several leads take turns of `turn` numbers. Numbers after the last whole round of turns, or
    after the first `most`, stay in the template.
    """
    origin, content = lines.unpadded(file, element)
    # With the separator and the space swapped, one set of patterns serves every list.
    swap, turn = bytes.maketrans(separator + b" ", b" " + separator), turn or 1
    form: Run = {"separator": separator.decode()} if separator != b" " else {}
    form |= {"leads": leads, "turn": turn} if leads > 1 else {}
    cuts, at, count, peak = [], 0, 0, 0
    while at < content.size and not 0 < most <= count:
        text = content.read(at, at + PAGE_BYTES)
        if at + PAGE_BYTES < content.size:
            text = text[: text.rfind(b"\n") + 1 or max(map(text.rfind, b" ,\t\r")) + 1]
        if 0 < most - count <= len(text):
            final = next(islice(_TOKEN.finditer(text), most - count - 1, None), None)
            text = text[: final.end()] if final else text
        texts, breaks, size = lines.split(_BREAK, text.translate(swap))
        joined = b" ".join(texts)
        if not _INTEGERS.fullmatch(joined):
            return None
        values = _integers(joined)
        peak = max(peak, int(values.max()), int(~values.min()))
        run = {"kind": "digits", "first_sample": count, "samples": len(values), **form}
        wrapping = _wrapping(texts, [gap.translate(swap) for gap in breaks], separator == b" ")
        cuts.append(Cut(origin + at, origin + at + size, run | wrapping))
        gap = _GAP.match(content.read(at + size, at + size + lines.LONGEST_BREAK))
        at, count = at + size + (gap.end() if gap else 0), count + len(values)
    whole = count - count % (leads * turn)
    if not whole or peak >= 1 << 31:
        return None
    if whole < count:
        return read_digits(file, element, separator=separator, leads=leads, turn=turn, most=whole)
    source = DigitList(file, cuts, leads, turn)
    return Leads(source, leads, count // leads, cuts, bits=16 if peak < 1 << 15 else 32)


def _wrapping(texts: list[bytes], breaks: list[bytes], may_fill: bool) -> Run:
    counts = [text.count(b" ") + 1 for text in texts]
    listed = lines.describe(counts, breaks)
    if may_fill and len(listed) > 2 and len(set(breaks)) == 1:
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
    leads, turn = equal_leads(run.get("leads", 1), signals), run.get("turn", 1)
    separator, stored = run.get("separator", " "), leads[0].stored
    require(0 <= start < stop <= len(leads) * stored, "digits beyond their signals")
    require(turn > 0 and stored % turn == 0 and separator in (" ", ","), "a bad form of list")
    begin, end = start // (len(leads) * turn) * turn, -(-stop // (len(leads) * turn)) * turn
    turns = read_stored(leads, begin, end).reshape(len(leads), -1, turn).swapaxes(0, 1)
    values = turns.ravel()[start - begin * len(leads) :][: stop - start]
    tokens = [b"%d" % value for value in values.tolist()]
    if "width" in run:
        return [_fill(run, b" ".join(tokens))]
    spans = lines.spans(run["lines"], len(tokens))
    return [b"".join(separator.encode().join(tokens[a:b]) + gap for a, b, gap in spans)]
