"""Blocks and whole files through the C reader.

It only ever reports that something failed. Python then does the same work, and so gives either the
samples of a codec that C lacks, or the error in its own words.
"""

import ctypes
import weakref
from collections.abc import Sequence
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.native.library import path_number, reader_function
from ecgcodec.native.unpacking import Unpacker, unpack

SIDE_BY_SIDE = 8

# `column` and `reading` of native/src/reader/reader.h.
COLUMN = np.dtype(
    [("signals", "u4", 2), ("weights", "f8", 2), ("divisor", "f8"), ("factor", "f8")], align=True
)
_READING = np.dtype(
    [(name, np.uintp) for name in ("file", "columns", "column_count")]
    + [(name, np.uint64) for name in ("frames", "start")]
    + [(name, np.uintp) for name in ("digital", "physical", "floats")],
    align=True,
)


def decode_bodies(blocks: Sequence[tuple[bytes, int, int]]) -> list[NDArray[np.int32] | None]:
    """Decode, correct and check up to `SIDE_BY_SIDE` blocks, each a body, leads and frames."""
    count, numbers, samples = len(blocks), list[int](), []
    for body, leads, frames in blocks:
        samples.append(np.empty((leads, frames), np.int32))
        numbers += len(body), leads, frames, _address(samples[-1])
    bodies = (c_char_p * count)(*(body for body, _, _ in blocks))
    decode = reader_function("decode_bodies", c_uint, c_int, Unpacker, c_size_t, c_void_p, c_void_p)
    failed = decode(path_number(), unpack, count, bodies, (c_uint64 * len(numbers))(*numbers))
    return [None if failed >> at & 1 else block for at, block in enumerate(samples)]


def _address(array: NDArray[Any]) -> int:
    """Several times quicker than `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


class Batch:
    """Whole files, open in C while this object lives.

    `layouts` has, for each file, the position of one with the same leads, units, rates and
    lengths, or -1 if it failed.
    """

    def __init__(self, files: Sequence[bytes]) -> None:
        self._data = (c_char_p * len(files))(*files)
        self._readings = np.zeros(len(files), _READING)
        self._handles, self.layouts = np.zeros(len(files), np.uintp), np.zeros(len(files), np.int64)
        self._columns: list[NDArray[np.void]] = []
        sizes = np.array(list(map(len, files)), np.uint64)
        arrays = self._data, *map(_address, (sizes, self._handles, self.layouts))
        opener = reader_function("open_batch", None, c_int, Unpacker, c_size_t, *[c_void_p] * 4)
        opener(path_number(), unpack, len(files), *arrays)
        close = reader_function("close_batch", None, c_void_p, c_size_t)
        weakref.finalize(self, close, (c_void_p * len(files))(*self._handles.tolist()), len(files))

    def choose(self, layout: int, columns: NDArray[np.void], frames: range) -> None:
        """Say what to read from the files of one layout."""
        self._columns.append(columns)
        chosen = 0, _address(columns), len(columns), len(frames), frames.start, 0, 0, 0
        self._readings[self.layouts == layout] = chosen

    def read(self, out: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Fill the start of each row of (files, frames, columns), and tell which were filled."""
        readings = self._readings
        readings["file"] = self._handles
        readings["floats"] = out.ctypes.data + out.strides[0] * np.arange(len(out), dtype=np.uintp)
        done = (readings["column_count"] == out.shape[2]) & (readings["frames"] <= out.shape[1])
        if done.any():
            chosen, failed = readings[done], np.zeros(done.sum(), np.bool_)
            read = reader_function("read_batch", None, c_void_p, c_size_t, c_void_p)
            read(_address(chosen), len(chosen), _address(failed))
            done[done] = ~failed
        return np.asarray(done)
