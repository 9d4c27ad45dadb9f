"""Encode the blocks of one track with loss."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from typing import Any

from ecgcodec.container.blocks import sample_check
from ecgcodec.encode.blocks import Encoded, TrackEncoder, read_block, verify_block
from ecgcodec.encode.plan import Plan
from ecgcodec.encode.rate_control.target import Scale, Target
from ecgcodec.encode.rate_control.tuning import Attempt, encode_within
from ecgcodec.encode.tracks import Cut, Track, cut_at
from ecgcodec.recording import Segment, unit_factor
from ecgcodec.registry import Block, CodecPlugin, Sections, find
from ecgcodec.registry.discovery import policy
from ecgcodec.registry.faults import blamed_on

# A search holds about a hundred bytes a sample on each thread.
_BLOCK_SAMPLES = 1 << 21


class LossyTrackEncoder(TrackEncoder):
    """Keeps the bounds in every block, and ends a block wherever a lead's scale changes.

    `target_bytes` has the size that each block may take, by its first frame, to reach a ratio.
    """

    def __init__(self, plan: Plan, track: Track) -> None:
        usual = find(CodecPlugin, policy().LOSSY)
        super().__init__(plan, track, plan.lossy_codec or (usual, usual.parse_options()))
        self.frames = min(self.frames, _BLOCK_SAMPLES // len(track.signals))
        self.target_bytes: dict[int, float] = {}
        self._plan = plan
        self._starts = [0, *accumulate(segment.length for segment in track.signals[0].segments)]

    def cuts(self) -> Iterator[Cut]:
        changes = {
            start
            for signal in self.track.signals
            for start, (a, b) in zip(self._starts[1:-1], pairwise(signal.segments), strict=True)
            if _scale_of(a) != _scale_of(b)
        }
        return cut_at(self.track, sorted(changes.union(self.record_edges)), self.frames)

    def encode(self, cut: Cut, verify: bool) -> Encoded:
        target, block = self._with_target(cut, self.model)
        size, named = self.target_bytes.get(cut.start), self._plan.lossy_codec is not None
        codecs = [(self.plugin, self.options)]
        if not named:
            counts = target.counts * (target.spans > 0)
            codecs = policy().candidates(block, counts, self._plan.settings.level, size is not None)

        def attempt(plugin: CodecPlugin, options: Any) -> Attempt:
            with blamed_on(plugin, encoding=True):
                return encode_within(target, block, plugin, options, size)

        attempts = list(starmap(attempt, codecs))
        if size is not None:
            first = attempts[0]
            others = policy().retries(codecs[0], first.sections, first.size <= size, named)
            attempts += starmap(attempt, others)
        elif not named and all(plugin.id not in policy().LEVELS.values() for plugin, _ in codecs):
            least = min(each.size for each in attempts)
            exact = policy().without_loss(block, least, self._plan.settings.level)
            attempts += starmap(attempt, exact)
        best = min(attempts, key=lambda each: _rank(each, size))
        stored = self.stored(cut, best.plugin, sample_check(best.decoded), best.sections)
        if verify:
            verify_block(stored, best.decoded, self.model, best.plugin)
        return Encoded(stored, best.losses)

    def _trains(self) -> bool:
        """Codecs that are chosen block by block share no model."""
        return self._plan.lossy_codec is not None and super()._trains()

    def _read(self, cut: Cut, model: Sections) -> Block:
        return self._with_target(cut, model)[1]

    def _with_target(self, cut: Cut, model: Sections) -> tuple[Target, Block]:
        block = read_block(cut, model)
        number = bisect_right(self._starts, cut.start) - 1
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


def _scale_of(segment: Segment) -> Segment:
    return replace(segment, start=0, length=0, lag=0.0)


def _rank(attempt: Attempt, target_bytes: float | None) -> tuple[bool, float]:
    """Prefer the least error among attempts that fit a size, and else the fewest bytes."""
    if target_bytes is not None and attempt.size <= target_bytes:
        return False, sum(loss.squared_error for loss in attempt.losses)
    return True, attempt.size
