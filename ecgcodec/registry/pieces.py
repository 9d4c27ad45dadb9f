"""The contract of codecs that encode a block piece by piece, for live recording."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples

_HEAD = struct.Struct("<II")


class PieceEncoder(ABC):
    """Encodes consecutive pieces of a recording, and may learn from all it has seen."""

    @abstractmethod
    def encode(self, samples: Samples, max_error: Sequence[int], *, first: bool) -> bytes:
        """Encode int32 (leads, frames). The `first` piece of a block depends on no earlier one.

        `max_error` is in counts, one a lead, and no sample is nearer than that to the end of int32.
        """


class PieceDecoder(ABC):
    """Decodes the pieces of one block, in order."""

    @abstractmethod
    def decode(self, data: bytes, frames: int) -> Samples:
        """Return the next piece. On any bytes: samples or `DamagedError`, never a crash."""

    def decode_all(self, joined: bytes, leads: int, frames: int) -> Samples:
        """Decode a block from its section `PIECES`."""
        samples = np.empty((leads, frames), np.int32)
        at = done = 0
        while at + _HEAD.size <= len(joined):
            count, size = _HEAD.unpack_from(joined, at)
            at += _HEAD.size + size
            if not 0 < count <= frames - done or at > len(joined):
                raise DamagedError("a piece passes the end of its block")
            samples[:, done : done + count] = self.decode(joined[at - size : at], count)
            done += count
        if (at, done) != (len(joined), frames):
            raise DamagedError("the pieces of a block do not add up to it")
        return samples


def join_pieces(pieces: Iterable[tuple[int, bytes]]) -> bytes:
    """Return the section `PIECES` for pairs of a frame count and the bytes of those frames."""
    return b"".join(_HEAD.pack(frames, len(data)) + data for frames, data in pieces)
