"""Encode one block within its bounds, with any codec."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgcodec.container.fields import pack_uint
from ecgcodec.decode.blocks import run_decoder
from ecgcodec.decode.corrections import Corrections
from ecgcodec.encode.rate_control.search import Vector, cheapest, largest_within
from ecgcodec.encode.rate_control.target import Target
from ecgcodec.recording import Samples
from ecgcodec.registry import Block, BlockShape, Codec, CodecPlugin, Sections, Tuner
from ecgcodec.registry.codecs import implements
from ecgcodec.registry.faults import checked_samples, checked_sections
from ecgcodec.toolkit.measures import Distortion

# Tolerances in counts: at the first a transform is all but exact, and at the second times a
# lead's span nothing of the signal is left.
_FINEST, _COARSEST = 0.05, 64.0
# First guesses, from MIT-BIH: the tolerance that costs a bit a sample, over the mean step between
# samples; and the cheapest tolerance over a bound on each sample.
_TOLERANCE_AT_A_BIT, _TOLERANCE_A_LARGEST_ERROR = 0.2, 0.5


@dataclass(frozen=True)
class Attempt:
    """A block's sections, the core's included, and what they decode to."""

    plugin: CodecPlugin
    sections: Sections
    decoded: Samples
    losses: tuple[Distortion, ...]

    @property
    def size(self) -> int:
        return stored_size(self.sections)


def stored_size(sections: Sections) -> int:
    """Return the bytes that sections take in a block, with their ids and lengths."""
    return sum(len(pack_uint(key) + pack_uint(len(x))) + len(x) for key, x in sections.items() if x)


def encode_within(
    target: Target,
    block: Block,
    plugin: CodecPlugin,
    options: Any,
    target_bytes: float | None = None,
) -> Attempt:
    """Return the smallest encoding found that keeps the target's bounds.

    With `target_bytes`, return the most faithful one that fits that size instead; the bounds
    come first. Either way the sections are decoded, and the integers that result are checked.
    """
    coding = _Coding(target, block, plugin)
    tuner = (
        plugin.worker.tune(block, options) if target.bounded or target_bytes is not None else None
    )
    if tuner is None:
        return coding.finish(checked_sections(plugin.worker.encode(block, options), plugin))
    search = _Search(coding, tuner)
    tolerances = search.for_bounds() if target.bounded else search.ceilings
    if target_bytes is not None:
        tolerances = search.for_size(target_bytes, tolerances)
    return coding.finish(search.encode(tolerances))


class _Coding:
    """A codec at work on one block."""

    def __init__(self, target: Target, block: Block, plugin: CodecPlugin) -> None:
        self.target, self.block, self.plugin = target, block, plugin
        self.leads, self.frames = block.samples.shape
        self.shape = BlockShape(self.leads, self.frames, block.model, plugin.version)
        self._last: tuple[Sections, Samples] | None = None

    def decode(self, sections: Sections) -> Samples:
        if self._last is None or self._last[0] is not sections:
            self._last = sections, run_decoder(self.plugin, sections, self.shape)
        return self._last[1]

    def core_sections(self, decoded: Samples) -> Sections:
        corrections = self.target.corrections(
            decoded, for_any_decompressor=implements(self.plugin, Codec.points)
        )
        return corrections.pack(self.leads)

    def finish(self, sections: Sections) -> Attempt:
        own = self.decode(sections)
        core = self.core_sections(own)
        decoded = Corrections.unpack(core, self.leads, self.frames).apply(own)
        losses = self.target.check(decoded, str(self.plugin))
        return Attempt(self.plugin, {**sections, **core}, decoded, losses)


class _Search:
    """Finds tolerances for a tuner."""

    def __init__(self, coding: _Coding, tuner: Tuner) -> None:
        self._coding, self._tuner, self._target = coding, tuner, coding.target
        self._encoded: dict[bytes, Sections] = {}
        self._sizes: dict[bytes, int] = {}
        self._native = "max_error" in coding.plugin.bounds and tuner.bounds_samples
        self.ceilings: Vector = _COARSEST * np.maximum(self._target.spans, 1)
        if self._native:
            self.ceilings = np.minimum(self.ceilings, self._target.budget.max_error)
        # Errors scatter more from trial to trial on a short block.
        self._window = max(0.002, 0.7 / math.sqrt(coding.frames))

    def encode(self, tolerances: Vector) -> Sections:
        key = tolerances.tobytes()
        if key not in self._encoded:
            sections = self._tuner.encode(tolerances.copy())
            self._encoded[key] = checked_sections(sections, self._coding.plugin)
        return self._encoded[key]

    def for_bounds(self) -> Vector:
        """Return the tolerances that keep the bounds in the fewest bytes."""
        budget, tolerances = self._target.budget, self.ceilings
        if np.isfinite(budget.squared_error).any():
            tolerances = self._for_squared_error()
        if self._native or not np.isfinite(budget.max_error).any():
            return tolerances
        # Coarser coding leaves more outliers to the correction layer, so the total has a valley.
        reach = np.minimum(budget.max_error, self._target.spans) + 0.5
        loosest = float((tolerances / reach).max())

        def capped(factor: float) -> Vector:
            return np.minimum(tolerances, np.maximum(factor * reach, _FINEST))

        start, lowest = _TOLERANCE_A_LARGEST_ERROR, min(0.02, loosest)
        return capped(cheapest(lambda k: self._total(capped(k)), start, lowest, loosest))

    def for_size(self, target_bytes: float, loosest: Vector) -> Vector:
        """Return the most faithful tolerances that fit, alike in volts and at most `loosest`."""
        if self._target.bounded and self._total(loosest) >= target_bytes:
            return loosest
        gains = [abs(gain) for gain in self._coding.block.counts_per_mv if gain]
        weights = np.array(gains) / max(gains) if len(gains) == len(loosest) else loosest * 0 + 1
        fitting = [(math.inf, loosest)]

        def load(fineness: Vector) -> Vector:
            tolerances = np.minimum(loosest, weights / fineness)
            size = self._total(tolerances)
            if size <= target_bytes:
                # A codec that changes its model between trials may lose more at a finer setting.
                errors = self._target.squared_errors(self._preview(tolerances))
                fitting.append((float((errors / weights**2).sum()), tolerances))
            return np.array([size / max(target_bytes, 1)])

        samples = self._target.filled
        roughness = float(np.abs(np.diff(samples[:, :100_000].astype(np.float64))).sum())
        roughness /= samples[:, :100_000].size
        start = (
            8 * max(target_bytes, 1) / samples.size / max(_TOLERANCE_AT_A_BIT * roughness, _FINEST)
        )
        lowest = 1 / max(float((loosest / weights).max()), _FINEST)
        window = max(0.002, 4 / max(target_bytes, 40))
        largest_within(load, np.array([start]), np.array([lowest]), np.array([1 / _FINEST]), window)
        return min(fitting, key=lambda trial: trial[0])[1]

    def _for_squared_error(self) -> Vector:
        target = self._target
        allowed = np.maximum(target.budget.squared_error, 1e-9)
        varies = target.spans > 0
        highest = np.maximum(self.ceilings, _FINEST)
        start = np.where(varies, np.sqrt(allowed / np.maximum(target.counts, 1)), highest)

        def load(tolerances: Vector) -> Vector:
            decoded = self._preview(np.minimum(tolerances, self.ceilings))
            return np.where(varies, np.sqrt(target.squared_errors(decoded) / allowed), 0.0)

        found = largest_within(load, start, np.full_like(start, _FINEST), highest, self._window)
        return np.minimum(found, self.ceilings)

    def _preview(self, tolerances: Vector) -> Samples:
        samples = self._tuner.preview(tolerances.copy())
        if samples is None:
            return self._coding.decode(self.encode(tolerances))
        return checked_samples(samples, self._coding.shape)

    def _total(self, tolerances: Vector) -> int:
        key = tolerances.tobytes()
        if key not in self._sizes:
            core = self._coding.core_sections(self._preview(tolerances))
            self._sizes[key] = stored_size(self.encode(tolerances)) + stored_size(core)
        return self._sizes[key]
