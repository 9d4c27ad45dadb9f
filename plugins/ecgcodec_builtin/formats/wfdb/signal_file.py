"""One signal file, read as a table with a row a frame."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.wfdb.flac.stream import Stream
from ecgcodec_builtin.formats.wfdb.header import SignalLine
from ecgcodec_builtin.formats.wfdb.packing import (
    DIFFERENCES,
    FLAC_FORMATS,
    PACKINGS,
    Integers,
    unpack,
)

_SAMPLES_PER_CHUNK = 1 << 20


class _Sums(NamedTuple):
    """The sum of each column over the first `frames`. Threads replace it whole, with no lock."""

    frames: int
    columns: NDArray[np.int64]
    first_frame: NDArray[np.int64]


class SignalFile:
    """The `frames` that the file really holds, up to the `stated` number (0 for any).

    Signal i has the columns from `columns[i]` up to `columns[i + 1]`. Skew is not applied.
    `on_mismatch` is told if the samples, once all are read, do not match the header.
    """

    def __init__(
        self,
        blob: Blob,
        shown: str,
        lines: Sequence[SignalLine],
        stated: int,
        on_mismatch: Callable[[str], None],
    ) -> None:
        self.blob, self.shown, self.lines = blob, shown, lines
        self.format, self.offset = lines[0].format, lines[0].offset
        self.packing = PACKINGS[self.format]
        self.columns = [0, *accumulate(line.per_frame for line in lines)]
        self.width = self.columns[-1]
        self.compressed = self.format in FLAC_FORMATS
        uneven = self.compressed and any(line.per_frame != lines[0].per_frame for line in lines)
        if uneven or any(line.format != self.format for line in lines):
            raise SourceError(f"its signals in {lines[0].file} differ in format; correct it")
        self._stream = Stream(blob, shown, len(lines)) if self.compressed else None
        self.too_deep = bool(self._stream and self._stream.depth > self.packing.bits)
        if self.too_deep:
            warn(
                f"{shown}: has more bits than format {self.format}, so no value marks a lost sample"
            )
        held = self._frames_held()
        self.frames = min(held, stated or held)
        self.end = min(self.offset + self.packing.bytes_for(self.frames * self.width), blob.size)
        if held < stated:
            warn(f"{shown}: holds {held:,} of the {stated:,} frames that its header states")
        elif self.end < blob.size and not self.compressed:
            warn(
                f"{shown}: has {blob.size - self.end:,} bytes after its last frame, which are kept"
            )
        self._on_mismatch = on_mismatch
        self._step = max(_SAMPLES_PER_CHUNK // self.width, 1)
        zeros = np.zeros(self.width if self.frames else 0, np.int64)
        self._sums = _Sums(0 if self.frames == stated else self.frames, zeros, zeros)
        self._whole: Integers | None = None
        self._levels: list[NDArray[Any]] = []

    def table(self, start: int, stop: int) -> Integers:
        """Return the frames from `start` to `stop`."""
        if self.frames > self._step:
            return self._read(start, stop)
        if self._whole is None:
            self._whole = self._read(0, self.frames)
        return self._whole[start:stop]

    def initial(self, signal: int) -> int:
        """Return the value that a signal's first difference is added to."""
        line = self.lines[signal]
        return line.zero if line.initial is None else line.initial

    def _frames_held(self) -> int:
        if not self._stream:
            return self.packing.samples_in(max(self.blob.size - self.offset, 0)) // self.width
        # For FLAC, the offset counts samples.
        return max(self._stream.length - self.offset, 0) // self.lines[0].per_frame

    def _read(self, start: int, stop: int) -> Integers:
        if self._stream:
            table = self._decompress(self._stream, start, stop)
        elif self.format == DIFFERENCES:
            origin = start - start % self._step
            self._levels = self._levels or self._find_levels()
            before = self._levels[start // self._step]
            table = self._integrate(self._unpack(origin, stop), before)[start - origin :]
        else:
            table = self._unpack(start, stop)
        self._add_to_checksums(table, start)
        return table

    def _unpack(self, start: int, stop: int) -> Integers:
        first, last = start * self.width, stop * self.width
        skip = first % self.packing.group
        span = (self.offset + self.packing.bytes_for(at) for at in (first - skip, last))
        samples = unpack(self.format, self.blob.read(*span))
        return samples[skip : skip + last - first].reshape(-1, self.width)

    def _decompress(self, stream: Stream, start: int, stop: int) -> Integers:
        count, per_frame = len(self.lines), self.lines[0].per_frame
        span = (self.offset + frame * per_frame for frame in (start, stop))
        samples = stream.read(*span)
        return samples.reshape(-1, per_frame, count).transpose(0, 2, 1).reshape(-1, self.width)

    def _integrate(self, differences: Integers, before: NDArray[Any]) -> Integers:
        table = np.empty(differences.shape, np.int32)
        for signal, level in enumerate(before):
            own = slice(self.columns[signal], self.columns[signal + 1])
            sums = np.cumsum(differences[:, own], dtype=np.int64) + level
            table[:, own] = sums.reshape(table[:, own].shape)
        return table

    def _find_levels(self) -> list[NDArray[Any]]:
        """Each signal's value before every step of frames, so that a window need not start at 0."""
        levels = [np.array([self.initial(signal) for signal in range(len(self.lines))], np.int64)]
        for stop in range(self._step, self.frames, self._step):
            sums = self._unpack(stop - self._step, stop).sum(axis=0, dtype=np.int64)
            levels.append(levels[-1] + np.add.reduceat(sums, self.columns[:-1]))
        return levels

    def _add_to_checksums(self, table: Integers, start: int) -> None:
        """Sum what is read in order anyway, so that checking costs no pass of its own."""
        summed, columns, first_frame = self._sums
        if not start <= summed < start + len(table):
            return
        first_frame = first_frame if summed else table[0].astype(np.int64)
        columns = columns + _wrapped_sums(table[summed - start :])
        self._sums = _Sums(start + len(table), columns, first_frame)
        if start + len(table) < self.frames:
            return
        sums = np.add.reduceat(columns, self.columns[:-1]).tolist()
        for line, total, column in zip(self.lines, sums, self.columns, strict=False):
            # Zero is what writers put where they did not work the value out.
            absolute = self.format != DIFFERENCES and not line.skew
            if line.checksum and (line.checksum - total) % 65536:
                self._on_mismatch(f"the checksum of {line.name}")
            elif line.initial and absolute and line.initial != first_frame[column]:
                self._on_mismatch(f"the initial value of {line.name}")


def _wrapped_sums(table: Integers) -> Integers:
    """Sum each column modulo 2**32. numpy adds long rows ten times as fast as short ones."""
    width, whole = table.shape[1], len(table) - len(table) % 64
    folded = table[:whole].reshape(-1, 64 * width).sum(axis=0, dtype=np.int32)
    rows = np.concatenate([folded.reshape(64, width), table[whole:]])
    return np.asarray(rows.sum(axis=0, dtype=np.int32))
