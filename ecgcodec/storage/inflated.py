"""Random access to the bytes behind a Deflate stream, without a copy of them."""

import zlib
from typing import Any

from ecgcodec.errors import LimitError, SourceError
from ecgcodec.storage.blobs import Blob

RAW, GZIP = -15, 31

_CHUNK_BYTES = 1 << 20
_INPUT_BYTES = 1 << 16
_KEPT_CHUNKS = 4
_MOST_CHECKPOINTS = 1024  # Each holds a decompressor of about 40 kB.

_State = tuple[int, Any]
"""The position in the stream, and a decompressor that has come that far, or None at the end."""


class InflatedBlob(Blob):
    """It goes through the stream once, which checks it, and notes places to start again from."""

    def __init__(self, stream: Blob, wbits: int, most_bytes: int) -> None:
        self._stream, self._wbits, self._stride = stream, wbits, 1
        self._checkpoints: dict[int, _State] = {}
        self._kept: dict[int, tuple[bytes, _State]] = {}
        self.size = self.crc = number = 0
        state: _State = 0, zlib.decompressobj(wbits)
        while state[1] is not None:
            if number % self._stride == 0:
                self._checkpoints[number] = state
            if len(self._checkpoints) > _MOST_CHECKPOINTS:
                self._stride *= 2
                self._checkpoints = {
                    n: s for n, s in self._checkpoints.items() if n % self._stride == 0
                }
            chunk, state = self._inflate(number, state)
            self.size, self.crc, number = (
                self.size + len(chunk),
                zlib.crc32(chunk, self.crc),
                number + 1,
            )
            if self.size > most_bytes:
                raise LimitError(f"it expands to more than {most_bytes:,} bytes")

    def fetch(self, start: int, stop: int) -> bytes:
        return b"".join(
            self._chunk(number)[
                max(start - number * _CHUNK_BYTES, 0) : stop - number * _CHUNK_BYTES
            ]
            for number in range(start // _CHUNK_BYTES, (stop - 1) // _CHUNK_BYTES + 1)
        )

    def _chunk(self, number: int) -> bytes:
        kept, first = self._kept, number - number % self._stride
        last = max((n for n in kept if first <= n <= number), default=None)
        chunk, state = (b"", self._checkpoints[first]) if last is None else kept[last]
        for following in range(first if last is None else last + 1, number + 1):
            chunk, state = self._inflate(following, state)
        return chunk

    def _inflate(self, number: int, state: _State) -> tuple[bytes, _State]:
        position, reader, chunk = state[0], state[1].copy(), bytearray()
        while reader is not None and len(chunk) < _CHUNK_BYTES:
            data = self._stream.read(position, position + _INPUT_BYTES)
            try:
                more = reader.decompress(data, _CHUNK_BYTES - len(chunk))
            except zlib.error as error:
                raise SourceError(f"its compressed data is damaged ({error})") from None
            chunk += more
            position += len(data) - len(
                reader.unused_data if reader.eof else reader.unconsumed_tail
            )
            if reader.eof:
                # A gzip file may hold several streams, and be padded with zeros.
                ended = all(not any(part) for part in self._stream.slice(position).chunks(512))
                reader = None if ended or self._wbits == RAW else zlib.decompressobj(self._wbits)
            elif not data and not more:
                raise SourceError("its compressed data is cut short")
        result = bytes(chunk), (position, reader)
        # Replaced, never edited, so that threads need no lock.
        self._kept = dict([*self._kept.items(), (number, result)][-_KEPT_CHUNKS:])
        return result
