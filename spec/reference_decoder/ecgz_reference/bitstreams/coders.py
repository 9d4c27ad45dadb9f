"""coders.md: the entropy coders, each of which turns bytes and a count into integers."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from ..entropy import packed_integers
from ..fields import Fields, Plugin
from ..notation import signed
from ..refusal import Refused, must, within
from .published import Sequences

Coder = Callable[[bytes, int], list[int]]


def bits_of(content: Iterable[int]) -> Iterator[int]:
    """Give the bits, from the most significant of each byte down, and refuse to give more."""
    for byte in content:
        for position in range(7, -1, -1):
            yield (byte >> position) & 1
    raise Refused("damaged", "a coder's bits run out")


def read_bits(bits: Iterator[int], width: int) -> int:
    """Read an unsigned number, its most significant bit first."""
    value = 0
    for bit in islice(bits, width):
        value = 2 * value + bit
    return value


def fixed_width(content: bytes, count: int) -> list[int]:
    """Decode `fixed-width`."""
    fields = Fields(content, "a string of `fixed-width`")
    values = take_fixed_width(fields, count)
    fields.finish()
    return values


def take_fixed_width(fields: Fields, count: int) -> list[int]:
    """Read a string of `fixed-width` that other bytes may follow."""
    width = within(fields.u8(), 1, 41, "the width of `fixed-width`")
    bits = bits_of(fields.take((count * width + 7) // 8))
    return [signed(read_bits(bits, width), width) for _ in range(count)]


def huffman(content: bytes, count: int) -> list[int]:
    """Decode `huffman`."""
    if count == 0:
        return []
    fields = Fields(content, "a string of `huffman`")
    table = Sequences(fields.take(fields.u32()), "Huffman table")
    size = table.one(1, count)
    symbols = table.sums(size, -(2**40 - 1), 2**40 - 1)
    lengths = table.sums(size, 1, 48)
    ordered = [symbols[i] for i in sorted(range(size), key=lengths.__getitem__)]
    number, longest = Counter(lengths), max(lengths)
    bits = bits_of(fields.rest())

    def value() -> int:
        offset = passed = 0
        for length in range(1, longest + 1):
            offset = 2 * offset + next(bits)
            if offset < number[length]:
                return ordered[passed + offset]
            offset -= number[length]
            passed += number[length]
        raise Refused("damaged", "a Huffman code has no value")

    return [value() for _ in range(count)]


def run_length(content: bytes, count: int) -> list[int]:
    """Decode `run-length`."""
    fields = Fields(content, "a string of `run-length`")
    stored, split = within(fields.u32(), 0, count, "the number of stored symbols"), fields.u32()
    inner = find(fields.plugin())
    must(inner is not run_length, "`run-length` is its own inner coder")
    symbols = inner(fields.take(split), stored)
    doubled = [i for i in range(1, stored) if symbols[i] == symbols[i - 1]]
    repeats = dict(zip(doubled, inner(fields.rest(), len(doubled)), strict=True))
    must(all(repeat >= 0 for repeat in repeats.values()), "a repeat is negative")
    must(stored + sum(repeats.values()) == count, "`run-length` gives the wrong number of values")
    return [symbol for i, symbol in enumerate(symbols) for _ in range(1 + repeats.get(i, 0))]


CODERS: dict[int, Coder] = {1: fixed_width, 2: huffman, 3: packed_integers, 4: run_length}


def find(plugin: Plugin) -> Coder:
    """Give the coder that a reference names."""
    return CODERS[plugin.built_in("coder", plugin.id in CODERS)]
