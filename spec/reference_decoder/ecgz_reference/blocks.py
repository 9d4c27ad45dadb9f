"""format.md, "Blocks"."""

import struct
from zlib import crc32

from . import bitstreams, bounds
from .fields import Fields, Plugin
from .framing import Record
from .header import Header
from .notation import Samples, Sections
from .refusal import limit, must, within


def read_sections(fields: Fields) -> Sections:
    """Read the table of sections that ends a block or a model."""
    sections = Sections()
    number = 0
    for _ in fields.table():
        number = within(fields.uint(), number + 1, 255, "a section's id")
        if content := fields.data():
            sections[number] = content
    fields.finish()
    return sections


def check_models(models: list[Record]) -> set[int]:
    """Check the model records, and give their numbers. No codec here takes a model."""
    for model in models:
        must(model.place.start == model.place.size == 0, "a model has a start or a size")
        read_sections(Fields(model.body, "a model"))
    return {model.place.key for model in models}


def decode_tracks(header: Header, blocks: list[Record], models: set[int]) -> list[Samples]:
    """Give the stored samples of each track's leads."""
    tracks: list[Samples] = [[] for _ in header.tracks]
    for track in header.track_of:
        tracks[track].append([])
    ordered = sorted(blocks, key=lambda block: block.place)
    covered = [0] * len(tracks)
    for key, start, frames in (block.place for block in ordered):
        within(key, 0, len(tracks) - 1, "a block's track")
        must(frames >= 1, "a block has no frames")
        limit(len(tracks[key]) * frames, 2**23, "samples in a block")
        must(start == covered[key], "blocks overlap or leave frames out")
        covered[key] += frames
    must(covered == [track.frames for track in header.tracks], "blocks do not cover their track")

    for block in ordered:
        fields = Fields(block.body, "a block")
        codec, model, check = fields.plugin(), fields.uint(), fields.u32()
        sections = read_sections(fields)
        must(model == 0 or model in models, f"model {model} is not in the file")
        leads = tracks[block.place.key]
        samples = decode_block(codec, sections, len(leads), block.place.size, check)
        for lead, more in zip(leads, samples, strict=True):
            lead += more
    return tracks


def decode_block(
    codec: Plugin, sections: Sections, leads: int, frames: int, check: int | None
) -> Samples:
    """Take the three steps of decoding a block. Only a live block may lack its check."""
    core = Sections({key: value for key, value in sections.items() if 32 <= key <= 63})
    own = Sections({key: value for key, value in sections.items() if key not in core})
    samples = bitstreams.decode(codec, own, leads, frames)
    if core:
        samples = bounds.correct(samples, core)
    must(check is None or check == checksum(samples), "a block's samples fail their check")
    return samples


def checksum(samples: Samples) -> int:
    """Give the CRC of a block's samples."""
    flat = [sample for lead in samples for sample in lead]
    code = "h" if min(flat) >= -32768 and max(flat) <= 32767 else "i"
    return crc32(struct.pack(f"<{len(flat)}{code}", *flat))
