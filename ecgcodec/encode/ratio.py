"""Allocate the bytes that a ratio allows to a file's lossy blocks."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ecgcodec.encode.blocks import Encoded, TrackEncoder
from ecgcodec.encode.bounds import Bounds
from ecgcodec.encode.lossy_blocks import LossyTrackEncoder
from ecgcodec.encode.rate_control.tuning import stored_size
from ecgcodec.encode.tracks import Cut
from ecgcodec.parallel.threads import ordered_map
from ecgcodec.registry import Section
from ecgcodec.toolkit.measures import Distortion

# About what a codec needs to say anything at all about a lead.
_LEAST_BYTES_A_LEAD = 12
_LARGEST_LOSS = Distortion(count=1, max_error=2**32)


class RateAllocation:
    """Sets the size of each lossy block, so that the file has at most `limit` bytes.

    A dry run with `placeholder` blocks shows what framing, lossless tracks and the envelope take.
    Each block then gets what its error bounds need, and a share of the rest by its samples.
    """

    def __init__(self, limit: int, bounds: Bounds, tracks: Sequence[TrackEncoder]) -> None:
        self._limit, self._bounded, self._tracks = limit, bool(replace(bounds, ratio=None)), tracks
        self._lossy = {e.track.number: e for e in tracks if isinstance(e, LossyTrackEncoder)}
        self._cuts = [cut for encoder in self._lossy.values() for cut in encoder.cuts()]
        self._samples = sum(map(_samples, self._cuts))

    def placeholder(self, cut: Cut) -> Encoded:
        """Return a block for the dry run: the real one of a lossless track, or else a blank."""
        encoder = self._tracks[cut.track.number]
        if not cut.track.lossy:
            return encoder.encode(cut, verify=False)
        sections = {int(Section.RESIDUES): bytes(self._blank_bytes(cut))}
        block = encoder.stored(cut, encoder.plugin, 0, sections)
        return Encoded(block, [_LARGEST_LOSS] * len(cut.track.signals))

    def allocate(self, dry_run_bytes: int, threads: int) -> None:
        room = self._limit - dry_run_bytes + sum(map(self._blank_bytes, self._cuts))
        floors = list(ordered_map(self._least_bytes, self._cuts, threads))
        spare = room - sum(floors)
        for cut, floor in zip(self._cuts, floors, strict=True):
            share = _samples(cut) / self._samples if spare >= 0 else floor / sum(floors)
            self._lossy[cut.track.number].target_bytes[cut.start] = floor + spare * share

    def _blank_bytes(self, cut: Cut) -> int:
        """Lengths and the index grow with the blocks, so a blank is no smaller than its block."""
        return min(math.ceil(self._limit * _samples(cut) / self._samples), 8 * _samples(cut) + 128)

    def _least_bytes(self, cut: Cut) -> float:
        if len(self._cuts) > 1 and self._bounded:
            encoded = self._tracks[cut.track.number].encode(cut, verify=False)
            return stored_size(encoded.block.sections)
        return _LEAST_BYTES_A_LEAD * len(cut.track.signals)


def _samples(cut: Cut) -> int:
    return cut.frames * len(cut.track.signals)
