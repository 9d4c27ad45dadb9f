"""Binary samples in records of equal size (spec/formats/template.md, "Records").

A record holds `counts[slot]` items of each slot in turn. Interleaved frames are records of one
item a slot, and an array stored lead by lead is a single record.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.errors import InputError
from ecgcodec.recording import Blob, Samples, SampleSource

PIECE_BYTES = 1 << 21

Items = NDArray[Any]
Fetch = Callable[[list[int], int, int], Iterable[Items]]
"""Given slots of one count and a span of positions, the items of each slot."""


@dataclass(frozen=True)
class Records:
    """`item` is a type such as "<i2". `kept` slots hold no samples and stay as bytes."""

    item: str
    counts: tuple[int, ...]
    records: int
    kept: tuple[int, ...] = ()
    starts: tuple[int, ...] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", (0, *accumulate(self.counts)))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("V3" if self.item == "<i3" else self.item)

    @property
    def record_bytes(self) -> int:
        return self.starts[-1] * self.dtype.itemsize

    @property
    def size(self) -> int:
        return self.records * self.record_bytes

    @property
    def signal_slots(self) -> list[int]:
        return sorted(set(range(len(self.counts))) - set(self.kept))

    @property
    def limits(self) -> tuple[int, int]:
        """The integers that both an item and a sample can hold."""
        if self.item == "<i3":
            return -(1 << 23), (1 << 23) - 1
        own = np.iinfo(self.dtype)
        return max(own.min, -(1 << 31)), min(own.max, (1 << 31) - 1)

    def only_kept(self) -> "Records":
        """Return the layout of what is left when the samples are taken out."""
        return Records(self.item, tuple(self.counts[slot] for slot in self.kept), self.records)

    def by_count(self, slots: Sequence[int]) -> dict[int, list[int]]:
        """Group positions in `slots` by their slot's count."""
        groups: dict[int, list[int]] = {}
        for row, slot in enumerate(slots):
            groups.setdefault(self.counts[slot], []).append(row)
        return groups

    def read(self, data: Blob, slots: Sequence[int], start: int, stop: int) -> Items:
        """Return items `start` to `stop` of slots that have the same count."""
        count, width = self.counts[slots[0]], self.dtype.itemsize
        items = np.empty((len(slots), stop - start), self.dtype)
        step = max(PIECE_BYTES // self.record_bytes, 1)
        end = -(-stop // count)
        for first in range(start // count, end, step):
            last = min(first + step, end)
            begin, finish = max(start, first * count), min(stop, last * count)
            skip, origin = begin - first * count, first * self.record_bytes
            target = items[:, begin - start : finish - start]
            if step == 1:
                for row, slot in zip(target, slots, strict=True):
                    at = origin + (self.starts[slot] + skip) * width
                    row[:] = np.frombuffer(data.read(at, at + row.nbytes), self.dtype)
                continue
            table = np.frombuffer(data.read(origin, last * self.record_bytes), self.dtype)
            table = table.reshape(last - first, -1)
            for row, slot in zip(target, slots, strict=True):
                column = table[:, self.starts[slot] : self.starts[slot + 1]]
                row[:] = column.reshape(-1)[skip : skip + len(row)]
        return items

    def pack(self, fetch: Fetch) -> Iterator[bytes]:
        """Yield the bytes of all records, in pieces."""
        if self.record_bytes > PIECE_BYTES:
            yield from self._pack_slot_by_slot(fetch)
            return
        step = PIECE_BYTES // max(self.record_bytes, 1)
        groups = self.by_count(range(len(self.counts)))
        groups.pop(0, None)
        for first in range(0, self.records if groups else 0, step):
            last = min(first + step, self.records)
            table = np.empty((last - first, self.starts[-1]), self.dtype)
            for count, slots in groups.items():
                for slot, row in zip(slots, fetch(slots, first * count, last * count), strict=True):
                    table[:, self.starts[slot] : self.starts[slot + 1]] = row.reshape(-1, count)
            yield table.tobytes()

    def _pack_slot_by_slot(self, fetch: Fetch) -> Iterator[bytes]:
        step = PIECE_BYTES // self.dtype.itemsize
        for record in range(self.records):
            for slot, count in enumerate(self.counts):
                end = (record + 1) * count
                for start in range(record * count, end, step):
                    (row,) = fetch([slot], start, min(start + step, end))
                    yield row.tobytes()

    def to_samples(self, items: Items) -> Samples:
        if self.item != "<i3":
            return items.astype(np.int32)
        wide = np.zeros((*items.shape, 4), np.uint8)
        wide[..., 1:] = items.view(np.uint8).reshape(*items.shape, 3)
        return np.asarray(wide.view("<i4")[..., 0] >> 8, np.int32)

    def to_items(self, samples: Samples) -> Items:
        low, high = self.limits
        if samples.size and not low <= samples.min() <= samples.max() <= high:
            raise InputError(
                f"the samples leave the range {low} to {high} that the source's format holds; "
                "export them to another format"
            )
        if self.item != "<i3":
            return samples.astype(self.dtype)
        wide = samples.astype("<i4", order="C").view(np.uint8).reshape(*samples.shape, 4)
        return np.ascontiguousarray(wide[..., :3]).view(self.dtype)[..., 0]

    def fit_samples(self, data: Blob) -> bool:
        """Tell whether every integer item fits a sample. Only wide items need to be read."""
        if self.dtype.itemsize < 4 or self.item[1:] == "i4":
            return True
        low, high = self.limits
        pieces = (np.frombuffer(piece, self.dtype) for piece in data.chunks(PIECE_BYTES))
        return all(low <= int(items.min()) and int(items.max()) <= high for items in pieces)


class RecordSource(SampleSource):
    """Integer records as samples. A channel is a slot."""

    def __init__(self, layout: Records, data: Blob) -> None:
        self._layout, self._data = layout, data

    def read(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        layout = self._layout
        groups = layout.by_count(channels)
        if len(groups) == 1:
            return layout.to_samples(layout.read(self._data, channels, start, stop))
        samples = np.empty((len(channels), stop - start), np.int32)
        for rows in groups.values():
            samples[rows] = self.read([channels[row] for row in rows], start, stop)
        return samples


class KeptBytes(Blob):
    """The kept slots of every record, end to end."""

    def __init__(self, layout: Records, data: Blob) -> None:
        self._layout, self._data = layout, data
        self._kept = layout.only_kept()
        self.size = self._kept.size

    def fetch(self, start: int, stop: int) -> bytes:
        size = self._kept.record_bytes
        first, last = start // size, -(-stop // size)
        columns = [
            self._layout.read(self._data, [slot], first * count, last * count)
            .view(np.uint8)
            .reshape(last - first, -1)
            for slot, count in zip(self._layout.kept, self._kept.counts, strict=True)
            if count
        ]
        return np.hstack(columns).tobytes()[start - first * size : stop - first * size]
