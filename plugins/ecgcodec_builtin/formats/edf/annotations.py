"""EDF+ annotation signals: events, and the time of each record."""

import re
from collections.abc import Iterator
from fractions import Fraction

from ecgcodec.recording import Annotation, Blob
from ecgcodec.toolkit.templates.records import PIECE_BYTES, Records
from ecgcodec_builtin.formats.edf.header import Header
from ecgcodec_builtin.formats.shared.fields import text_of

_SECONDS = rb"\d{1,20}(?:\.\d{0,30})?"
_ONSET = re.compile(rb"([-+]?%b)[\x14\x15]" % _SECONDS)
# Nihon Kohden leaves out the zero after a record's time.
_UNTERMINATED = re.compile(rb"\x14\x14(?=[-+]%b[\x14\x15][^\0])" % _SECONDS)
_TAL = re.compile(rb"([-+]?%b)(?:\x15(%b)?)?\x14(.*)" % (_SECONDS, _SECONDS), re.S)


class AnnotationSlots:
    """The annotation signals of a file, given the kept bytes of its records."""

    def __init__(self, header: Header, layout: Records, kept: Blob) -> None:
        self._kept, self._rest = kept, layout.only_kept()
        width = layout.dtype.itemsize
        self._spans = [
            (self._rest.starts[number] * width, self._rest.starts[number + 1] * width)
            for number, slot in enumerate(layout.kept)
            if header.slots[slot].holds_annotations and layout.counts[slot]
        ]

    def _records(self, first: int, last: int) -> Iterator[bytes]:
        size = self._rest.record_bytes
        if self._spans:
            step = max(PIECE_BYTES // size, 1)
            for piece in self._kept.slice(first * size, last * size).chunks(step * size):
                yield from (piece[at : at + size] for at in range(0, len(piece), size))

    def onsets(self, first: int, last: int) -> Iterator[Fraction | None]:
        """Yield the time that each record states, counted from the header's start time."""
        for record in self._records(first, last):
            match = _ONSET.match(record, *self._spans[0])
            yield Fraction(match[1].decode()) if match else None

    def onset(self, record: int) -> Fraction | None:
        return next(self.onsets(record, record + 1), None)

    def events(self) -> list[Annotation]:
        """Return the annotations in order of time, counted from the first record."""
        origin = self.onset(0) or 0
        events = []
        for record in self._records(0, self._rest.records):
            for start, stop in self._spans:
                lists = _UNTERMINATED.sub(b"\x14\x14\0", record[start:stop].rstrip(b"\0"))
                for entry in lists.split(b"\0"):
                    match = _TAL.fullmatch(entry)
                    if not match or not match[3].strip(b"\x14"):
                        continue
                    time = Fraction(match[1].decode()) - origin
                    duration = Fraction(match[2].decode()) if match[2] else None
                    texts = filter(None, match[3].split(b"\x14"))
                    events += [Annotation(time, text=text_of(t), duration=duration) for t in texts]
        return sorted(events, key=lambda event: event.time)
