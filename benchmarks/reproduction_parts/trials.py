"""Compress one lead of an MIT-BIH record into a whole file, and measure it."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecgcodec
from ecgcodec.container.blocks import StoredBlock
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.registry import BlockShape, Sections

FS, BITS, GAIN, ADC_OFFSET = 360, 11, 200, 1024

Lead = NDArray[np.int32]
Table = list[list[str]]
"""The first row is the heading."""


@cache
def lead(folder: Path, record: int, seconds: int | None, name: str = "MLII") -> Lead:
    """Return the start of a lead, or of the first if there is none of that name, less 1024."""
    signals = ecgcodec.read(folder / f"{record}.hea", stop=seconds).signals
    signal = next((signal for signal in signals if signal.name == name), signals[0])
    return np.asarray(signal.digital - ADC_OFFSET, np.int32)


def prd(original: NDArray[Any], decoded: NDArray[Any], level: Any = 0.0) -> float:
    """Return the PRD in percent, with the original's energy taken about `level`."""
    original = original.astype(np.float64)
    return float(100 * np.linalg.norm(original - decoded) / np.linalg.norm(original - level))


@dataclass(frozen=True)
class Trial:
    original: Lead
    file: bytes

    @classmethod
    def of(cls, original: Lead, codec: str, **options: Any) -> "Trial":
        return cls.bounded(original, codec=codec, options=options)

    @classmethod
    def bounded(cls, original: Lead, **keywords: Any) -> "Trial":
        file = ecgcodec.compress(original, FS, gain=GAIN, unit="mV", bits=BITS, **keywords)
        return cls(original, file)

    @cached_property
    def decoded(self) -> Lead:
        return ecgcodec.decompress(self.file)

    @cached_property
    def _block(self) -> StoredBlock:
        container = open_stored(self.file).container
        ((entry,),) = container.blocks
        return container.block(entry)

    @property
    def sections(self) -> Sections:
        return self._block.sections

    @property
    def shape(self) -> BlockShape:
        return BlockShape(1, len(self.original), version=self._block.codec.version)

    @property
    def ratio(self) -> float:
        """The 11-bit samples over the whole file."""
        return self.original.size * BITS / 8 / len(self.file)

    @property
    def payload_ratio(self) -> float:
        """The same over the codec's own bytes, without the container's."""
        return len(self.original) * BITS / 8 / sum(map(len, self.sections.values()))

    @property
    def bits_per_sample(self) -> float:
        return 8 * len(self.file) / len(self.original)

    @property
    def prd(self) -> float:
        return prd(self.original, self.decoded)

    @property
    def prdn(self) -> float:
        return prd(self.original, self.decoded, self.original.mean())


def mean(trials: list[Trial], figure: str) -> float:
    return float(np.mean([getattr(trial, figure) for trial in trials]))


def cells(*figures: float | None, places: int = 2) -> list[str]:
    return ["" if figure is None else f"{figure:.{places}f}" for figure in figures]
