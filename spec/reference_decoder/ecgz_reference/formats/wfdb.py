"""formats/wfdb.md: rebuilding signal files. `unpack` reverses its table, for embedded ones."""

import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from ..fields import Fields, is_list_of, parse_json, utf8
from ..notation import Samples, signed
from ..refusal import must, not_implemented, within
from . import wfdb_flac


class Packing(NamedTuple):
    """A row of the table of formats."""

    bits: int
    sizes: tuple[int, ...]
    """The bytes for 1, 2 and 3 samples, up to a whole tuple."""


PACKINGS = {
    8: Packing(8, (1,)),
    16: Packing(16, (2,)),
    24: Packing(24, (3,)),
    32: Packing(32, (4,)),
    61: Packing(16, (2,)),
    80: Packing(8, (1,)),
    160: Packing(16, (2,)),
    212: Packing(12, (2, 3)),
    310: Packing(10, (2, 4, 4)),
    311: Packing(10, (2, 3, 4)),
}
FLAC = (508, 516, 524)


class Column(NamedTuple):
    """A column of a recipe."""

    signal: int
    start: int
    per_frame: int
    skew: int
    initial: int


def rebuild(parts: list[bytes], count: int, signals: Samples, changed: bool) -> list[bytes]:
    """Rebuild `count` signal files from the envelope's parts."""
    must(len(parts) >= 2, "a WFDB envelope needs two parts")
    recipes = parse_json(utf8(parts[0], "the list of recipes"), "the list of recipes")
    must(is_list_of(recipes, list) and len(recipes) == count, "a file has no recipe of its own")
    kept = Fields(parts[1], "part 1 of the envelope")
    if changed and any(recipe[:1] == [form] for recipe in recipes for form in FLAC):
        raise not_implemented("writing changed samples as FLAC")
    flac_parts = iter(parts[2:])
    files = [rebuild_file(recipe, kept, flac_parts, signals) for recipe in recipes]
    kept.finish()
    must(next(flac_parts, None) is None, "a WFDB envelope has a part left over")
    return files


def read_columns(rows: list[Any], frames: int) -> list[Column]:
    """Expand the inner rows of a recipe."""
    columns: list[Column] = []
    for row in rows:
        must(is_list_of(row, int) and len(row) == 6 and min(row[:5]) >= 0, "a column is invalid")
        count, signal, start, per_frame, skew, initial = row
        within(count, 0, 16384 - len(columns), "a count of columns")
        must(per_frame >= 1 and skew <= frames and abs(initial) < 2**62, "a column is invalid")
        columns += [Column(signal + i, start, per_frame, skew, initial) for i in range(count)]
    within(sum(column.per_frame for column in columns), 1, 2**22, "the size of a frame")
    return columns


def rebuild_file(
    recipe: list[Any], kept: Fields, flac_parts: Iterator[bytes], signals: Samples
) -> bytes:
    """Take the steps of "Rebuilding a file"."""
    must(
        len(recipe) == 5
        and is_list_of(recipe[:4], int)
        and min(recipe[:4]) >= 0
        and isinstance(recipe[4], list),
        "a recipe is invalid",
    )
    form, frames, prologue_size, tail_size, rows = recipe
    must(form in PACKINGS or form in FLAC, f"a recipe has the format {form}")
    columns = read_columns(rows, frames)
    prologue = kept.take(prologue_size)
    series = []
    for signal, start, per_frame, skew, initial in columns:
        early = [x for (x,) in struct.iter_unpack("<i", kept.take(4 * skew * per_frame))]
        stop = start + (frames - skew) * per_frame
        must(signal < len(signals) and stop <= len(signals[signal]), "a column lacks its samples")
        samples = early + signals[signal][start:stop]
        if form == 8:
            samples = [this - before for before, this in pairwise([initial, *samples])]
        series.append(samples)
    tail = kept.take(tail_size)
    if form in FLAC:
        must(len({column.per_frame for column in columns}) == 1, "FLAC's channels differ in rate")
        return wfdb_flac.rebuild(next(flac_parts, b""), series)
    run = [
        sample
        for frame in range(frames)
        for column, samples in zip(columns, series, strict=True)
        for sample in samples[frame * column.per_frame : (frame + 1) * column.per_frame]
    ]
    return prologue + pack(form, run) + tail


def to_word(form: int, a: int, b: int = 0, c: int = 0) -> int:
    """Make the word of a tuple of samples that are cut to the format's bits."""
    if form == 212:
        return a + (b >> 8 << 12) + ((b & 255) << 16)
    if form == 310:
        return (a << 1) + ((c & 31) << 11) + (b << 17) + (c >> 5 << 27)
    if form == 311:
        return a + (b << 10) + (c << 20)
    if form == 61:
        return (a >> 8) + ((a & 255) << 8)
    return a ^ {80: 0x80, 160: 0x8000}.get(form, 0)


def from_word(form: int, word: int) -> list[int]:
    """Give the samples of a word, which are not yet cut to the format's bits."""
    if form == 212:
        return [word, (((word >> 12) & 15) << 8) + (word >> 16)]
    if form == 310:
        return [word >> 1, word >> 17, ((word >> 11) & 31) + (word >> 27 << 5)]
    if form == 311:
        return [word, word >> 10, word >> 20]
    return [to_word(form, word)]


def pack(form: int, samples: list[int]) -> bytes:
    """Pack interleaved samples."""
    bits, sizes = PACKINGS[form]
    packed = bytearray()
    for at in range(0, len(samples), len(sizes)):
        group = [sample % (1 << bits) for sample in samples[at : at + len(sizes)]]
        packed += to_word(form, *group).to_bytes(sizes[-1], "little")[: sizes[len(group) - 1]]
    return bytes(packed)


def unpack(form: int, packed: bytes) -> list[int]:
    """Give all whole samples in packed bytes."""
    bits, sizes = PACKINGS[form]
    samples = []
    for at in range(0, len(packed), sizes[-1]):
        word = packed[at : at + sizes[-1]]
        whole = sum(size <= len(word) for size in sizes)
        group = from_word(form, int.from_bytes(word, "little"))
        samples += [signed(sample, bits) for sample in group[:whole]]
    return samples
