"""Bit fields, most significant bit first."""

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec_builtin.integers import Integers

MAX_WIDTH = 48


def pack_fields(codes: Integers, widths: Integers) -> bytes:
    """Join codes of up to `MAX_WIDTH` bits each, and fill the last byte with zeros."""
    packed = np.zeros((int(widths.sum()) + 7) // 8, dtype=np.uint8)
    _pack(codes, widths, packed)
    return packed.tobytes()


@kernel
def _pack(codes: Integers, widths: Integers, packed: NDArray[np.uint8]) -> None:
    buffer = buffered_bits = position = 0
    for index in range(len(codes)):
        buffer = (buffer << widths[index]) | codes[index]
        buffered_bits += widths[index]
        while buffered_bits >= 8:
            buffered_bits -= 8
            packed[position] = buffer >> buffered_bits
            buffer &= (1 << buffered_bits) - 1
            position += 1
    if buffered_bits:
        packed[position] = buffer << (8 - buffered_bits)
