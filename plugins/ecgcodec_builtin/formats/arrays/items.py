"""Read the items of an array by lead and position, in bounded memory."""

import math
import os
import threading
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecgcodec.recording import Blob, Samples, SampleSource
from ecgcodec.toolkit.floats import FloatCode
from ecgcodec.toolkit.templates.records import PIECE_BYTES, Items
from ecgcodec_builtin.formats.arrays.layout import LEADS, Array, Axes

_PIECE_ITEMS = 1 << 21


class ItemReader:
    """Reads an array of `file`. One that is no run of records is read in slabs of whole tiles."""

    def __init__(self, file: Blob, array: Array, axes: Axes) -> None:
        self.array, self.axes, self._file = array, axes, file
        self.leads = axes.length(LEADS)
        self._records = (
            None if array.load or not array.is_whole else axes.as_records(array.dtype.str)
        )
        outer = axes.roles.index(axes.outer)
        step_bytes = max(axes.outer_positions * self.leads * array.dtype.itemsize, 1)
        # A tile is read whole, unless its steps along the outer axis lie one after the other.
        self._is_sliced = not array.load and math.prod(array.tile_shape[:outer]) == 1
        least = 1 if self._is_sliced else array.tile_shape[outer]
        self._outer, self._tiles = outer, sorted(array.tiles, key=lambda tile: tile.origin[outer])
        self._slab_steps = max(least, 1) * max(PIECE_BYTES // (step_bytes * max(least, 1)), 1)
        self._slab: tuple[int, Items] | None = None
        self._locks: dict[int, threading.Lock] = {}

    def read(self, leads: Sequence[int], start: int, stop: int) -> Items:
        """Return (leads, positions), in native byte order."""
        native = self.array.dtype.newbyteorder("=")
        if self._records:
            data = self._file.slice(self.array.tiles[0].offset)
            return self._records.read(data, leads, start, stop).astype(native, copy=False)
        items = np.empty((len(leads), stop - start), native)
        at, unit = start, self.axes.outer_positions
        while at < stop:
            number, skip = divmod(at, self._slab_steps * unit)
            count = min(stop - at, self._slab_steps * unit - skip)
            self._copy(number, leads, skip, items[:, at - start : at - start + count])
            at += count
        return items

    def pieces(self) -> Iterator[Items]:
        """Yield all leads, a run of positions at a time."""
        step, positions = max(_PIECE_ITEMS // self.leads, 1), self.axes.positions
        for start in range(0, positions, step):
            yield self.read(range(self.leads), start, min(start + step, positions))

    def _copy(self, number: int, leads: Sequence[int], skip: int, out: Items) -> None:
        # Threads take turns, or each would load a slab. A forked child makes a lock of its own.
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if self._slab is None or self._slab[0] != number:
                self._slab = None
                self._slab = number, self.axes.as_table(self._load(number))
            table = self._slab[1]
            frames = table.shape[2]
            first, skip = divmod(skip, frames)
            last = first - (-(skip + out.shape[1]) // frames)
            for row, lead in zip(out, leads, strict=True):
                row[:] = table[lead, first:last].reshape(-1)[skip : skip + len(row)]

    def _load(self, number: int) -> Items:
        array, outer = self.array, self._outer
        start = number * self._slab_steps
        stop = min(start + self._slab_steps, array.shape[outer])
        if array.load:
            return array.load(self.axes.box(start, stop))
        shape, length = list(array.shape), array.tile_shape[outer]
        shape[outer] = stop - start
        fill = np.frombuffer(array.fill or bytes(array.dtype.itemsize), array.dtype)
        slab = np.full(shape, fill[0], array.dtype)
        first, last = (
            bisect_left(self._tiles, at, key=lambda tile: tile.origin[outer])
            for at in (start - length + 1, stop)
        )
        step_bytes = math.prod(array.tile_shape) // length * array.dtype.itemsize
        for offset, origin in self._tiles[first:last]:
            corner, size = list(origin), list(array.tile_shape)
            skip = max(start - origin[outer], 0)
            corner[outer] += skip - start
            if self._is_sliced:
                size[outer] = min(length, stop - origin[outer]) - skip
            at = offset + skip * step_bytes
            data = self._file.read(at, at + size[outer] * step_bytes)
            target = slab[tuple(slice(c, c + n) for c, n in zip(corner, size, strict=True))]
            target[...] = np.frombuffer(data, array.dtype).reshape(size)[*map(slice, target.shape)]
        return slab

    def __reduce__(self) -> tuple[Any, ...]:
        return ItemReader, (self._file, self.array, self.axes)


class ItemSource(SampleSource):
    """An array's items as samples. Floats have a code for each lead."""

    def __init__(self, reader: ItemReader, codes: Sequence[FloatCode]) -> None:
        self._reader, self._codes = reader, codes

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        rows = self._reader.read(channels, start, stop)
        if not self._codes:
            return rows.astype(np.int32)
        return np.stack([self._codes[c].to_samples(r) for c, r in zip(channels, rows, strict=True)])
