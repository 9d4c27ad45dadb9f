"""bounds.md: the core sections of a lossy block."""

from itertools import accumulate

from .entropy import RangeDecoder
from .notation import INT32, Samples, Sections, clamp
from .refusal import Refused, must, within

Invalid = tuple[int, list[int]]
"""A lead's sentinel, and the positions `start, stop, start, stop, ...` of its runs."""


def correct(x: Samples, core: Sections) -> Samples:
    """Apply "Decoding" to a codec's samples."""
    if max(core) > 35:
        raise Refused("newer", f"core section {max(core)}")
    leads, frames = len(x), len(x[0])
    ranges = read_ranges(core[32], leads)
    invalid = read_invalid(core[33], leads, frames)
    corrections = read_corrections(core[34], core[35], leads, frames)
    result = []
    for lead, (low, high) in enumerate(ranges):
        samples = [
            clamp(clamp(sample, low, high) + correction, low, high)
            for sample, correction in zip(x[lead], corrections[lead], strict=True)
        ]
        result.append(mark_invalid(samples, *invalid[lead]) if lead in invalid else samples)
    return result


def mark_invalid(samples: list[int], sentinel: int, edges: list[int]) -> list[int]:
    """Take step 4 of "Decoding"."""
    beside = sentinel - 1 if sentinel == INT32[1] else sentinel + 1
    samples = [beside if sample == sentinel else sample for sample in samples]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        samples[start:stop] = [sentinel] * (stop - start)
    return samples


def read_positions(stream: RangeDecoder, count: int, last: int) -> list[int]:
    """Read "Positions", none of which may exceed `last`."""
    gaps = stream.fields("packed", count, 0, last)
    positions = [total - 1 for total in accumulate(gap + 1 for gap in gaps)]
    must(not positions or positions[-1] <= last, "a position in a core section passes the block")
    return positions


def read_ranges(section: bytes, leads: int) -> list[tuple[int, int]]:
    """Read "Section 32: ranges"."""
    stream = RangeDecoder(section)
    sizes, lows = stream.fields("packed", leads, 0, 2**32), stream.fields("packed", leads)
    return [
        (within(low, INT32[0], 2**31 - size, "a lead's low"), low + size - 1) if size else INT32
        for size, low in zip(sizes, lows, strict=True)
    ]


def read_invalid(section: bytes, leads: int, frames: int) -> dict[int, Invalid]:
    """Read "Section 33: invalid samples", for the leads that have a sentinel."""
    stream = RangeDecoder(section)
    entries = stream.fields("packed", leads, 0, (frames + 3) // 2)
    sentinels = stream.fields("packed", leads, *INT32)
    return {
        lead: (sentinels[lead], read_positions(stream, 2 * (entry - 1), frames))
        for lead, entry in enumerate(entries)
        if entry
    }


def read_corrections(section_34: bytes, section_35: bytes, leads: int, frames: int) -> Samples:
    """Read "Sections 34 and 35: corrections", and add up the layers of each lead."""
    positions, values = RangeDecoder(section_34), RangeDecoder(section_35)
    layers = positions.field("packed", 0, 2 * leads)
    owners = positions.fields("packed", layers, 0, leads - 1)
    orders = positions.fields("packed", layers, 0, 2)
    steps = positions.fields("packed", layers, 1, 2**36 - 1)
    counts = positions.fields("packed", layers, 1, frames)
    corrections = [[0] * frames for _ in range(leads)]
    for lead, order, step, count in zip(owners, orders, steps, counts, strict=True):
        q = [0] * frames
        for position in read_positions(positions, count, frames - 1):
            q[position] = values.field("packed")
        for _ in range(order):
            must(max(map(abs, q)) < 2**36, "a correction is too large")
            q = list(accumulate(q))
        must(max(map(abs, q)) * step < 2**36, "a correction is too large")
        for frame, value in enumerate(q):
            corrections[lead][frame] += value * step
    return corrections
