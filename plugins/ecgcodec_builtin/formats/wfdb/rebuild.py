"""Make a record's files again: the same bytes or, once samples have changed, valid ones."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from ecgcodec.recording import Blob, Recording, Samples, Step
from ecgcodec.toolkit.templates.template import require
from ecgcodec_builtin.formats.wfdb.flac.sndfile import write_flac
from ecgcodec_builtin.formats.wfdb.header import SIGNAL_LINE, base_name, parse_header
from ecgcodec_builtin.formats.wfdb.packing import DIFFERENCES, FLAC_FORMATS, PACKINGS, pack
from ecgcodec_builtin.formats.wfdb.recipe import Recipe

_WIDE_FORMAT = 32


def interleave(signals: Sequence[Samples], per_frame: Sequence[int]) -> Samples:
    """Return the samples of whole frames in the order of a signal file."""
    table = np.empty((len(signals[0]) // per_frame[0], sum(per_frame)), np.int32)
    column = 0
    for signal, count in zip(signals, per_frame, strict=True):
        table[:, column : column + count] = signal.reshape(-1, count)
        column += count
    return table.reshape(-1)


def signal_file(recording: Recording, recipe: Recipe) -> Iterator[bytes]:
    storage = _storage(recording, recipe)
    if storage in FLAC_FORMATS and not recording.history:
        yield from _original_flac(recording, recipe)
        return
    if storage in FLAC_FORMATS:
        tables = (np.stack(signals, axis=1) for signals in recipe.signals(recording))
        yield from write_flac(tables, len(recipe.columns), PACKINGS[storage].bits)
        return
    per_frame = [column.per_frame for column in recipe.columns]
    steps = _differences(recording, recipe) if storage == DIFFERENCES else recipe.signals(recording)
    yield from recipe.prologue.chunks()
    for signals in steps:
        yield pack(storage, interleave(signals, per_frame))
    if storage == recipe.format:
        yield from recipe.tail.chunks()


def _original_flac(recording: Recording, recipe: Recipe) -> Iterable[bytes]:
    from ecgcodec_builtin.formats.wfdb.flac import choices

    def window(start: int, stop: int) -> Samples:
        (per_frame,) = {column.per_frame for column in recipe.columns}
        require(0 <= start < stop <= recipe.frames * per_frame, "FLAC frames beyond the samples")
        first, skip = divmod(start, per_frame)
        rows = recipe.window(recording, first, -(-stop // per_frame))
        return np.stack([row[skip : skip + stop - start] for row in rows])

    return choices.rebuild(recipe.choices, window)


def _differences(recording: Recording, recipe: Recipe) -> Iterator[list[Samples]]:
    before = [np.array([column.initial]).astype(np.int32) for column in recipe.columns]
    for signals in recipe.signals(recording):
        yield [np.diff(signal, prepend=last) for signal, last in zip(signals, before, strict=True)]
        before = [signal[-1:] for signal in signals]


def _storage(recording: Recording, recipe: Recipe) -> int:
    """Changed samples can step further than format 8 holds, and a FLAC file can be too deep."""
    if recipe.format in FLAC_FORMATS and recording.history:
        column = recipe.columns[0]
        segments = recording.signals[column.signal].segments
        starts = accumulate((segment.length for segment in segments), initial=0)
        own = (s for s, start in zip(segments, starts, strict=False) if start == column.start)
        if any(segment.high > PACKINGS[recipe.format].high for segment in own):
            return _WIDE_FORMAT
    if recipe.format == DIFFERENCES and recording.history:
        steps = (signal for signals in _differences(recording, recipe) for signal in signals)
        if any(signal.min() < -128 or signal.max() > 127 for signal in steps):
            return _WIDE_FORMAT
    return recipe.format


def history_lines(history: Sequence[Step]) -> list[str]:
    return [f"# ecgcodec: {' '.join(str(step).split())}" for step in history]


def changed_header(recording: Recording, blob: Blob, recipes: dict[str, Recipe]) -> bytes:
    """Return a header with the initial values and checksums of the samples, and their history."""
    data = blob.read()
    lines = data.splitlines(keepends=True)
    fields: dict[str, list[dict[str, object]]] = {}
    seen: Counter[str] = Counter()
    for signal in parse_header(blob).signals:
        file = signal.file if signal.file in recipes else base_name(signal.file)
        if signal.format and file in recipes:
            if file not in fields:
                fields[file] = _fields(recording, recipes[file])
            for values in fields[file][seen[file] :][:1]:
                lines[signal.line] = _edit(lines[signal.line], values)
            seen[file] += 1
    newline = b"\r\n" if b"\r\n" in data else b"\n"
    if not data.endswith((b"\n", b"\r")):
        lines.append(newline)
    return b"".join(lines + [line.encode() + newline for line in history_lines(recording.history)])


def signed_checksum(total: int) -> int:
    return (total + 32768) % 65536 - 32768


def _fields(recording: Recording, recipe: Recipe) -> list[dict[str, object]]:
    storage = _storage(recording, recipe)
    sums, firsts = [0] * len(recipe.columns), list[int]()
    for signals in recipe.signals(recording):
        firsts = firsts or [int(signal[0]) for signal in signals]
        sums = [total + int(s.sum(dtype=np.int64)) for total, s in zip(sums, signals, strict=True)]
    fields: list[dict[str, object]] = [
        {"format": storage, "checksum": signed_checksum(total)} for total in sums
    ]
    for values, first in zip(fields, firsts, strict=False):
        if storage != DIFFERENCES:
            values["initial"] = first
    return fields


def _edit(line: bytes, values: dict[str, object]) -> bytes:
    text = line.decode("latin-1")
    match = SIGNAL_LINE.fullmatch(text.rstrip("\r\n\0\x1a"))
    if match and int(match["format"]) in FLAC_FORMATS:
        values = values | {"layout": re.sub(r"\+\d+", "", match["layout"])}
    for name in ("checksum", "initial", "layout", "format"):
        if match and name in values and match[name] is not None:
            text = f"{text[: match.start(name)]}{values[name]}{text[match.end(name) :]}"
    return text.encode("latin-1")
