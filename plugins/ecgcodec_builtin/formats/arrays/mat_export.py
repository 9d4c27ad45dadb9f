"""Write any recording as a MAT-file of level 5.

scipy would hold it all in memory, and writes text in a way that makes Octave read "µV" as "µ".
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ecgcodec.errors import InputError
from ecgcodec.recording import Recording, Signal
from ecgcodec_builtin.formats.arrays.mat_elements import CELL, CHAR, MATRIX, STRUCT
from ecgcodec_builtin.formats.shared import fields, gaps, tables

Value = str | float | Sequence[str] | Sequence[float] | dict[str, "Value"]

_HEADER = b"MATLAB 5.0 MAT-file, written by ecgcodec".ljust(116) + bytes(8) + b"\0\1IM"
_INT8, _INT32, _UINT32, _DOUBLE, _UTF16 = 1, 5, 6, 9, 17
_DOUBLE_CLASS = 6
_FIELD_BYTES = 32
# MATLAB loads no larger variable from a file of level 5.
_MOST_VARIABLE_BYTES = (1 << 31) - 1024


def export(recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
    tables.warn_of_losses(Recording(recording.signals, name=name), "a MAT-file")
    files = tables.split(recording, name)
    for _, signals in files:
        values = len(signals) * max(signal.length for signal in signals)
        gaps.refuse_padding(signals, values, "a MAT-file")
        if 8 * values > _MOST_VARIABLE_BYTES:
            raise InputError(
                f"a MAT-file holds 2 GiB of samples, and these take {8 * values / 2**30:.1f}; "
                "export a window, or fewer leads"
            )
    for stem, signals in files:
        yield f"{stem}.mat", _file(recording.group(signals[0].group), signals)


def _file(group: Recording, signals: Sequence[Signal]) -> Iterator[bytes]:
    shape = tables.array_shape(group, signals)
    size = 8 * math.prod(shape)
    head = _head(_DOUBLE_CLASS, shape, "signal") + struct.pack("<II", _DOUBLE, size)
    yield _HEADER + struct.pack("<II", MATRIX, len(head) + size) + head
    for signal in signals:
        spans = [range(math.prod(shape[:-1]))]
        pieces = (values.astype("<f8") for _, values in tables.physical_pieces([signal], spans))
        if len(shape) == 3:
            yield np.concatenate(list(pieces)).reshape(shape[:2]).tobytes("F")
        else:
            yield from (values.tobytes() for values in pieces)
    yield from (_matrix(value, name) for name, value in _variables(group, signals).items())


def _variables(group: Recording, signals: Sequence[Signal]) -> dict[str, Value]:
    variables: dict[str, Value] = {
        "fs": signals[0].fs,
        "names": [signal.name for signal in signals],
        "units": [signal.unit for signal in signals],
    }
    if group.start_time is not None:
        variables["start_time"] = group.start_time.isoformat()
    if comments := [*group.comments, *(f"{fields.NOTICE}{step}" for step in group.history)]:
        variables["comments"] = comments
    if notes := group.annotations:
        variables["annotations"] = {
            "time": [float(note.time) for note in notes],
            "duration": [float(note.duration or 0) for note in notes],
            "label": [note.label for note in notes],
            "text": [note.text for note in notes],
        }
    return variables


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _head(matlab_class: int, shape: Sequence[int], name: str) -> bytes:
    flags = _element(_UINT32, struct.pack("<II", matlab_class, 0))
    lengths = _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    return flags + lengths + _element(_INT8, name.encode())


def _matrix(value: Value, name: str = "") -> bytes:
    if isinstance(value, str):
        text = value.encode("utf-16-le", "replace")
        body = _head(CHAR, (int(bool(text)), len(text) // 2), name) + _element(_UTF16, text)
    elif isinstance(value, dict):
        names = b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in value)
        # The length of a field's name must stand in its tag.
        listed = struct.pack("<HHi", _INT32, 4, _FIELD_BYTES) + _element(_INT8, names)
        body = _head(STRUCT, (1, 1), name) + listed + b"".join(map(_matrix, value.values()))
    elif isinstance(value, Sequence) and isinstance(value[0], str):
        body = _head(CELL, (1, len(value)), name) + b"".join(map(_matrix, value))
    else:
        numbers = np.array(value, "<f8")
        body = _head(_DOUBLE_CLASS, (1, numbers.size), name) + _element(_DOUBLE, numbers.tobytes())
    return _element(MATRIX, body)
