"""Encode the blocks of one track, and check each by decoding it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.container.blocks import StoredBlock, sample_check
from ecgcodec.decode.blocks import decode_block
from ecgcodec.encode.plan import Plan
from ecgcodec.encode.tracks import Cut, Track, block_frames, cut_at, cut_track, record_edges
from ecgcodec.errors import BrokenPluginError, DamagedError, InputError
from ecgcodec.recording import Samples, Signal, read_stored, unit_factor
from ecgcodec.registry import Block, Codec, CodecPlugin, Sections
from ecgcodec.registry.codecs import implements
from ecgcodec.registry.discovery import policy
from ecgcodec.registry.faults import blamed_on, checked_sections
from ecgcodec.registry.policy import Choice
from ecgcodec.storage.forks import cached_property
from ecgcodec.times import parse_seconds
from ecgcodec.toolkit.measures import Distortion


class Encoded(NamedTuple):
    """A block, and the error on each of its leads if its codec is lossy."""

    block: StoredBlock
    losses: Sequence[Distortion] = ()


class TrackEncoder:
    """Encodes one track without loss. `frames` is the most that a block of it has."""

    def __init__(self, plan: Plan, track: Track, codec: Choice) -> None:
        self.track, (self.plugin, self.options) = track, codec
        seconds, self._asked = self.plugin.block_seconds, plan.settings.block is not None
        if self._asked:
            level = self.plugin.id in policy().LEVELS.values()
            seconds = min(float(parse_seconds(plan.settings.block)), math.inf if level else seconds)
        self.frames = block_frames(track, plan.tracks, seconds, self._asked)
        self.record_edges = record_edges(track, plan.recording.record_frames)

    def cuts(self) -> Iterator[Cut]:
        if self.record_edges:
            return cut_at(self.track, self.record_edges, self.frames)
        return cut_track(self.track, self.frames, self._asked)

    @cached_property
    def model(self) -> Sections:
        """What the codec learns from the first block, for all blocks to share."""
        if not self._trains() or not (first := next(self.cuts(), None)):
            return {}
        block = self._read(first, {})
        with blamed_on(self.plugin, encoding=True):
            return checked_sections(self.plugin.worker.train(block, self.options), self.plugin)

    def encode(self, cut: Cut, verify: bool) -> Encoded:
        """Encode a block. `verify` decodes it and compares every sample."""
        block = self._read(cut, self.model)
        check = sample_check(block.samples)
        with blamed_on(self.plugin, encoding=True):
            sections = checked_sections(self.plugin.worker.encode(block, self.options), self.plugin)
        stored = self.stored(cut, self.plugin, check, sections)
        if verify:
            verify_block(stored, block.samples, self.model, self.plugin)
        return Encoded(stored)

    def stored(self, cut: Cut, plugin: CodecPlugin, check: int, sections: Sections) -> StoredBlock:
        number = self.track.number
        model = number + 1 if self.model else 0
        return StoredBlock(number, cut.start, cut.frames, plugin.reference, model, check, sections)

    def _trains(self) -> bool:
        return implements(self.plugin, Codec.train)

    def _read(self, cut: Cut, model: Sections) -> Block:
        return read_block(cut, model)


def counts_per_mv(signal: Signal) -> float | None:
    """Return the gain of a signal's first segment per millivolt, where it is known."""
    factor = unit_factor("mV", signal.unit) if signal.calibrated else None
    return None if factor is None else abs(signal.segments[0].gain) * factor


def read_block(cut: Cut, model: Sections) -> Block:
    """Read a block's samples from their source."""
    signals = cut.track.signals
    samples = read_stored(signals, cut.start, cut.stop)
    if samples.dtype != np.int32 or samples.shape != (len(signals), cut.frames):
        raise InputError(f"the source of {signals[0].name!r} gave {samples.dtype} {samples.shape}")
    gains = [counts_per_mv(signal) for signal in signals]
    return Block(np.ascontiguousarray(samples), signals[0].fs, gains, model)


def verify_block(
    stored: StoredBlock, expected: Samples, model: Sections, plugin: CodecPlugin
) -> None:
    """Decode a block as a reader will, and compare every sample."""
    try:
        same = np.array_equal(decode_block(stored, len(expected), model), expected)
    except DamagedError:
        same = False
    if not same:
        raise BrokenPluginError(
            f"{plugin} does not give back frames {stored.start} to {stored.start + stored.frames} "
            "as they were; nothing was stored, so choose another codec"
        )
