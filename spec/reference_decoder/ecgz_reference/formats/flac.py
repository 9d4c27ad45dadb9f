"""FLAC (RFC 9639), which formats/wfdb.md needs for embedded signal files.

The envelope's SHA-256 has covered every byte, so FLAC's own checksums are skipped.
"""

from collections.abc import Iterator

from ..bitstreams.coders import bits_of, read_bits
from ..fields import Fields
from ..notation import Samples, dot, signed, unzigzag
from ..refusal import must, within

FIXED_PREDICTORS = [[], [1], [2, -1], [3, -3, 1], [4, -6, 4, -1]]
LEFT_SIDE, SIDE_RIGHT, MID_SIDE = 8, 9, 10
SIDE_CHANNEL = {LEFT_SIDE: 1, SIDE_RIGHT: 0, MID_SIDE: 1}
SUBFRAME_TYPES = (0, 1, *range(8, 13), *range(32, 64))
# The bytes of an uncommon block size and of an uncommon sample rate, by their codes.
SIZE_BYTES = {6: 1, 7: 2}
RATE_BYTES = {12: 1, 13: 2, 14: 2}


def decode(content: bytes) -> Samples:
    """Give the samples of each channel."""
    stream = Fields(content, "a FLAC stream")
    must(stream.take(4) == b"fLaC", "a signal file is not FLAC")
    metadata, last = [], 0
    while not last:
        last = stream.u8() >> 7
        metadata.append(stream.take(int.from_bytes(stream.take(3), "big")))
    info = int.from_bytes(metadata[0][10:18], "big")
    total, depth, count = info % 2**36, (info >> 36) % 32 + 1, (info >> 41) % 8 + 1
    channels: Samples = [[] for _ in range(count)]
    while stream.left and not 0 < total <= len(channels[0]):
        for channel, more in zip(channels, read_frame(stream, count, depth), strict=True):
            channel += more
    return channels


def read_frame(stream: Fields, count: int, depth: int) -> Samples:
    """Read one of FLAC's frames, which has many samples of each channel."""
    must(stream.take(2) in (b"\xff\xf8", b"\xff\xf9"), "a FLAC frame has no sync code")
    size_code, rate_code = divmod(stream.u8(), 16)
    check_layout(layout := stream.u8() >> 4, count)
    leading_ones = 8 - (stream.u8() ^ 255).bit_length()
    stream.take(max(leading_ones - 1, 0))  # The rest of the frame's number, coded as UTF-8 is.
    size = block_size(size_code, int.from_bytes(stream.take(SIZE_BYTES.get(size_code, 0)), "big"))
    stream.take(RATE_BYTES.get(rate_code, 0) + 1)  # The rate and the CRC-8.

    bits = bits_of(iter(stream.u8, None))
    x = [read_subframe(bits, size, depth + (c == SIDE_CHANNEL.get(layout))) for c in range(count)]
    stream.take(2)  # The CRC-16.
    if layout == LEFT_SIDE:
        x[1] = [left - side for left, side in zip(*x, strict=True)]
    elif layout == SIDE_RIGHT:
        x[0] = [side + right for side, right in zip(*x, strict=True)]
    elif layout == MID_SIDE:
        rights = [mid - (side >> 1) for mid, side in zip(*x, strict=True)]
        x = [[right + side for right, side in zip(rights, x[1], strict=True)], rights]
    return x


def check_layout(layout: int, count: int) -> None:
    """Check that a frame's channel code stands for `count` channels."""
    within(layout, 0, MID_SIDE, "a FLAC frame's channel layout")
    must(count == (2 if layout in SIDE_CHANNEL else layout + 1), "FLAC's channels change")


def block_size(code: int, uncommon: int) -> int:
    """Give the samples of each channel in a frame."""
    if within(code, 1, 15, "a FLAC frame's size code") in SIZE_BYTES:
        return uncommon + 1
    return 192 if code == 1 else 144 << code if code < 6 else 1 << code


def partition_sizes(size: int, order: int, partition_order: int) -> list[int]:
    """Give the number of residuals in each partition, after `order` warm-up samples."""
    each, rest = divmod(size, 1 << partition_order)
    must(rest == 0 and each >= order, "FLAC's partitions do not fit")
    return [each - order] + [each] * ((1 << partition_order) - 1)


def read_signed(bits: Iterator[int], width: int, count: int) -> list[int]:
    """Read numbers in two's complement."""
    return [signed(read_bits(bits, width), width) if width else 0 for _ in range(count)]


def read_unary(bits: Iterator[int]) -> int:
    """Count the zeros before the next 1."""
    return next(zeros for zeros, bit in enumerate(bits) if bit)


def read_subframe(bits: Iterator[int], size: int, depth: int) -> list[int]:
    """Read one channel of a frame."""
    kind = read_bits(bits, 7)
    must(kind in SUBFRAME_TYPES, "a FLAC subframe has a reserved type")
    wasted = within(read_unary(bits) + 1 if next(bits) else 0, 0, depth - 1, "FLAC's wasted bits")
    depth -= wasted
    if kind == 0:
        x = read_signed(bits, depth, 1) * size
    elif kind == 1:
        x = read_signed(bits, depth, size)
    else:
        order = kind - 8 if kind < 32 else kind - 31
        x = read_signed(bits, depth, order)
        if kind < 32:
            shift, weights = 0, FIXED_PREDICTORS[order]
        else:
            precision, shift = read_bits(bits, 4) + 1, read_bits(bits, 5)
            weights = read_signed(bits, precision, order)
        for residual in read_residuals(bits, size, order):
            sample = residual + (dot(weights, reversed(x)) >> shift)
            x.append(within(sample, -(1 << depth - 1), (1 << depth - 1) - 1, "a FLAC sample"))
    return [sample << wasted for sample in x]


def read_residuals(bits: Iterator[int], size: int, order: int) -> list[int]:
    """Read the partitions of Rice codes that follow `order` warm-up samples."""
    parameter_bits = 4 + within(read_bits(bits, 2), 0, 1, "FLAC's coding method")
    residuals = []
    for count in partition_sizes(size, order, read_bits(bits, 4)):
        k = read_bits(bits, parameter_bits)
        if k == (1 << parameter_bits) - 1:
            residuals += read_signed(bits, read_bits(bits, 5), count)
        else:
            residuals += [
                unzigzag((read_unary(bits) << k) + read_bits(bits, k)) for _ in range(count)
            ]
    return residuals
