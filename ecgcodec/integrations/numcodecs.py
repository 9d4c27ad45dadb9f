"""The numcodecs codec "ecgz"."""

from typing import Any

from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

from ecgcodec.integrations.chunks import pack_chunk, unpack_chunk

__all__ = ["Ecgz"]


class Ecgz(Codec):  # type: ignore[misc]
    """Lossless compression of arrays whose time runs along `axis`, sampled at `fs` hertz."""

    codec_id = "ecgz"

    def __init__(self, fs: float = 500, level: str = "default", axis: int = 0) -> None:
        self.fs, self.level, self.axis = fs, level, axis

    def encode(self, buf: Any) -> bytes:
        array = ensure_ndarray(buf)
        if array.flags.f_contiguous and not array.flags.c_contiguous:
            # numcodecs gives back memory, not an array, so the order in memory must survive.
            return pack_chunk(array.T, -1 - self.axis, self.fs, self.level)
        return pack_chunk(array, self.axis, self.fs, self.level)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(unpack_chunk(ensure_bytes(buf)), out)
