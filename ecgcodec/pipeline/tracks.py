"""Encode the blocks of all tracks, in time order, on threads."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from ecgcodec.container.blocks import StoredBlock
from ecgcodec.container.writer import ContainerWriter
from ecgcodec.pipeline import planning
from ecgcodec.pipeline.blocks import blamed_on, checked_sections, encode_exactly, read_block
from ecgcodec.pipeline.planning import Job, Track
from ecgcodec.pipeline.workers import Progress, ordered_map
from ecgcodec.registry import Block, Codec, CodecPlugin, Sections

if TYPE_CHECKING:
    from ecgcodec.toolkit.measures import Distortion


class Coded(NamedTuple):
    """A block, and the error on each of its leads if its codec is lossy."""

    block: StoredBlock
    losses: Sequence["Distortion"] = ()


class TrackCoder:
    """Encodes one track without loss."""

    def __init__(
        self, track: Track, tracks: Sequence[Track], plugin: CodecPlugin, options: Any
    ) -> None:
        self.track, self.plugin, self.options = track, plugin, options
        self.frames = planning.block_frames(track, tracks, plugin.block_seconds)

    def jobs(self) -> Iterator[Job]:
        return planning.track_jobs(self.track, self.frames)

    @cached_property
    def model(self) -> Sections:
        """What the codec learns from the first block, for all blocks to share."""
        if not self.trains() or not (first := next(self.jobs(), None)):
            return {}
        block = self.example(first)
        with blamed_on(self.plugin):
            return checked_sections(self.plugin.worker.train(block, self.options), self.plugin)

    def trains(self) -> bool:
        return type(self.plugin.worker).train is not Codec.train

    def example(self, job: Job) -> Block:
        """Return the block to train on."""
        return read_block(job, {})

    def encode(self, job: Job, verify: bool) -> Coded:
        block = read_block(job, self.model)
        return Coded(encode_exactly(job, block, self.plugin, self.options, verify))


def write_blocks(
    writer: ContainerWriter,
    coders: Sequence[TrackCoder],
    encode: Callable[[Job], Coded],
    threads: int,
    progress: Progress,
) -> dict[int, "Distortion"]:
    """Write models and blocks. Return the error on each lossy signal, by its position."""
    for coder in coders:
        if coder.model:
            writer.add_model(coder.track.number + 1, coder.model)
    total, done = sum(coder.track.signals[0].stored for coder in coders), 0
    losses: dict[int, Distortion] = {}
    jobs = planning.in_time_order([coder.jobs() for coder in coders])
    for block, errors in ordered_map(encode, jobs, threads):
        writer.add_block(block)
        for position, error in zip(coders[block.track].track.positions, errors, strict=False):
            losses[position] = losses[position] + error if position in losses else error
        done += block.frames
        progress(done / total)
    return losses
