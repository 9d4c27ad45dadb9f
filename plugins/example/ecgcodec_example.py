"""A codec, a detector and a decompressor, which use only ecgcodec's public names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec import registry
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Points, Section, Sections

_MOST_ORDER = 3
_REFRACTORY_S = 0.25


@dataclass(frozen=True)
class DeltaOptions:
    order: int = registry.option(2, "How often to take differences", low=0, high=_MOST_ORDER)


class Delta(registry.Codec):
    """Stores each lead's differences with the toolkit's entropy coder."""

    def encode(self, block: Block, options: DeltaOptions) -> Sections:
        from ecgcodec.toolkit.entropy import pack_integers

        residuals = block.samples.astype(np.int64)
        for _ in range(options.order):
            residuals = np.diff(residuals, prepend=0)
        return {
            Section.PARAMETERS: bytes([options.order]),
            Section.RESIDUES: pack_integers(residuals.reshape(-1)),
        }

    def decode(self, sections: Sections, shape: BlockShape) -> Samples:
        from ecgcodec.toolkit.entropy import unpack_integers

        order = sections.get(Section.PARAMETERS, b"")
        if len(order) != 1 or order[0] > _MOST_ORDER:
            raise DamagedError("the order of the differences is missing or too high")
        residuals = unpack_integers(sections.get(Section.RESIDUES, b""), shape.leads * shape.frames)
        samples = residuals.reshape(shape.leads, shape.frames)
        for _ in range(order[0]):
            samples = np.cumsum(samples, axis=1)
        return samples.astype(np.int32)


class Tallest(registry.Detector):
    """Takes the first lead's tall peaks, from the tallest down, a refractory period apart."""

    def detect(self, samples: NDArray[np.float64], fs: float, options: Any) -> NDArray[np.int64]:
        if not samples.size:
            return np.zeros(0, np.int64)
        height = np.abs(samples[0] - np.median(samples[0]))
        tall = np.flatnonzero(height > 0.6 * height.max())
        free, reach, r_peaks = np.ones(len(height), bool), round(_REFRACTORY_S * fs), []
        for frame in tall[np.argsort(-height[tall], kind="stable")]:
            if free[frame]:
                r_peaks.append(frame)
                free[max(frame - reach, 0) : frame + reach + 1] = False
        return np.array(sorted(r_peaks), np.int64)


class Hold(registry.Decompressor):
    """Repeats each stored point until the next."""

    def expand(self, points: Points, options: Any) -> Samples:
        lengths = np.diff(points.positions, append=points.positions[-1] + 1)
        return np.repeat(points.values, lengths).astype(np.int32)


@registry.hookimpl
def ecgcodec_plugins() -> list[registry.Plugin[Any]]:
    return [
        registry.CodecPlugin(
            name="delta",
            id="example.delta",
            summary="Differences of each lead, entropy-coded",
            load=Delta,
            options=DeltaOptions,
            lossless=True,
        ),
        registry.DetectorPlugin(name="tallest", summary="Tall peaks of one lead", load=Tallest),
        registry.DecompressorPlugin(
            name="hold", id="example.hold", summary="Steps", load=Hold, interpolates=True
        ),
    ]
