"""A dictionary coder for leads that repeat exactly (default.md, Packed leads)."""

import bz2
import lzma
import zlib

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples as Ints

ZLIB, BZ2, LZMA = range(3)
_DICTIONARY_BYTES = 1 << 22
_PROBES = 8
_PROBE_FRAMES = 24
_FEW_VALUES = 8


def _dtype(top: int) -> np.dtype[np.unsignedinteger]:
    return np.dtype("u1" if top < 1 << 8 else "<u2" if top < 1 << 16 else "<u4")


def repeats(indices: Ints, top: int) -> bool:
    """Say whether stretches from the lead's second half are also found earlier in it."""
    frames = len(indices)
    if frames < 4 * _PROBE_FRAMES:
        return False
    if top < _FEW_VALUES:
        return True
    data = indices.astype(np.uint8).tobytes()
    hits = 0
    for probe in range(_PROBES):
        start = (frames - _PROBE_FRAMES) * (_PROBES + probe) // (2 * _PROBES)
        stretch = data[start : start + _PROBE_FRAMES]
        hits += data.find(stretch, max(0, start - (1 << 16)), start) >= 0
        if probe == 2 and not hits:
            break
    return hits >= _PROBES // 2


def pack(indices: Ints, top: int) -> tuple[int, bytes]:
    """Return the method that packs the lead smallest, and its bytes."""
    data = indices.astype(_dtype(top)).tobytes()
    packed = {ZLIB: zlib.compress(data, 9 if len(data) < 1 << 16 else 4, wbits=-15)}
    if len(packed[ZLIB]) > 48:
        size = min(max(len(data), 4096), _DICTIONARY_BYTES)
        filters = [{"id": lzma.FILTER_LZMA2, "preset": 4, "dict_size": size, "nice_len": 273}]
        packed[LZMA] = lzma.compress(data, lzma.FORMAT_RAW, filters=filters)
        # bz2 is slow on the very repeats that the others have already made tiny.
        if len(packed[LZMA]) > len(data) // 200:
            packed[BZ2] = bz2.compress(data)
    return min(packed.items(), key=lambda item: len(item[1]))


def unpack(method: int, packed: bytes, top: int, indices: Ints) -> None:
    """Fill `indices` from a stream that holds exactly as many."""
    data = decompress(method, packed, len(indices) * _dtype(top).itemsize)
    indices[:] = np.frombuffer(data, _dtype(top))


def decompress(method: int, packed: bytes, size: int) -> bytes:
    """Return the bytes of a stream that holds exactly `size`."""
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": min(max(size, 4096), _DICTIONARY_BYTES)}]
    reader = (
        zlib.decompressobj(-15)
        if method == ZLIB
        else bz2.BZ2Decompressor()
        if method == BZ2
        else lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
    )
    try:
        data = reader.decompress(packed, size + 1)
    except (zlib.error, OSError, lzma.LZMAError) as error:
        raise DamagedError(f"a packed lead does not unpack ({error})") from None
    if len(data) != size or not reader.eof or reader.unused_data:
        raise DamagedError("a packed lead does not hold exactly its samples")
    return data
