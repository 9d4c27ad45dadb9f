"""WFDB's storage formats: a flat run of samples to bytes, and back (spec/formats/wfdb.md)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.signedinteger[Any]]

DIFFERENCES = 8
FLAC_FORMATS = (508, 516, 524)


@dataclass(frozen=True)
class Packing:
    """`needs[n]` bytes hold the first n samples of a group; the last entry is a whole group."""

    bits: int
    needs: tuple[int, ...]

    @property
    def group(self) -> int:
        return len(self.needs) - 1

    @property
    def low(self) -> int:
        """The lowest value, which marks an invalid sample."""
        return -(1 << self.bits - 1)

    @property
    def high(self) -> int:
        return (1 << self.bits - 1) - 1

    def bytes_for(self, samples: int) -> int:
        return samples // self.group * self.needs[-1] + self.needs[samples % self.group]

    def samples_in(self, size: int) -> int:
        groups, rest = divmod(size, self.needs[-1])
        return groups * self.group + sum(need <= rest for need in self.needs[1:])


PACKINGS = {
    8: Packing(8, (0, 1)),
    16: Packing(16, (0, 2)),
    24: Packing(24, (0, 3)),
    32: Packing(32, (0, 4)),
    61: Packing(16, (0, 2)),
    80: Packing(8, (0, 1)),
    160: Packing(16, (0, 2)),
    212: Packing(12, (0, 2, 3)),
    310: Packing(10, (0, 2, 4, 4)),
    311: Packing(10, (0, 2, 3, 4)),
    **{storage: Packing(storage - 500, (0, 1)) for storage in FLAC_FORMATS},
}
# The dtype and the offset of the formats that numpy reads as they are.
_PLAIN = {8: ("i1", 0), 16: ("<i2", 0), 32: ("<i4", 0), 61: (">i2", 0)}
_PLAIN |= {80: ("u1", 128), 160: ("<u2", 32768)}


def unpack(storage: int, data: bytes) -> Integers:
    """Return the samples of bytes that start at a group. A last, partial group is filled up."""
    packing = PACKINGS[storage]
    data += bytes(-len(data) % packing.needs[-1])
    if storage in _PLAIN:
        dtype, offset = _PLAIN[storage]
        values = np.frombuffer(data, dtype)
        return values.astype(np.int32) - offset if offset else values
    size = packing.needs[-1]
    words = np.ndarray(len(data) // size, "<u4", data + b"\0", strides=size).astype(np.uint32)
    if storage == 212:
        fields = [words, words >> 4 & 0xF00 | words >> 16 & 0xFF]
    elif storage == 310:
        fields = [words >> 1, words >> 17, words >> 11 & 0x1F | words >> 22 & 0x3E0]
    else:
        fields = [words >> packing.bits * place for place in range(packing.group)]
    samples = np.empty((len(words), packing.group), np.int32)
    spare = 32 - packing.bits
    for place, bits in enumerate(fields):
        samples[:, place] = (bits << spare).view(np.int32) >> spare
    return samples.reshape(-1)


def pack(storage: int, samples: Integers) -> bytes:
    """Return the fewest bytes that hold the samples. Unused bits are zero."""
    packing = PACKINGS[storage]
    if storage in _PLAIN:
        dtype, offset = _PLAIN[storage]
        return (samples + offset if offset else samples).astype(dtype).tobytes()
    whole = np.zeros(-(-len(samples) // packing.group) * packing.group, np.uint32)
    whole[: len(samples)] = samples & (1 << packing.bits) - 1
    a, *others = (whole[place :: packing.group] for place in range(packing.group))
    words: NDArray[Any]
    if storage == 212:
        words = a | (others[0] & 0xF00) << 4 | (others[0] & 0xFF) << 16
    elif storage == 310:
        words = a << 1 | others[0] << 17 | (others[1] & 0x1F) << 11 | (others[1] & 0x3E0) << 22
    elif storage == 311:
        words = a | others[0] << 10 | others[1] << 20
    else:
        words = a
    groups = np.ndarray(len(words), f"V{packing.needs[-1]}", words.astype("<u4"), strides=4)
    return groups.tobytes()[: packing.bytes_for(len(samples))]
