"""The base of the codecs whose quality is one tolerance in counts."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.registry import Block, Codec, Sections, Tuner

Tolerances = NDArray[np.float64]

_WIDEST = 2.0**32  # No two samples are further apart.


class ToleranceCodec(Codec):
    """Encodes at its `tolerance` option, or at whatever the search for a bound asks."""

    @abstractmethod
    def encode_at(self, block: Block, options: Any, tolerances: Tolerances) -> Sections:
        """Encode with a finite tolerance for each lead."""

    def bounds_samples(self, options: Any) -> bool:
        """Return `Tuner.bounds_samples` under these options."""
        return True

    def encode(self, block: Block, options: Any) -> Sections:
        tolerances = np.full(len(block.samples), getattr(options, "tolerance", 0.0))
        return _ToleranceTuner(self, block, options).encode(tolerances)

    def tune(self, block: Block, options: Any) -> Tuner | None:
        return _ToleranceTuner(self, block, options) if hasattr(options, "tolerance") else None


@dataclass(frozen=True)
class _ToleranceTuner(Tuner):
    codec: ToleranceCodec
    block: Block
    options: Any

    @property
    def bounds_samples(self) -> bool:
        return self.codec.bounds_samples(self.options)

    def encode(self, tolerances: Tolerances) -> Sections:
        return self.codec.encode_at(self.block, self.options, np.clip(tolerances, 0.0, _WIDEST))
