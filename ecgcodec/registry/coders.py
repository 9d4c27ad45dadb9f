"""The contracts of what codecs are built from: entropy coders and decompressors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Samples
from ecgcodec.registry.descriptions import StoredPlugin


class Coder(ABC):
    """Stores a sequence of integers exactly. Their magnitudes are below 2**40."""

    @abstractmethod
    def encode(self, values: NDArray[np.int64], options: Any) -> bytes:
        """Encode a one-dimensional array, which may be empty."""

    @abstractmethod
    def decode(self, data: bytes, count: int) -> NDArray[np.int64]:
        """Return `count` values. On any bytes: values or `DamagedError`, never a crash."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CoderPlugin(StoredPlugin[Coder]):
    """An entropy coder."""

    kind: ClassVar[str] = "coder"


@dataclass(frozen=True)
class Points:
    """The samples that a codec kept of one lead.

    `positions` rise strictly from 0 to the last frame. `coefficients` is what the encoder
    fitted to the original samples between them, a row an interval, if it stored any.
    """

    positions: NDArray[np.int64]
    values: NDArray[np.int64]
    coefficients: NDArray[np.int64] | None = None


class Decompressor(ABC):
    """Turns stored points back into samples."""

    @abstractmethod
    def expand(self, points: Points, options: Any) -> Samples:
        """Return one lead's samples in counts: int32, of shape (`positions[-1] + 1`,)."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DecompressorPlugin(StoredPlugin[Decompressor]):
    """A decompressor.

    interpolates: it passes through the stored points.
    portable: it gives the same samples on every machine, which rules out floating point.
    """

    kind: ClassVar[str] = "decompressor"

    interpolates: bool = False
    portable: bool = True
