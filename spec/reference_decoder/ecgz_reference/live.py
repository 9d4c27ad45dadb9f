"""live.md: the header and the blocks of a live file. framing.py finds the continuations."""

import re
import struct

from .blocks import decode_block
from .fields import Fields
from .framing import Place, Record
from .header import Flag, Header, is_iso_8601
from .notation import Samples, Sections
from .refusal import limit, must, within


def decode_track(header: Header, blocks: list[Record]) -> Samples:
    """Apply "Reading". This also gives the track its spans, and each record its place."""
    must(header.flags == Flag.LIVE, "a live file has other flags")
    must(len(header.tracks) == 1, "a live file needs exactly one track")
    track = header.tracks[0]
    must(track.spans == [(0, 0)] and track.tail == 0, "a live file's header states lengths")
    leads: Samples = [[] for _ in header.track_of]
    end = 0
    for block in blocks:
        fields = Fields(block.body, "a live block")
        position, _gap, codec = fields.uint(), fields.uint(), fields.plugin()
        fields.finish()
        # The stated gap binds only a reader that follows an unfinished file.
        gap = position - end
        must(gap >= 0, "a live block starts before the end of the one before it")
        pieces = [read_piece(body) for body in block.continuations[:-1]]
        check = read_closing(block.continuations[-1])
        frames = sum(count for count, _ in pieces)
        end = position + frames
        limit(frames * len(leads), 2**23, "samples in a block")
        limit(end, 2**62 - 1, "positions on a timeline")
        block.place = Place(0, position, frames)
        track.spans.append((gap, frames))
        if frames:
            joined = b"".join(struct.pack("<II", n, len(piece)) + piece for n, piece in pieces if n)
            samples = decode_block(codec, Sections({11: joined}), len(leads), frames, check)
            for lead, more in zip(leads, samples, strict=True):
                lead += more
    return leads


def read_closing(body: bytes) -> int | None:
    """Give the check of a closing continuation, if it has one."""
    must(len(body) in (1, 5), "a closing continuation has the wrong length")
    return int.from_bytes(body[1:], "little") if len(body) == 5 else None


def read_piece(body: bytes) -> tuple[int, bytes]:
    """Give the frames and the piece of any other continuation."""
    fields = Fields(body, "a continuation")
    frames, stamped = divmod(fields.uint(), 2)
    stamps = fields.table() if stamped else range(0)
    for _ in stamps:
        check_stamp(fields, frames)
    piece = fields.rest()
    must(frames or (stamps and not piece), "a continuation without frames is not only stamps")
    return frames, piece


def check_stamp(fields: Fields, frames: int) -> None:
    """Check a row of "Time stamps"."""
    within(fields.uint(), 0, frames, "a time stamp's offset")
    kind = within(fields.uint() % 4, 0, 2, "a time stamp's kind")
    if kind == 0:
        fields.sint()
    elif kind == 1:
        fields.finite_f64()
    else:
        text = fields.text()
        must(re.fullmatch("[+-]?[0-9]+", text) or is_iso_8601(text), "a time stamp is no time")
