"""The headers of a stream and of its frames (RFC 9639, sections 8 and 9.1)."""

from typing import NamedTuple

from ecgcodec.recording import Blob

MAX_FRAME_HEADER_BYTES = 16
# By the code in a frame's header. Codes 6 and 7 say that the size follows the frame's number.
_BLOCK_SIZES = (0, 192, *(576 << n for n in range(4)), 0, 0, *(256 << n for n in range(8)))
_SIZE_BYTES = {6: 1, 7: 2}
_RATE_BYTES = {12: 1, 13: 2, 14: 2}


def crc_table(polynomial: int, bits: int) -> list[int]:
    table = []
    for byte in range(256):
        crc = byte << bits - 8
        for _ in range(8):
            crc = (crc << 1 ^ polynomial * (crc >> bits - 1)) & (1 << bits) - 1
        table.append(crc)
    return table


_CRC8 = crc_table(0x07, 8)


class StreamInfo(NamedTuple):
    """`depth` is the bits of a sample, and `start` the byte at which the frames begin."""

    channels: int
    depth: int
    start: int


def stream_info(file: Blob) -> StreamInfo | None:
    """Read the metadata of what may be a FLAC stream, after any ID3v2 tag."""
    head, at = file.read(0, 10), 0
    if head.startswith(b"ID3"):
        at = 10 + sum(byte << 7 * place for place, byte in enumerate(head[:5:-1]))
    head = file.read(at, at + 22)
    if len(head) < 22 or not head.startswith(b"fLaC") or head[4] & 127:
        return None
    at, last = at + 4, False
    while not last:
        block = file.read(at, at + 4)
        if len(block) < 4:
            return None
        at, last = at + 4 + int.from_bytes(block[1:]), block[0] > 127
    fields = int.from_bytes(head[20:22])
    return StreamInfo((fields >> 9 & 7) + 1, (fields >> 4 & 31) + 1, at)


class FrameHeader(NamedTuple):
    """`fields` are a header's bytes without the frame's number and the CRC."""

    fields: bytes
    block_size: int

    @classmethod
    def of_fields(cls, data: bytes, channels: int) -> "FrameHeader":
        """Read the fields at the start of `data`."""
        code, assignment = data[2] >> 4, data[3] >> 4
        end = 4 + _SIZE_BYTES.get(code, 0)
        size = _BLOCK_SIZES[code] or int.from_bytes(data[4:end]) + 1
        stated = 2 if 8 <= assignment <= 10 else assignment + 1
        if int.from_bytes(data[:2]) >> 1 != 0x7FFC or not code or stated != channels:
            raise ValueError("a malformed frame header")
        return cls(data[: end + _RATE_BYTES.get(data[2] & 15, 0)], size)

    @classmethod
    def of_frame(cls, data: bytes, channels: int) -> tuple["FrameHeader", int]:
        """Read the header at the start of a frame, and return its bytes in the frame too."""
        number_bytes = 8 - (data[4] ^ 255).bit_length() or 1
        header = cls.of_fields(data[:4] + data[4 + number_bytes :], channels)
        return header, len(header.fields) + number_bytes + 1

    def pack(self, index: int, position: int) -> bytes:
        """Return the header of the stream's frame `index`, which starts at sample `position`."""
        number = position if self.fields[1] & 1 else index
        data = self.fields[:4] + _coded(number) + self.fields[4:]
        crc = 0
        for byte in data:
            crc = _CRC8[crc ^ byte]
        return data + bytes([crc])


def _coded(number: int) -> bytes:
    """Code a number as UTF-8 does, but up to 36 bits."""
    if number < 128:
        return bytes([number])
    more = (number.bit_length() - 2) // 5
    rest = (128 | number >> 6 * place & 63 for place in reversed(range(more)))
    return bytes([0xFF80 >> more & 255 | number >> 6 * more, *rest])
