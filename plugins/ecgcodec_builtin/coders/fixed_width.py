"""The `fixed-width` coder."""

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.registry import Coder
from ecgcodec_builtin.coders.bits import pack_fields
from ecgcodec_builtin.integers import Integers

_WIDEST = 41


class FixedWidth(Coder):
    def encode(self, values: Integers, options: object = None) -> bytes:
        # Equation 4 of Kannan and Eswaran (2007) is a bit short at positive powers of two.
        width = int(np.maximum(values, ~values).max(initial=0)).bit_length() + 1
        codes = values & ((1 << width) - 1)
        return bytes([width]) + pack_fields(codes, np.full(len(values), width))

    def decode(self, data: bytes, count: int) -> Integers:
        width = data[0] if data else 0
        if not 1 <= width <= _WIDEST or len(data) != 1 + (count * width + 7) // 8:
            raise DamagedError(f"{len(data)} bytes do not hold {count} values of {width} bits")
        # Overlapping 64-bit words, one from each byte: every field lies within one of them.
        words = np.ndarray(len(data), ">i8", bytes(data[1:]) + bytes(8), strides=(1,))
        starts = np.arange(count) * width
        values: Integers = (words[starts >> 3].astype(np.int64) << (starts & 7)) >> (64 - width)
        return values
