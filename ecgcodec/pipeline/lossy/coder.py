"""Encode one track with loss."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from typing import Any

from ecgcodec.container.blocks import StoredBlock, sample_check
from ecgcodec.pipeline.blocks import blamed_on, read_block, verify_block
from ecgcodec.pipeline.lossy import choice
from ecgcodec.pipeline.lossy.block import Attempt, encode_within
from ecgcodec.pipeline.lossy.plan import LossPlan
from ecgcodec.pipeline.lossy.target import Scale, Target
from ecgcodec.pipeline.planning import Job, Track, even_cuts
from ecgcodec.pipeline.tracks import Coded, TrackCoder
from ecgcodec.recording import Segment, unit_factor
from ecgcodec.registry import Block, CodecPlugin, Sections, find

# A search holds about a hundred bytes a sample on each thread.
_BLOCK_SAMPLES = 1 << 21


def _scale_of(segment: Segment) -> Segment:
    return replace(segment, start=0, length=0, lag=0.0)


class LossyCoder(TrackCoder):
    """Keeps the bounds in every block, and ends a block wherever a lead's scale changes.

    `allowances` has the bytes that each block may take, by its first frame, to reach a ratio.
    """

    def __init__(
        self, track: Track, tracks: Sequence[Track], plan: LossPlan, level: str | None
    ) -> None:
        super().__init__(track, tracks, *(plan.codec or (find(CodecPlugin, choice.USUAL), None)))
        self.options = self.plugin.parse_options(self.options)
        self.frames = min(self.frames, _BLOCK_SAMPLES // len(track.signals))
        self.allowances: dict[int, float] = {}
        self._plan, self._level = plan, level
        self._starts = [0, *accumulate(segment.length for segment in track.signals[0].segments)]

    def jobs(self) -> Iterator[Job]:
        changes = {
            start
            for signal in self.track.signals
            for start, (a, b) in zip(self._starts[1:-1], pairwise(signal.segments), strict=True)
            if _scale_of(a) != _scale_of(b)
        }
        for first, last in pairwise([0, *sorted(changes), self._starts[-1]]):
            for start, stop in even_cuts(last - first, self.frames):
                yield Job(self.track, first + start, first + stop)

    def trains(self) -> bool:
        """Codecs that are chosen block by block share no model."""
        return self._plan.codec is not None and super().trains()

    def example(self, job: Job) -> Block:
        return self._read(job, {})[1]

    def encode(self, job: Job, verify: bool) -> Coded:
        target, block = self._read(job, self.model)
        allowance = self.allowances.get(job.start)
        codecs = [(self.plugin, self.options)]
        if self._plan.codec is None:
            seconds = (job.stop - job.start) / block.fs
            codecs = choice.candidates(target, seconds, self._level, allowance)

        def attempt(plugin: CodecPlugin, options: Any) -> Attempt:
            with blamed_on(plugin):
                return encode_within(target, block, plugin, options, allowance)

        attempts = list(starmap(attempt, codecs))
        if allowance is not None:
            named = self._plan.codec is not None
            others = choice.second_tries(attempts[0], codecs[0][1], allowance, named)
            attempts += starmap(attempt, others)
        best = min(attempts, key=lambda each: _rank(each, allowance))
        stored = StoredBlock(
            track=self.track.number,
            start=job.start,
            frames=job.stop - job.start,
            codec=best.plugin.reference,
            model=self.track.number + 1 if block.model else 0,
            check=sample_check(best.decoded),
            sections=best.sections,
        )
        if verify:
            verify_block(stored, best.decoded, block.model, best.plugin)
        return Coded(stored, best.losses)

    def _read(self, job: Job, model: Sections) -> tuple[Target, Block]:
        block = read_block(job, model)
        number = bisect_right(self._starts, job.start) - 1
        scales = [Scale(s.segments[number], s.unit) for s in self.track.signals]
        target = Target(block.samples, scales, self._plan.bounds)
        gains = [
            None
            if known is None
            else abs(scale.segment.gain) * (unit_factor("mV", scale.unit) or 1)
            for known, scale in zip(block.counts_per_mv, scales, strict=True)
        ]
        budget = target.budget if target.bounded else None
        return target, Block(target.filled, block.fs, gains, model, budget)


def _rank(attempt: Attempt, allowance: float | None) -> tuple[bool, float]:
    """Prefer the least error among attempts that fit an allowance, and else the fewest bytes."""
    if allowance is not None and attempt.size <= allowance:
        return False, sum(loss.squared_error for loss in attempt.losses)
    return True, attempt.size
