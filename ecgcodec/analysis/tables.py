"""The table of beats as rows of plain values, and as a WFDB annotation file."""

import math
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any

from ecgcodec.analysis.measurement import MARKS, Beats
from ecgcodec.recording import Recording
from ecgcodec.registry.discovery import policy


def plain_rows(beats: Beats) -> Iterator[dict[str, Any]]:
    """Yield each beat as a dict, with None for what is absent."""
    for beat in beats:
        row = dict(zip(beats.dtype.names or (), beat.item(), strict=True))
        for name, value in row.items():
            if isinstance(value, float):
                row[name] = round(value, 6) if math.isfinite(value) else None
            elif name in MARKS and value < 0:
                row[name] = None
        yield row


def annotation_file(
    parts: Iterable[Beats], labels: Iterable[str], recording: Recording, lead: int
) -> bytes:
    """Return a WFDB annotation file in the style of the QT Database: ( p ) ( N ) ( t ).

    An onset or end has the number 0, 1 or 2 for P, QRS or T.
    """
    signal = recording.signals[lead]
    rates = [signal.rate, *(other.rate for other in recording.groups[signal.group])]
    marks = (mark for beats in parts for mark in sorted(_marks(beats), key=itemgetter(0)))
    return policy().annotation_file(marks, labels, rates)


def _marks(beats: Beats) -> Iterator[tuple[int, str, int]]:
    for beat in beats:
        for mark, (name, symbol) in enumerate(zip(MARKS, "(p)(N)(t)", strict=True)):
            frame, label = (
                (beat["sample"], beat["label"]) if symbol == "N" else (beat[name], symbol)
            )
            if frame >= 0:
                yield int(frame), str(label), mark // 3 if symbol in "()" else 0
