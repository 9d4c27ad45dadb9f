"""An array of any shape as one chunk (spec/format.md, "Chunks"). It is always lossless.

A store rewrites a chunk whenever a part of it changes, so any loss would add up unseen.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.api.reading import decompress
from ecgcodec.arrays.recordings import array_recording
from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import DamagedError, InputError

# The count stands twice, since no checksum of the .ecgz covers it.
_COUNT = np.dtype("<u4")
_PREFIX_BYTES = 2 * _COUNT.itemsize


def pack_chunk(array: NDArray[Any], axis: int, fs: float, level: str) -> bytes:
    """Return a chunk whose time runs along `axis`. All other axes count as leads."""
    array = np.atleast_1d(array)
    if not -array.ndim <= axis < array.ndim:
        raise InputError(f"a chunk of shape {array.shape} has no time axis {axis}")
    table: NDArray[Any] = array.reshape(-1)
    outer = 1
    if array.size:
        outer = math.prod(array.shape[: axis % array.ndim])
        table = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
    encoder = Encoder(array_recording(table, fs), Settings(level=level, threads=1))
    return np.array([outer, outer], _COUNT).tobytes() + encoder.to_bytes()


def unpack_chunk(data: bytes) -> NDArray[Any]:
    """Return a chunk's elements, flat and in C order."""
    table = decompress(data[_PREFIX_BYTES:], threads=1)
    outer, again = np.frombuffer(data[:_PREFIX_BYTES], _COUNT).tolist()
    leads = math.prod(table.shape[1:])
    if outer != again or not outer or leads % outer:
        raise DamagedError("the chunk's first bytes are damaged; restore a backup")
    return table.reshape(len(table), outer, leads // outer).transpose(1, 0, 2).reshape(-1)
