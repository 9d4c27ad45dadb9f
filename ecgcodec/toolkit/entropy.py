"""Pack a sequence of signed integers into few bytes, and get it back (spec/entropy.md)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["pack_integers", "unpack_integers"]

_MAGNITUDE_LIMIT = 1 << 62


def pack_integers(values: ArrayLike) -> bytes:
    """Code integers of magnitude below 2**62, in C order; the caller stores their count.

    The coder adapts to the size of the recent values and predicts nothing else, so pass
    residuals or differences. Zeros are nearly free, and zeros at the end are free.
    """
    from ecgcodec.toolkit import entropy_kernels as kernels

    array = np.asarray(values)
    if array.size == 0:
        return b""
    if array.dtype.kind not in "iub":
        raise TypeError(f"pack_integers takes integers, not {array.dtype}: round them first")
    peak = max(int(array.max()), -int(array.min()))
    if peak >= _MAGNITUDE_LIMIT:
        raise ValueError(f"pack_integers takes magnitudes below 2**62, not {peak}")
    coder, stream = kernels.start_encoder(kernels.MAX_INTEGER_BYTES * array.size)
    flat = np.array(array, dtype=np.int64, order="C").reshape(-1)
    kernels.code_integers(coder, stream, kernels.new_integer_model(), flat)
    return kernels.finish_encoder(coder, stream)


def unpack_integers(data: bytes, count: int) -> NDArray[np.int64]:
    """Decode the first `count` integers of what `pack_integers` wrote.

    Any bytes decode to some integers of magnitude below 2**62: check their range before using
    them as indices or lengths. `count` values are allocated, so bound a count read from a file.
    """
    from ecgcodec.toolkit import entropy_kernels as kernels

    values = np.zeros(count, dtype=np.int64)
    coder, stream = kernels.start_decoder(data)
    kernels.code_integers(coder, stream, kernels.new_integer_model(), values)
    return values
