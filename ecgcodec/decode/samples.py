"""The samples of a container, decoded block by block as they are asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.container.reader import Container
from ecgcodec.decode.blocks import decode_block
from ecgcodec.errors import LimitError, located
from ecgcodec.parallel.threads import ordered_map
from ecgcodec.progress import Progress, no_progress
from ecgcodec.recording import Samples, SampleSource
from ecgcodec.registry import Sections

_MOST_BLOCKS_AHEAD = 4


class DecodedSamples(SampleSource):
    """Its channels are the header's signals. It keeps each track's last few blocks."""

    def __init__(self, container: Container, threads: int, decompressor: str | None) -> None:
        self.progress: Progress = no_progress
        self._container, self._threads, self._decompressor = container, threads, decompressor
        self._tracks = container.header.tracks
        self._kept: list[dict[int, Samples]] = [{} for _ in self._tracks]
        self._models: dict[int, Sections] = {}
        self._decoded: set[tuple[int, int]] = set()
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
        for _ in ordered_map(lambda block: self._decode(*block), rest, self._threads):
            self._report()

    def _fill(
        self, track: int, rows: list[tuple[NDArray[Any], int]], start: int, stop: int
    ) -> None:
        starts, kept = self._container.blocks[track]["start"], self._kept[track]
        first, last = (starts.searchsorted(np.array([start, stop - 1], "u8"), "right") - 1).tolist()
        ahead = min(self._threads, _MOST_BLOCKS_AHEAD)
        if last not in kept and last - 1 in kept:
            # The caller is reading straight on, so the idle threads decode what comes next.
            last = min(last + ahead - 1, len(starts) - 1)

        def place(number: int) -> tuple[int, Samples]:
            samples = kept[number] if number in kept else self._decode(track, number)
            origin = int(starts[number])
            begin, end = max(start, origin), min(stop, origin + samples.shape[1])
            for row, lead in rows if begin < end else ():
                row[begin - start : end - start] = samples[lead, begin - origin : end - origin]
            return number, samples

        numbers = range(first, last + 1)
        threads = self._threads if sum(number not in kept for number in numbers) > 1 else 1
        recent = list(kept.items())
        for item in ordered_map(place, numbers, threads):
            recent = [*(old for old in recent if old[0] != item[0]), item]
            recent = recent[-max(ahead + 1, 2) :]
            self._report()
        # Replaced, never edited, so that threads need no lock.
        self._kept[track] = dict(recent)

    def _decode(self, track: int, number: int) -> Samples:
        container = self._container
        entry = container.blocks[track][number]
        with located(container.name):
            stored = container.block(entry)
            if stored.model not in self._models:
                self._models[stored.model] = container.model(stored.model)
            with located(f"the block at byte {entry['offset']}"):
                leads, model = len(self._tracks[track]), self._models[stored.model]
                samples = decode_block(stored, leads, model, self._decompressor)
        self._decoded.add((track, number))
        return samples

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
