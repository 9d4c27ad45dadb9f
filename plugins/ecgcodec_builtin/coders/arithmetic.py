"""The `arithmetic` coder."""

from ecgcodec.registry import Coder
from ecgcodec.toolkit.entropy import pack_integers, unpack_integers
from ecgcodec_builtin.integers import Integers


class Arithmetic(Coder):
    def encode(self, values: Integers, options: object) -> bytes:
        return pack_integers(values)

    def decode(self, data: bytes, count: int) -> Integers:
        return unpack_integers(data, count)
