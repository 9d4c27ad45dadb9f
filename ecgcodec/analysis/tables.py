"""The table of beats as rows of plain values, and as a WFDB annotation file."""

import math
from collections.abc import Iterator
from typing import Any

from ecgcodec.analysis.measurement import MARKS, Beats
from ecgcodec.recording import Annotation, Recording, Segment, Signal
from ecgcodec.registry import FormatPlugin, find
from ecgcodec.registry.discovery import policy

_ANNOTATOR = "beats"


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


def annotation_file(beats: Beats, recording: Recording, lead: int) -> bytes:
    """Return a WFDB annotation file in the style of the QT Database: ( p ) ( N ) ( t ).

    An onset or end has the number 0, 1 or 2 for P, QRS or T.
    """
    rate, notes = recording.signals[lead].rate, []
    for beat in beats:
        for mark, (name, symbol) in enumerate(zip(MARKS, "(p)(N)(t)", strict=True)):
            frame, label = (
                (beat["sample"], beat["label"]) if symbol == "N" else (beat[name], symbol)
            )
            if frame >= 0:
                wave = mark // 3 if symbol in "()" else 0
                time = int(frame) / rate
                notes.append(Annotation(time, str(label), annotator=_ANNOTATOR, number=wave))
    # Signals of the same rates settle the ticks that the file counts in. They have no samples and
    # no scale, which the export would warn of.
    signals = [
        Signal(name="ECG", rate=each.rate, segments=(Segment(0, 0),), source=each.source, unit="mV")
        for each in recording.groups[recording.signals[lead].group]
    ]
    files = find(FormatPlugin, policy().EXPORT).worker.export(
        Recording(signals, annotations=notes), "record"
    )
    contents = {name: b"".join(pieces) for name, pieces in files}
    return contents.get(f"record.{_ANNOTATOR}", bytes(2))  # two zero bytes end an empty file
