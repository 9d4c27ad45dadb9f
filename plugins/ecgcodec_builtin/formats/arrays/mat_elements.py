"""Find the variables of a MAT-file of level 4 or 5 (The MathWorks, "MAT-File Format").

scipy reads these too, but whole, and does not tell where in the file an array's items lie.
"""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgcodec.recording import JoinedBlob
from ecgcodec_builtin.formats.arrays.facts import MOST_VALUES, rows_of_text, values_of
from ecgcodec_builtin.formats.arrays.layout import Array
from ecgcodec_builtin.formats.arrays.signals import Contents
from ecgcodec_builtin.formats.shared.blobs import ZLIB, Inflated
from ecgcodec_builtin.formats.shared.fields import text_of

HEADER_BYTES = 128
_ITEMS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_ITEMS |= {13: "u8", 17: "u2", 18: "u4"}
MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
CELL, STRUCT, CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_LEVEL_4_ITEMS = ("f8", "f4", "i4", "i2", "u2", "u1")
_MOST_DEPTH, _MOST_AXES = 16, 32
_MOST_FIELD_BYTES = 1 << 16


class _Element(NamedTuple):
    kind: int
    start: int
    stop: int


class Level5:
    """Fills in `contents`. What breaks the format raises `ValueError` or `struct.error`."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._order = "<" if contents.plain.read(126, 128) == b"IM" else ">"

    def read(self) -> None:
        file, shown = self._contents.plain, self._contents.shown
        pieces = [file.slice(0, HEADER_BYTES)]
        for kind, start, stop in self._elements(HEADER_BYTES, file.size):
            if kind == _COMPRESSED:
                pieces.append(Inflated(file.slice(start, stop), ZLIB, shown))
            else:
                pieces.append(file.slice(start - 8, stop + -(stop - start) % 8))
        if any(isinstance(piece, Inflated) for piece in pieces):
            self._contents.plain = JoinedBlob(pieces)
        for element in self._elements(HEADER_BYTES, self._contents.plain.size):
            self._add_matrix(element, None, 0)

    def _elements(self, at: int, stop: int) -> Iterator[_Element]:
        while at + 8 <= stop:
            kind, size = struct.unpack(f"{self._order}II", self._contents.plain.read(at, at + 8))
            if kind >> 16:  # Up to four bytes stand in the tag itself.
                yield _Element(kind & 0xFFFF, at + 4, at + 4 + min(kind >> 16, 4))
                at += 8
            elif not kind:
                return
            elif at + 8 + size > stop:
                raise ValueError("it ends inside a variable")
            else:
                yield _Element(kind, at + 8, at + 8 + size)
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _bytes(self, element: _Element) -> bytes:
        stop = min(element.stop, element.start + _MOST_FIELD_BYTES)
        return self._contents.plain.read(element.start, stop)

    def _integers(self, element: _Element) -> list[int]:
        return list(np.frombuffer(self._bytes(element), f"{self._order}u4").tolist())

    def _add_matrix(self, matrix: _Element, path: str | None, depth: int) -> None:
        parts = self._elements(matrix.start, matrix.stop)
        head = [part for _, part in zip(range(3), parts, strict=False)]
        if matrix.kind != MATRIX or len(head) < 3 or depth > _MOST_DEPTH:
            return
        flags, *_ = self._integers(head[0])
        kind = flags & 0xFF
        if kind not in (CELL, STRUCT, CHAR, *_NUMERIC) or flags & (_COMPLEX | _LOGICAL):
            return
        shape = self._integers(head[1])
        path = text_of(self._bytes(head[2])) if path is None else path
        if not path or not 1 < len(shape) <= _MOST_AXES:
            return
        if kind == STRUCT:
            self._add_struct(parts, path, math.prod(shape), depth)
        elif kind == CELL:
            self._add_cells(parts, path, depth)
        elif data := next(parts, None):
            self._add_items(data, path, shape, kind == CHAR)

    def _add_struct(self, parts: Iterator[_Element], path: str, count: int, depth: int) -> None:
        length, listed = (part for _, part in zip(range(2), parts, strict=False))
        (width,), raw = self._integers(length), self._bytes(listed)
        names = [text_of(raw[at : at + width]) for at in range(0, len(raw), width or 1)]
        for number, part in enumerate(parts if names else ()):
            index, field = divmod(number, len(names))
            own = path if count == 1 else f"{path}/{index + 1}"
            self._add_matrix(part, f"{own}/{names[field]}", depth + 1)

    def _add_cells(self, parts: Iterator[_Element], path: str, depth: int) -> None:
        facts, values = self._contents.facts, list[str | float]()
        for number, part in enumerate(parts, 1):
            self._add_matrix(part, own := f"{path}/{number}", depth + 1)
            values += facts.get(own, ())[:1] or [""]
        facts[path] = values

    def _add_items(self, data: _Element, path: str, shape: list[int], is_text: bool) -> None:
        if is_text and data.kind == _UTF8:
            # Writers differ on whether the shape counts bytes or characters.
            text, rows = self._bytes(data).decode(errors="replace"), min(shape[0], MOST_VALUES)
            self._contents.facts[path] = [text[row::rows].strip(" \0") for row in range(rows)]
            return
        if data.kind not in _ITEMS:
            raise ValueError(f"{path} has items of the unknown type {data.kind}")
        array = Array.whole(
            path, shape, np.dtype(self._order + _ITEMS[data.kind]), True, data.start
        )
        if array.size * array.dtype.itemsize != data.stop - data.start:
            raise ValueError(f"{path} does not fill its shape")
        _add(self._contents, array, is_text)


def read_level_4(contents: Contents) -> None:
    file, at = contents.plain, 0
    while at + 20 <= file.size:
        head = file.read(at, at + 20)
        order = "<" if int.from_bytes(head[:4], "little") < 1000 else ">"
        code, rows, columns, is_complex, name_size = struct.unpack(f"{order}5I", head)
        item, kind = divmod(code % 1000, 10)
        if code >= 2000 or item >= len(_LEVEL_4_ITEMS) or name_size > _MOST_FIELD_BYTES:
            raise ValueError(f"byte {at} starts no variable")
        dtype, start = np.dtype(order + _LEVEL_4_ITEMS[item]), at + 20 + name_size
        array = Array.whole(text_of(file.read(at + 20, start)), (rows, columns), dtype, True, start)
        at = start + array.size * dtype.itemsize * (2 if is_complex else 1)
        if at > file.size:
            raise ValueError("it ends inside a variable")
        if kind < 2 and not is_complex:
            _add(contents, array, kind == 1)


def _add(contents: Contents, array: Array, is_text: bool) -> None:
    if not is_text:
        contents.arrays.append(array)
    if 0 < array.size <= (_MOST_FIELD_BYTES if is_text else MOST_VALUES):
        start = array.tiles[0].offset
        raw = contents.plain.read(start, start + array.size * array.dtype.itemsize)
        items = np.frombuffer(raw, array.dtype).reshape(array.shape)
        contents.facts[array.path] = rows_of_text(items) if is_text else values_of(items)
