"""The codec contract: a block of samples to named sections, and back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ecgcodec.recording import Samples
from ecgcodec.registry.coders import Points
from ecgcodec.registry.descriptions import StoredPlugin
from ecgcodec.registry.pieces import PieceDecoder, PieceEncoder


class Section(IntEnum):
    """Section ids. 32 to 63 belong to the core; 64 to 255 are free for third parties."""

    NETWORK_SETUP = 1
    WEIGHTS = 2
    HIDDEN_VALUES = 3
    BEAT_POSITIONS = 4
    RESIDUES = 5
    ABERRANT_BEATS = 6
    PARAMETERS = 7
    POINTS = 8
    COEFFICIENTS = 9
    FIRST_SAMPLES = 10
    PIECES = 11


Sections = Mapping[int, bytes]
"""Bytes by section id. An empty section is not stored: read with `sections.get(id, b"")`."""


@dataclass(frozen=True)
class Budget:
    """The loss allowed on each lead of a block, in counts. Infinity where nothing is asked."""

    squared_error: NDArray[np.float64]
    max_error: NDArray[np.float64]


@dataclass(frozen=True)
class Block:
    """Samples to encode: C-contiguous int32 (leads, frames), both at least 1. Do not edit them.

    `counts_per_mv` has each lead's gain where it is known. `model` is what `Codec.train` gave.
    `budget` is there when a bound is asked for, as a hint: the core enforces it.
    """

    samples: Samples
    fs: float
    counts_per_mv: Sequence[float | None] = ()
    model: Sections = field(default_factory=dict)
    budget: Budget | None = None


@dataclass(frozen=True)
class BlockShape:
    """All that a decoder knows beside its sections. `version` is the bitstream's."""

    leads: int
    frames: int
    model: Sections = field(default_factory=dict)
    version: int = 1


class Tuner(ABC):
    """A lossy codec's analysis of one block, from which it encodes at any quality.

    A tolerance is in counts, one a lead. A larger one gives a smaller block and roughly a
    proportionally larger error. The core searches for the largest that honours the bounds.
    """

    @property
    def bounds_samples(self) -> bool:
        """False where, under these options, a sample may be further off than its tolerance.

        It matters only to a codec whose description has "max_error" among its `bounds`.
        """
        return True

    @abstractmethod
    def encode(self, tolerances: NDArray[np.float64]) -> Sections:
        """Encode the block, at a tolerance in counts for each lead: float64, of shape (leads,)."""

    def preview(self, tolerances: NDArray[np.float64]) -> Samples | None:
        """Return the very int32 (leads, frames) that decoding would give, if that is quick."""
        return None


class Codec(ABC):
    """Encodes blocks. The same block and options must give the same bytes."""

    @abstractmethod
    def encode(self, block: Block, options: Any) -> Sections:
        """Encode a block by the codec's own options alone."""

    @abstractmethod
    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        """Return int32 (leads, frames). On any bytes: samples or `DamagedError`, never a crash."""

    def train(self, block: Block, options: Any) -> Sections:
        """Return a model that all blocks of these leads share, given the first. Optional."""
        return {}

    def tune(self, block: Block, options: Any) -> Tuner | None:
        """Prepare to encode at any quality. Without it, the core's corrections meet bounds."""
        return None

    def points(self, sections: Sections, shape: BlockShape) -> Sequence[Points] | None:
        """Return each lead's stored points, if the codec stores points."""
        return None

    def pieces(self, leads: int) -> tuple[PieceEncoder, PieceDecoder] | None:
        """Return a new encoder and decoder of pieces, if the codec is incremental.

        `decode` then gets the pieces of a live block joined in the section `PIECES`.
        """
        return None

    def describe(self, sections: Sections, shape: BlockShape) -> Mapping[str, float]:
        """Return counts for `ecgcodec info`, which adds them up over blocks. Optional."""
        return {}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CodecPlugin(StoredPlugin[Codec]):
    """A codec and its promises.

    lossless: `encode` loses nothing.
    bounds: which bounds its tuner honours by itself; with "max_error", no sample is further off
        than its tolerance.
    portable: it decodes alike on every machine, which rules out floating point.
    incremental: it can encode a block packet by packet.
    stores_points: `points` works, so any decompressor can decode it.
    describes: `describe` has something to say, so `ecgcodec info` loads the codec.
    block_seconds: the longest block that it should be given.
    weight_bytes: the size of the trained weights that ship with it.
    tolerance_option: the option that a bound overrides, since the tuner then finds its value.
    """

    kind: ClassVar[str] = "codec"

    lossless: bool
    bounds: frozenset[str] = frozenset()
    portable: bool = True
    incremental: bool = False
    stores_points: bool = False
    describes: bool = False
    block_seconds: float = 1900.0  # A whole half-hour Holter excerpt, as in MIT-BIH.
    weight_bytes: int = 0
    tolerance_option: str | None = None
    # Private: the option in which the published codecs of beats name filters, joined by +. The core
    # applies them first, as it does `filters=`, so that the history names them.
    _filters_option: str | None = None


def implements(plugin: CodecPlugin, method: Callable[..., Any]) -> bool:
    """Tell whether a codec has one of the optional methods, such as `Codec.train`.

    The flags of its description say the same to those who would rather not load it.
    """
    return getattr(type(plugin.worker), method.__name__, method) is not method
