"""Python's own Deflate, bzip2 and LZMA, as the callback of the C library."""

import bz2
import ctypes
import lzma
import zlib
from enum import IntEnum
from typing import Any

_LZMA_DICTIONARY_BYTES = 1 << 22


class Status(IntEnum):
    """Of `ecgz_status`, those that Python tells apart."""

    OK = 0
    DAMAGED = 1
    LIMIT = 4
    UNSUPPORTED = 5


class _Unpacking(ctypes.Structure):
    _fields_ = (
        ("method", ctypes.c_int),
        ("packed", ctypes.c_void_p),
        ("packed_size", ctypes.c_size_t),
        ("out", ctypes.c_void_p),
        ("size", ctypes.c_size_t),
        ("status", ctypes.c_int),
    )


Unpacker = ctypes.CFUNCTYPE(None, ctypes.POINTER(_Unpacking))


def _decompressor(method: int) -> Any:
    if method == 0:
        return zlib.decompressobj(-15)
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": _LZMA_DICTIONARY_BYTES}]
    return (
        bz2.BZ2Decompressor()
        if method == 1
        else lzma.LZMADecompressor(lzma.FORMAT_RAW, None, filters)
    )


def _unpack(pointer: Any) -> None:
    job = pointer.contents
    reader = _decompressor(job.method)
    try:
        data = reader.decompress(ctypes.string_at(job.packed, job.packed_size), job.size + 1)
    except (zlib.error, lzma.LZMAError, OSError):
        job.status = Status.DAMAGED
        return
    if len(data) > job.size:
        job.status = Status.LIMIT
    else:
        ctypes.memmove(job.out, data, len(data))
        job.size = len(data)
        job.status = Status.OK if reader.eof and not reader.unused_data else Status.DAMAGED


unpack = Unpacker(_unpack)
