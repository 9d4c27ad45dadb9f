"""formats/wfdb.md, "FLAC": a FLAC stream from its samples and its encoder's choices."""

from ..fields import Fields
from ..notation import Samples, dot, from_bit_string, signed
from ..refusal import must, within
from . import flac


def rebuild(content: bytes, columns: Samples) -> bytes:
    """Make the file from its part."""
    part = Fields(content, "the part of a FLAC file")
    depth = within(part.u8(), 4, 32, "FLAC's depth")
    skipped, index, position, before, after = (part.u64() for _ in range(5))
    file, end = bytearray(part.take(before)), part.take(after)
    while part.left:
        count = within(part.u32(), 1, 2**20, "a batch's count")
        size, length = (within(part.u32(), 0, 2**24, "a batch's size") for _ in range(2))
        choices = Fields(part.take(length), "a batch of FLAC's choices")
        expected = (position + count, len(file) + size)
        while choices.left:
            frame = Frame(choices)
            n, layout = frame.write_header(index, position, len(columns))
            start = within(position - skipped, 0, len(columns[0]) - n, "a FLAC frame's start")
            for c, x in enumerate(channels([x[start : start + n] for x in columns], layout)):
                frame.write_subframe(x, depth + (c == flac.SIDE_CHANNEL.get(layout)))
            file += frame.finish()
            index, position = index + 1, position + n
        must((position, len(file)) == expected, "a batch's count or size is wrong")
    return bytes(file + end)


def channels(x: Samples, layout: int) -> Samples:
    """Take step 4 of a frame."""
    if layout not in flac.SIDE_CHANNEL:
        return x
    side = [left - right for left, right in zip(*x, strict=True)]
    mid = [(left + right) >> 1 for left, right in zip(*x, strict=True)]
    pairs = {flac.LEFT_SIDE: [x[0], side], flac.SIDE_RIGHT: [side, x[1]]}
    return pairs.get(layout, [mid, side])


def coded_number(number: int) -> bytes:
    """Code a number as UTF-8 does, but in up to seven bytes."""
    if within(number, 0, 2**36 - 1, "a FLAC frame's number") < 128:
        return bytes([number])
    more = next(more for more in range(1, 7) if number < 1 << (6 + 5 * more))
    first = (0xFF80 >> more) % 256 + (number >> 6 * more)
    return bytes([first, *(128 + (number >> 6 * i) % 64 for i in reversed(range(more)))])


def crc(content: bytes, polynomial: int) -> int:
    """Give the remainder of bytes, highest bit first. The polynomial includes its highest term."""
    width = polynomial.bit_length() - 1
    remainder = 0
    for byte in content:
        remainder ^= byte << (width - 8)
        for _ in range(8):
            remainder <<= 1
            if remainder >> width:
                remainder ^= polynomial
    return remainder


class Frame:
    """Writes one frame, and reads its choices."""

    def __init__(self, choices: Fields) -> None:
        self.choices = choices
        self.unread = ""
        """What is left of the choices' current byte."""
        self.written: list[str] = []

    def read(self, width: int) -> int:
        """Read a field of the choices."""
        while len(self.unread) < width:
            self.unread += f"{self.choices.u8():08b}"
        field, self.unread = self.unread[:width], self.unread[width:]
        return int(field or "0", 2)

    def write(self, width: int, *values: int) -> None:
        """Write numbers, each cut to `width` bits."""
        if width:
            self.written += [f"{value % (1 << width):0{width}b}" for value in values]

    def copy(self, width: int) -> int:
        """Copy a field, and give its value."""
        self.write(width, value := self.read(width))
        return value

    def content(self) -> bytes:
        """Give what is written so far, with zeros up to a whole byte."""
        return from_bit_string("".join(self.written))

    def write_header(self, index: int, position: int, count: int) -> tuple[int, int]:
        """Take steps 1 to 3 for `count` channels. Give the block size and the channel code."""
        must(self.copy(15) == 0x7FFC, "a FLAC frame has no sync code")
        variable, size_code, rate_code, layout, _depth = map(self.copy, (1, 4, 4, 4, 4))
        flac.check_layout(layout, count)
        self.write(8, *coded_number(position if variable else index))
        n = flac.block_size(size_code, self.copy(8 * flac.SIZE_BYTES.get(size_code, 0)))
        self.copy(8 * flac.RATE_BYTES.get(rate_code, 0))
        self.write(8, crc(self.content(), 0x107))
        return n, layout

    def write_subframe(self, x: list[int], bits: int) -> None:
        """Write one channel, and skip the choices to a whole byte."""
        kind = self.copy(7)
        must(kind in flac.SUBFRAME_TYPES, "a FLAC subframe has a reserved type")
        wasted = self.copy(1)
        while wasted and not self.copy(1):
            wasted += 1
        bits -= within(wasted, 0, bits - 1, "FLAC's wasted bits")
        x = [sample >> wasted for sample in x]
        if kind < 8:
            self.write(bits, *(x if kind else x[:1]))
        else:
            order = kind - 8 if kind < 32 else kind - 31
            self.write(bits, *x[:order])
            shift, weights = (0, flac.FIXED_PREDICTORS[order]) if kind < 32 else self.linear(order)
            weights = weights[::-1]
            residuals = [
                x[i] - (dot(weights, x[i - order : i]) >> shift) for i in range(order, len(x))
            ]
            self.write_partitions(residuals, len(x), order)
        self.unread = ""

    def linear(self, order: int) -> tuple[int, list[int]]:
        """Copy a linear predictor, and give its shift and coefficients."""
        precision = within(self.copy(4) + 1, 1, 15, "FLAC's precision")
        shift = within(self.copy(5), 0, 15, "FLAC's shift")
        return shift, [signed(self.copy(precision), precision) for _ in range(order)]

    def write_partitions(self, residuals: list[int], n: int, order: int) -> None:
        """Take steps 5 and 6 of a subframe."""
        w = 4 + within(self.copy(2), 0, 1, "FLAC's coding method")
        start = 0
        for m in flac.partition_sizes(n, order, self.copy(4)):
            partition = residuals[start : start + m]
            start += m
            s = sum(map(abs, partition))
            g = next((k for k in range(2**w - 2) if m << k >= s), 2**w - 2)
            self.write(w, k := self.read(w) ^ g)
            if k == 2**w - 1:
                self.write(self.copy(5), *partition)
                continue
            folded = [(2 * r if r >= 0 else -2 * r - 1) % 2**32 for r in partition]
            must(sum(u >> k for u in folded) <= 2**27, "a FLAC frame is larger than any batch")
            for u in folded:
                self.write((u >> k) + 1, 1)
                self.write(k, u)

    def finish(self) -> bytes:
        """Take step 6 of a frame, and give its bytes."""
        content = self.content()
        return content + crc(content, 0x18005).to_bytes(2, "big")
