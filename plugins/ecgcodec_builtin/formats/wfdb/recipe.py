"""How to make a signal file again from a recording's samples (spec/formats/wfdb.md).

A rebuild follows the recipe and never parses a header, so it cannot change with the parser.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.recording import (
    Blob,
    BytesBlob,
    Envelope,
    JoinedBlob,
    Recording,
    Samples,
    read_stored,
)
from ecgcodec_builtin.formats.wfdb.flac.stream import Choices
from ecgcodec_builtin.formats.wfdb.packing import DIFFERENCES, FLAC_FORMATS, PACKINGS
from ecgcodec_builtin.formats.wfdb.signal_file import SignalFile

_SAMPLES_PER_CHUNK = 1 << 20
_MAX_SAMPLES_PER_FRAME = 1 << 22
_MAX_SIGNALS = 1 << 14
_NOTHING = BytesBlob(b"")


class Column(NamedTuple):
    """A signal of a file. Its first `skew` frames come before the signal's sample `start`."""

    signal: int
    start: int
    per_frame: int
    skew: int
    initial: int


@dataclass(frozen=True)
class Recipe:
    format: int
    frames: int
    columns: list[Column]
    prologue: Blob
    skewed: Blob
    tail: Blob
    choices: Blob

    def signals(self, recording: Recording) -> Iterator[list[Samples]]:
        """Yield each column's samples as they lie in the file, some frames at a time."""
        width = sum(column.per_frame for column in self.columns)
        step = (_SAMPLES_PER_CHUNK // width // 6 + 1) * 6  # Whole groups in every format.
        for start in range(0, self.frames, step):
            yield self.window(recording, start, min(start + step, self.frames))

    def window(self, recording: Recording, start: int, stop: int) -> list[Samples]:
        alike: dict[tuple[int, int, int], list[int]] = {}
        for number, column in enumerate(self.columns):
            alike.setdefault((column.start, column.per_frame, column.skew), []).append(number)
        rows: dict[int, Samples] = {}
        for (origin, per_frame, skew), numbers in alike.items():
            signals = [recording.signals[self.columns[number].signal] for number in numbers]
            span = (origin + max(frame - skew, 0) * per_frame for frame in (start, stop))
            rows.update(zip(numbers, read_stored(signals, *span), strict=True))
        offset = 0
        for number, column in enumerate(self.columns):
            size = 4 * column.per_frame
            if start < column.skew:
                early = self.skewed.read(
                    offset + start * size, offset + min(stop, column.skew) * size
                )
                rows[number] = np.concatenate([np.frombuffer(early, "<i4"), rows[number]])
            offset += column.skew * size
        return [rows[number] for number in range(len(self.columns))]


def make_parts(files: Sequence[tuple[SignalFile, list[tuple[int, int]]]]) -> tuple[Blob, ...]:
    """Return the recipes as JSON, the bytes that they refer to, and each FLAC file's choices."""
    rows, extras, choices = [], [], []
    for file, places in files:
        runs: list[list[int]] = []
        skewed = b""
        for number, (line, place) in enumerate(zip(file.lines, places, strict=True)):
            skew = min(line.skew, file.frames)
            initial = file.initial(number) if file.format == DIFFERENCES else 0
            column = Column(*place, line.per_frame, skew, initial)
            if runs and (runs[-1][0] + runs[-1][1], *runs[-1][2:]) == column:
                runs[-1][0] += 1
            else:
                runs.append([1, *column])
            if skew:
                early = file.table(0, skew)[:, file.columns[number] : file.columns[number + 1]]
                skewed += early.astype("<i4").tobytes()
        before, end = (0, file.blob.size) if file.compressed else (file.offset, file.end)
        prologue, tail = file.blob.slice(0, before), file.blob.slice(end)
        rows.append([file.format, file.frames, prologue.size, tail.size, runs])
        extras += [prologue, BytesBlob(skewed), tail]
        if file.compressed:
            held = range(file.offset, file.offset + file.frames * file.lines[0].per_frame)
            choices.append(Choices(file.blob, held))
    return BytesBlob(json.dumps(rows, separators=(",", ":")).encode()), JoinedBlob(extras), *choices


def read_recipes(recording: Recording, envelope: Envelope) -> dict[str, Recipe]:
    """Return the recipe of each file that is not verbatim."""
    names = [file.name for file in envelope.files if not file.verbatim]
    try:
        text, extras, *rest = envelope.parts
        recipes, position, choices = {}, 0, iter(rest)
        for name, (storage, frames, before, after, runs) in zip(
            names, _rows(text.read()), strict=True
        ):
            columns = [
                Column(first + i, *same) for count, first, *same in runs for i in range(count)
            ]
            blobs = []
            for size in (before, 4 * sum(c.skew * c.per_frame for c in columns), after):
                blobs.append(extras.slice(position, position + size))
                position += size
            blobs.append(next(choices, _NOTHING) if storage in FLAC_FORMATS else _NOTHING)
            recipes[name] = Recipe(storage, frames, columns, *blobs)
            _check(recipes[name], recording)
        if position != extras.size:
            raise ValueError
    except (ValueError, TypeError, LookupError, RecursionError):
        raise DamagedError("the recipe of its WFDB files is malformed; restore a backup") from None
    return recipes


@lru_cache(maxsize=1)
def _rows(text: bytes) -> list[tuple[int, int, int, int, list[list[int]]]]:
    rows = [tuple(row) for row in json.loads(text)]
    for *sizes, runs in rows:
        counts = [*sizes, *(value for run in runs for value in run[:5])]
        if not all(type(value) is int for value in [*counts, *(run[5] for run in runs)]):
            raise TypeError
        if min(counts) < 0 or sum(run[0] for run in runs) > _MAX_SIGNALS:
            raise ValueError
    return rows


def _check(recipe: Recipe, recording: Recording) -> None:
    width = sum(column.per_frame for column in recipe.columns)
    if recipe.format not in PACKINGS or not 0 < width <= _MAX_SAMPLES_PER_FRAME:
        raise ValueError
    for column in recipe.columns:
        count = (recipe.frames - column.skew) * column.per_frame
        fits = 0 <= count <= recording.signals[column.signal].stored - column.start
        if not (fits and column.per_frame and abs(column.initial) < 2**62):
            raise ValueError
