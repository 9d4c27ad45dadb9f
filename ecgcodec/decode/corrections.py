"""The core's sections of a lossy block, and how they correct a codec's output (spec/bounds.md)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ecgcodec.container.blocks import CORE_SECTIONS
from ecgcodec.errors import DamagedError, VersionError
from ecgcodec.recording import Samples
from ecgcodec.recording.signal import INT32_MAX, INT32_MIN
from ecgcodec.registry import Sections
from ecgcodec.toolkit.entropy import pack_integers, unpack_integers

Integers = NDArray[np.int64]

MAX_ORDER = 2
_MAGNITUDE_LIMIT = 1 << 36  # Holds any second difference of 33-bit errors.


class CoreSection(IntEnum):
    """The ids in use."""

    RANGES = 32
    INVALID_SAMPLES = 33
    CORRECTION_PLACES = 34
    CORRECTION_VALUES = 35


@dataclass(frozen=True)
class Layer:
    """Corrections to one lead: `step` times a sparse sequence that is summed `order` times."""

    lead: int
    step: int
    order: int
    positions: Integers
    values: Integers

    def corrections(self, frames: int) -> tuple[Integers | slice, Integers]:
        """Return where to add to a lead, and what."""
        where: Integers | slice = self.positions
        multiples = self.values
        if self.order:
            where, multiples = slice(None), np.zeros(frames, np.int64)
            multiples[self.positions] = self.values
        for _ in range(self.order):
            _require(_peak(multiples) < _MAGNITUDE_LIMIT, "a correction is too large")
            np.cumsum(multiples, out=multiples)
        _require(_peak(multiples) * self.step < _MAGNITUDE_LIMIT, "a correction is too large")
        return where, multiples * self.step

    def add_to(self, samples: Integers) -> None:
        """Correct the lead in place."""
        where, amounts = self.corrections(len(samples))
        samples[where] += amounts


@dataclass(frozen=True)
class InvalidRuns:
    """A lead's invalid value, and where runs of it start and stop, in turn."""

    mark: int
    edges: Integers

    def mask(self, frames: int) -> NDArray[np.bool_]:
        """Return which samples are invalid."""
        lengths = np.diff(self.edges, prepend=0, append=frames)
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


@dataclass(frozen=True)
class Corrections:
    """All that the core does to a codec's output. The dicts are by lead."""

    ranges: dict[int, tuple[int, int]] = field(default_factory=dict)
    invalid: dict[int, InvalidRuns] = field(default_factory=dict)
    layers: Sequence[Layer] = ()

    def apply(self, samples: Samples) -> Samples:
        """Return the block's samples, given the codec's."""
        corrected = np.array(samples, np.int32, order="C")
        for lead, (low, high) in self.ranges.items():
            np.clip(corrected[lead], low, high, out=corrected[lead])
        for lead in {layer.lead for layer in self.layers}:
            row, limits = corrected[lead], self.ranges.get(lead, (INT32_MIN, INT32_MAX))
            *earlier, last = (layer for layer in self.layers if layer.lead == lead)
            if earlier:
                wide = row.astype(np.int64)
                for layer in (*earlier, last):
                    layer.add_to(wide)
                row[:] = np.clip(wide, *limits)
            else:  # The usual few corrections need no wide copy of the lead.
                where, amounts = last.corrections(len(row))
                row[where] = np.clip(row[where] + amounts, *limits)
        for lead, runs in self.invalid.items():
            row = corrected[lead]
            row[row == runs.mark] = runs.mark + 1 if runs.mark < INT32_MAX else runs.mark - 1
            row[runs.mask(len(row))] = runs.mark
        return corrected

    def pack(self, leads: int) -> dict[int, bytes]:
        """Return the sections that are not empty."""
        sections: dict[int, bytes] = {}
        if self.ranges:
            table = np.zeros((2, leads), np.int64)
            for lead, (low, high) in self.ranges.items():
                table[:, lead] = high - low + 1, low
            sections[CoreSection.RANGES] = pack_integers(table)
        if self.invalid:
            table, gaps = np.zeros((2, leads), np.int64), []
            for lead, runs in sorted(self.invalid.items()):
                table[:, lead] = len(runs.edges) // 2 + 1, runs.mark
                gaps.append(_gaps(runs.edges))
            sections[CoreSection.INVALID_SAMPLES] = _pack(table.ravel(), *gaps)
        if layers := self.layers:
            table = np.array([(x.lead, x.order, x.step, len(x.values)) for x in layers])
            gaps = [_gaps(layer.positions) for layer in layers]
            count = np.array([len(layers)])
            sections[CoreSection.CORRECTION_PLACES] = _pack(count, table.T.ravel(), *gaps)
            sections[CoreSection.CORRECTION_VALUES] = _pack(*(x.values for x in layers))
        return {int(key): data for key, data in sections.items() if data}

    @staticmethod
    def unpack(sections: Sections, leads: int, frames: int) -> "Corrections":
        """Read a block's sections. Whatever their bytes, the result fits the block."""
        unknown = set(sections).intersection(CORE_SECTIONS).difference(CoreSection)
        if unknown:
            raise VersionError(f"its section {min(unknown)} is unknown here; upgrade ecgcodec")
        places = sections.get(CoreSection.CORRECTION_PLACES, b"")
        values = sections.get(CoreSection.CORRECTION_VALUES, b"")
        return Corrections(
            _unpack_ranges(sections.get(CoreSection.RANGES, b""), leads),
            _unpack_invalid(sections.get(CoreSection.INVALID_SAMPLES, b""), leads, frames),
            _unpack_layers(places, values, leads, frames),
        )


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise DamagedError(f"its core sections are invalid ({fault}); restore a backup")


def _peak(values: Integers) -> int:
    return int(np.abs(values).max(initial=0))


def _pack(*parts: Integers) -> bytes:
    return pack_integers(np.concatenate(parts))


def _gaps(positions: Integers) -> Integers:
    return np.diff(positions, prepend=-1) - 1


def _positions(gaps: Integers, last: int) -> Integers:
    _require(bool(((gaps >= 0) & (gaps <= last)).all()), "a gap is out of range")
    positions = np.cumsum(gaps + 1) - 1
    _require(_peak(positions) <= last, "a position is outside the block")
    return positions


def _parts(data: bytes, skipped: int, counts: Sequence[int]) -> list[Integers]:
    values = unpack_integers(data, skipped + sum(counts))[skipped:]
    return np.split(values, np.cumsum(counts)[:-1])


def _unpack_ranges(data: bytes, leads: int) -> dict[int, tuple[int, int]]:
    if not data:
        return {}
    sizes, lows = unpack_integers(data, 2 * leads).reshape(2, leads).tolist()
    ranges = {i: (lows[i], lows[i] + size - 1) for i, size in enumerate(sizes) if size}
    valid = all(INT32_MIN <= low <= high <= INT32_MAX for low, high in ranges.values())
    _require(valid, "a range is empty or beyond 32 bits")
    return ranges


def _unpack_invalid(data: bytes, leads: int, frames: int) -> dict[int, InvalidRuns]:
    if not data:
        return {}
    entries, marks = unpack_integers(data, 2 * leads).reshape(2, leads).tolist()
    _require(all(0 <= entry <= (frames + 3) // 2 for entry in entries), "too many runs")
    _require(all(INT32_MIN <= mark <= INT32_MAX for mark in marks), "a mark is beyond 32 bits")
    gaps = _parts(data, 2 * leads, [2 * max(entry - 1, 0) for entry in entries])
    return {
        lead: InvalidRuns(marks[lead], _positions(gaps[lead], frames))
        for lead in range(leads)
        if entries[lead]
    }


def _unpack_layers(places: bytes, values: bytes, leads: int, frames: int) -> list[Layer]:
    count = int(unpack_integers(places, 1)[0]) if places else 0
    _require(0 <= count <= 2 * leads, "too many layers")
    if not count:
        return []
    table = unpack_integers(places, 1 + 4 * count)[1:].reshape(4, count).T.tolist()
    for lead, order, step, size in table:
        valid = 0 <= lead < leads and 0 <= order <= MAX_ORDER and 1 <= size <= frames
        _require(valid and 1 <= step < _MAGNITUDE_LIMIT, "a layer's setup is out of range")
    sizes = [size for *_, size in table]
    gaps, multiples = _parts(places, 1 + 4 * count, sizes), _parts(values, 0, sizes)
    return [
        Layer(lead, step, order, _positions(gaps[index], frames - 1), multiples[index])
        for index, (lead, order, step, _) in enumerate(table)
    ]
