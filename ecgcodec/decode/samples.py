"""The samples of a container, decoded block by block as they are asked for."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec import native
from ecgcodec.container.header import Flag
from ecgcodec.container.reader import Container
from ecgcodec.decode.blocks import decode_block
from ecgcodec.errors import LimitError, located
from ecgcodec.native.reader import SIDE_BY_SIDE, decode_bodies
from ecgcodec.parallel.threads import ordered_map
from ecgcodec.progress import Progress, no_progress
from ecgcodec.recording import Samples, SampleSource
from ecgcodec.registry import Sections

_MOST_BLOCKS_AHEAD = 4
_KEPT_BLOCKS, _KEPT_SAMPLES = 8, 1 << 21
# A larger batch makes `fast` a little quicker, but its fresh memory costs as much. Two blocks
# fill the lanes of `default`, so a pair may be larger.
_BATCH_SAMPLES, _PAIR_SAMPLES = 1 << 19, 1 << 22
# Fewer than this take less time than handing them to threads would save.
_SHORT_SAMPLES = 1 << 18

_Block = tuple[int, int]
"""A track, and the number of one of its blocks."""


class DecodedSamples(SampleSource):
    """Its channels are the header's signals. It keeps each track's last few blocks."""

    def __init__(self, container: Container, threads: int, decompressor: str | None) -> None:
        self.progress: Progress = no_progress
        self._container, self._threads, self._decompressor = container, threads, decompressor
        self._tracks = container.header.tracks
        self._kept: list[dict[int, Samples]] = [{} for _ in self._tracks]
        self._models: dict[int, Sections] = {}
        self._decoded: set[_Block] = set()
        self._least_kept = min(threads, _MOST_BLOCKS_AHEAD) + 1
        self._starts = [[0, *accumulate(blocks["size"].tolist())] for blocks in container.blocks]
        self._blocks = sum(map(len, container.blocks))

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        samples = allocate((len(channels), stop - start), np.dtype(np.int32))
        self.read_into(samples, channels, start)
        return samples

    def read_into(self, out: NDArray[Any], channels: Sequence[int], start: int) -> None:
        """Fill (leads, frames) `out`, of any integer type and layout, from stored frame `start`."""
        rows_by_track: dict[int, list[tuple[NDArray[Any], int]]] = {}
        for row, channel in zip(out, channels, strict=True):
            track = self._container.header.leads[channel].track
            rows_by_track.setdefault(track, []).append((row, self._tracks[track].index(channel)))
        for track, rows in rows_by_track.items() if out.size else ():
            self._fill(track, rows, start, start + out.shape[1])

    def decode_rest(self) -> None:
        """Decode every block that has not been decoded yet, for the sake of its checksum."""
        rest = [
            (track, number)
            for track, entries in enumerate(self._container.blocks)
            for number in range(len(entries))
            if (track, number) not in self._decoded
        ]
        for _ in ordered_map(self._decode, self._batches(rest), self._threads):
            self._report()

    def prefetch(self, spans: Iterable[tuple[int, int, int]]) -> None:
        """Decode side by side the few blocks that (channel, start, stop) of several tracks need."""
        leads = self._container.header.leads
        wanted = [
            (track, number)
            for track, start, stop in {(leads[channel].track, *ends) for channel, *ends in spans}
            for number in (self._numbers(track, start, stop) if start < stop else ())
            if number not in self._kept[track]
        ]
        if 1 < len(wanted) <= SIDE_BY_SIDE and self._samples(wanted) <= _SHORT_SAMPLES:
            for (track, number), samples in zip(wanted, self._decode(wanted), strict=True):
                self._keep(track, number, samples)

    def _numbers(self, track: int, start: int, stop: int) -> range:
        starts = self._starts[track]
        return range(bisect_right(starts, start) - 1, bisect_left(starts, stop))

    def _fill(
        self, track: int, rows: list[tuple[NDArray[Any], int]], start: int, stop: int
    ) -> None:
        starts, kept = self._starts[track], self._kept[track]
        numbers = self._numbers(track, start, stop)
        # A long read of every lead seldom returns to the blocks behind it.
        is_long = len(rows) * (stop - start) > _BATCH_SAMPLES
        first_kept = numbers[-1] if is_long and len(rows) == len(self._tracks[track]) else 0
        if numbers[-1] not in kept and numbers[-1] - 1 in kept and self._threads > 1:
            # The caller is reading straight on, so the idle threads decode what comes next.
            ahead = min(self._threads, _MOST_BLOCKS_AHEAD) - 1
            numbers = range(numbers.start, min(numbers.stop + ahead, len(starts) - 1))

        def place(number: int, samples: Samples) -> tuple[int, Samples]:
            origin = starts[number]
            begin, end = max(start, origin), min(stop, starts[number + 1])
            for row, lead in rows if begin < end else ():
                row[begin - start : end - start] = samples[lead, begin - origin : end - origin]
            return number, samples

        def decode(batch: Sequence[_Block]) -> list[tuple[int, Samples]]:
            placed = map(place, (number for _, number in batch), self._decode(batch))
            return [block for block in placed if block[0] >= first_kept]

        for number in numbers:
            if number in kept:
                self._keep(track, *place(number, kept[number]))
        if missing := [(track, number) for number in numbers if number not in kept]:
            batches = list(self._batches(missing))
            for decoded in ordered_map(decode, batches, min(self._threads, len(batches))):
                for number, samples in decoded:
                    self._keep(track, number, samples)
                self._report()

    def _keep(self, track: int, number: int, samples: Samples) -> None:
        if next(reversed(self._kept[track]), None) == number:
            return
        most = max(min(_KEPT_BLOCKS, _KEPT_SAMPLES // samples.size), self._least_kept)
        others = [item for item in self._kept[track].items() if item[0] != number]
        # Replaced, never edited, so that threads need no lock.
        self._kept[track] = dict([*others[1 - most :], (number, samples)])

    def _samples(self, blocks: Iterable[_Block]) -> int:
        return sum(math.prod(self._shape(*block)) for block in blocks)

    def _shape(self, track: int, number: int) -> tuple[int, int]:
        starts = self._starts[track]
        return len(self._tracks[track]), starts[number + 1] - starts[number]

    def _batches(self, blocks: Sequence[_Block]) -> Iterator[Sequence[_Block]]:
        """Share blocks out among the threads, as many at once as C decodes side by side."""
        size = 1
        if len(blocks) > 1 and native.path():
            each = self._samples(blocks) // len(blocks)
            fitting = max(_BATCH_SAMPLES // each, 2 if 2 * each <= _PAIR_SAMPLES else 1)
            size = min(SIDE_BY_SIDE, fitting, -(-len(blocks) // self._threads))
        return (blocks[at : at + size] for at in range(0, len(blocks), size))

    def _decode(self, blocks: Sequence[_Block]) -> list[Samples]:
        container = self._container
        entries = [container.blocks[track][number] for track, number in blocks]
        quick: Sequence[Samples | None] = [None] * len(blocks)
        with located(container.name):
            if native.path() and not (self._decompressor or container.header.flags & Flag.LIVE):
                bodies = zip(map(container.body, entries), blocks, strict=True)
                quick = decode_bodies([(body, *self._shape(*block)) for body, block in bodies])
            decoded = [
                self._by_plugin(entry) if samples is None else samples
                for samples, entry in zip(quick, entries, strict=True)
            ]
        self._decoded.update(blocks)
        return decoded

    def _by_plugin(self, entry: Any) -> Samples:
        stored = self._container.block(entry)
        if stored.model not in self._models:
            self._models[stored.model] = self._container.model(stored.model)
        with located(f"the block at byte {entry['offset']}"):
            leads, model = len(self._tracks[stored.track]), self._models[stored.model]
            return decode_block(stored, leads, model, self._decompressor)

    def _report(self) -> None:
        self.progress(len(self._decoded) / self._blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return DecodedSamples, (self._container, self._threads, self._decompressor)


def allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return an empty array. Its pages are touched only as blocks prove to be real."""
    try:
        return np.empty(shape, dtype)
    except (MemoryError, ValueError):
        raise LimitError(f"{shape} samples do not fit in memory; read a window") from None
