"""General-purpose compression of everything but samples (spec/format.md, "Packed bytes")."""

import bz2
import lzma
import zlib
from enum import IntEnum
from typing import Any

from ecgcodec.container import limits
from ecgcodec.errors import DamagedError, VersionError

# Below this size bzip2 and LZMA lose to deflate, and take longer to set up than it takes to run.
_SMALL_BYTES = 2048


class Method(IntEnum):
    STORED = 0
    DEFLATE = 1
    BZIP2 = 2
    LZMA2 = 3
    DEFLATE_WITH_DICTIONARY = 4  # Only in the archives of release 1.0.


def _lzma_filters(size: int, **tuning: int) -> list[dict[str, int]]:
    window = min(max(size, 4096), limits.CHUNK_BYTES)
    return [{"id": lzma.FILTER_LZMA2, "dict_size": window, **tuning}]


def pack(data: bytes, *, quick: bool = False) -> bytes:
    """Return a method byte and the smallest form of `data`. `quick` tries deflate alone."""
    deflated = zlib.compress(data, 6 if quick else 9, wbits=-15)
    forms = {Method.STORED: data, Method.DEFLATE: deflated}
    if not quick and len(data) >= _SMALL_BYTES and len(deflated) < 0.99 * len(data):
        forms[Method.BZIP2] = bz2.compress(data)
        filters = _lzma_filters(len(data), preset=6)
        forms[Method.LZMA2] = lzma.compress(data, lzma.FORMAT_RAW, filters=filters)
    method = min(forms, key=lambda method: len(forms[method]))
    return bytes([method]) + forms[method]


def unpack(packed: bytes, most: int, dictionary: bytes = b"") -> bytes:
    """Undo `pack`, refusing to produce more than `most` bytes."""
    if not packed:
        raise DamagedError("packed bytes lack their method; restore a backup")
    method, data = packed[0], packed[1:]
    whole = True
    if method != Method.STORED:
        unpacker = _unpacker(method, dictionary)
        try:
            data = unpacker.decompress(data, most + 1)
            whole = unpacker.eof and not unpacker.unused_data
        except (zlib.error, lzma.LZMAError, OSError):
            whole = False
    if not whole or len(data) > most:
        raise DamagedError("packed bytes do not unpack to their stated size; restore a backup")
    return data


def _unpacker(method: int, dictionary: bytes) -> Any:
    if method == Method.DEFLATE:
        return zlib.decompressobj(wbits=-15)
    if method == Method.BZIP2:
        return bz2.BZ2Decompressor()
    if method == Method.LZMA2:
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_lzma_filters(limits.CHUNK_BYTES))
    if method != Method.DEFLATE_WITH_DICTIONARY:
        raise VersionError(f"uses packing method {method}, which is unknown; upgrade ecgcodec")
    if not dictionary:
        raise DamagedError("needs the dictionary of its shard; read it through its archive")
    return zlib.decompressobj(wbits=-15, zdict=dictionary)
