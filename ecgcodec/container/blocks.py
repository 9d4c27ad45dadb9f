"""Block and model records: named sections, and where they belong (spec/format.md, "Blocks")."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from ecgcodec.container.fields import Checksum, Data, Plugin, Uint, parse, row, table, whole
from ecgcodec.errors import DamagedError
from ecgcodec.recording import PluginId, Samples

PLACE = row(key=Uint, start=Uint, count=Uint)
_SECTIONS = table(id=Uint, data=Data)
_MODEL = whole(row(place=PLACE, sections=_SECTIONS))
_BLOCK = whole(row(place=PLACE, codec=Plugin, model=Uint, check=Checksum, sections=_SECTIONS))
_LAST_SECTION = 255
CORE_SECTIONS = range(32, 64)


class Place(NamedTuple):
    """What the index knows of a record. For a block: its track, first frame and frames."""

    key: int = 0
    start: int = 0
    size: int = 0


@dataclass(frozen=True)
class StoredBlock:
    """`start` counts stored frames, without gaps. `model` is a model's number, or 0 for none."""

    track: int
    start: int
    frames: int
    codec: PluginId
    model: int
    check: int | None  # None only in a live block that was never closed by its writer.
    sections: Mapping[int, bytes]

    @property
    def place(self) -> Place:
        return Place(self.track, self.start, self.frames)


def sample_check(samples: Samples) -> int:
    """Return the CRC-32 of (leads, frames) samples: as 16 bits each where all fit, else as 32."""
    narrow = samples.min() >= -(2**15) and samples.max() < 2**15
    return crc32(np.ascontiguousarray(samples, "<i2" if narrow else "<i4").data)


def _rows(sections: Mapping[int, bytes]) -> list[tuple[int, bytes]]:
    return sorted((int(key), bytes(data)) for key, data in sections.items() if len(data))


def _sections(rows: list[tuple[int, bytes]]) -> dict[int, bytes]:
    ids = [0, *(key for key, _ in rows), _LAST_SECTION + 1]
    if any(before >= after for before, after in pairwise(ids)):
        raise DamagedError("section ids do not rise from 1 to 255; restore a backup")
    return {key: data for key, data in rows if data}


def pack_block(block: StoredBlock) -> bytes:
    fields = block.place, block.codec, block.model, block.check, _rows(block.sections)
    return bytes(_BLOCK.pack(fields))


def parse_block(body: bytes) -> StoredBlock:
    (track, start, frames), codec, model, check, rows = parse(_BLOCK, body, "a block")
    return StoredBlock(track, start, frames, codec, model, check, _sections(rows))


def pack_model(number: int, sections: Mapping[int, bytes]) -> bytes:
    return bytes(_MODEL.pack((Place(number), _rows(sections))))


def parse_model(body: bytes) -> dict[int, bytes]:
    return _sections(parse(_MODEL, body, "a model")[1])


def own_sections(sections: Mapping[int, bytes]) -> dict[int, bytes]:
    """Return the sections that are a codec's, and not the core's."""
    return {key: data for key, data in sections.items() if key not in CORE_SECTIONS}
