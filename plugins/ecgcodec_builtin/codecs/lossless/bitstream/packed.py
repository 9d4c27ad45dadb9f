"""A dictionary coder for leads that repeat exactly (default.md, Packed leads)."""

import bz2
import lzma
import zlib
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError

from .arrays import Indices

DEFLATE, BZIP2, LZMA2 = range(3)


class Packed(NamedTuple):
    method: int
    data: bytes


def _dtype(max_index: int) -> np.dtype[np.unsignedinteger]:
    return np.dtype("u1" if max_index < 1 << 8 else "<u2" if max_index < 1 << 16 else "<u4")


def _lzma_filter(size: int) -> dict[str, int]:
    return {"id": lzma.FILTER_LZMA2, "dict_size": min(max(size, 4096), 1 << 22)}


def pack(indices: Indices, max_index: int) -> Packed:
    """Pack a lead by the method that makes it smallest."""
    data = indices.astype(_dtype(max_index)).tobytes()
    tried = [Packed(DEFLATE, zlib.compress(data, 9 if len(data) < 1 << 16 else 4, wbits=-15))]
    if len(tried[-1].data) > 48:
        filters = [_lzma_filter(len(data)) | {"preset": 4, "nice_len": 273}]
        tried.append(Packed(LZMA2, lzma.compress(data, lzma.FORMAT_RAW, filters=filters)))
        # bzip2 is slow on the very repeats that the others have already made tiny.
        if len(tried[-1].data) > len(data) // 200:
            tried.append(Packed(BZIP2, bz2.compress(data)))
    return min(tried, key=lambda packed: len(packed.data))


def unpack(packed: Packed, max_index: int, frames: int) -> Indices:
    """Return the indices of a stream that holds exactly `frames`."""
    (method, stream), size = packed, frames * _dtype(max_index).itemsize
    reader = (
        zlib.decompressobj(-15)
        if method == DEFLATE
        else bz2.BZ2Decompressor()
        if method == BZIP2
        else lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[_lzma_filter(size)])
    )
    try:
        data = reader.decompress(stream, size + 1)
    except (zlib.error, OSError, lzma.LZMAError) as error:
        raise DamagedError(f"a packed lead does not unpack ({error})") from None
    if len(data) != size or not reader.eof or reader.unused_data:
        raise DamagedError("a packed lead does not hold exactly its samples")
    return np.frombuffer(data, _dtype(max_index)).astype(np.uint32)
