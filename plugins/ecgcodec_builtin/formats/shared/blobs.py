"""Blobs that are worked out from others, and a blob as a file for libraries that need one."""

import io
from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple

from zlib_ng import zlib_ng

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.shared.lazy import lazy_property

# zlib's `wbits` for each wrapping of a deflate stream.
RAW, ZLIB, GZIP = -15, 15, 31
_PIECE_BYTES, _INPUT_BYTES = 1 << 22, 1 << 16
_KEPT_PIECES = 2
_ERROR: Any = zlib_ng.error  # Its stub declares an instance.
# Deflate reaches 1,032 to 1. The states that are kept take a hundredth of the inflated size.
_MOST_BYTES = 1 << 36


class _State(NamedTuple):
    """Where a piece starts in the deflated bytes, and the inflater there if a stream is open."""

    offset: int
    inflater: Any


class Inflated(Blob):
    """Deflated bytes, which are checked in one pass and then read in windows.

    gzip may have several streams, and zeros after them.
    """

    def __init__(self, deflated: Blob, wrapping: int, shown: str) -> None:
        self._deflated, self._wrapping, self._shown = deflated, wrapping, shown
        self._states: list[_State] = []
        self._starts, self._kept = [0], dict[int, bytes]()
        state: _State | None = _State(0, None)
        while state:
            self._states.append(state)
            piece, state = self._inflate(state)
            self._kept = self._kept or {0: piece}
            self._starts.append(self._starts[-1] + len(piece))
            if self._starts[-1] > _MOST_BYTES:
                raise SourceError(f"{shown}: unpacks to over 64 GiB; unpack it first")
        self.size = self._starts[-1]

    def fetch(self, start: int, stop: int) -> bytes:
        first, last = (bisect_right(self._starts, at) - 1 for at in (start, stop - 1))
        return b"".join(
            self._piece(number)[max(start - self._starts[number], 0) : stop - self._starts[number]]
            for number in range(first, last + 1)
        )

    def _piece(self, number: int) -> bytes:
        if (piece := self._kept.get(number)) is None:
            piece, _ = self._inflate(self._states[number])
            # Replaced, never edited, so that threads need no lock.
            self._kept = dict([*self._kept.items(), (number, piece)][-_KEPT_PIECES:])
        return piece

    def _inflate(self, state: _State) -> tuple[bytes, _State | None]:
        """Return the piece that starts at a state, and the state after it unless it is the last."""
        offset, inflater = state.offset, state.inflater and state.inflater.copy()
        parts, room = [], _PIECE_BYTES
        while room:
            inflater = inflater or zlib_ng.decompressobj(self._wrapping)
            data = self._deflated.read(offset, offset + _INPUT_BYTES)
            try:
                parts.append(inflater.decompress(data, room))
            except _ERROR as error:
                raise self._damaged(str(error).rpartition(": ")[2]) from None
            room -= len(parts[-1])
            offset += len(data) - len(
                inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            )
            if inflater.eof:
                if self._wrapping != GZIP or self._deflated.read(offset, offset + 2) != b"\x1f\x8b":
                    return b"".join(parts), None
                inflater = None
            elif not data and not parts[-1]:
                raise self._damaged("it ends early")
        return b"".join(parts), _State(offset, inflater)

    def _damaged(self, reason: str) -> SourceError:
        return SourceError(f"{self._shown}: its compression is broken ({reason}); copy it again")

    def __reduce__(self) -> tuple[Any, ...]:
        return Inflated, (self._deflated, self._wrapping, self._shown)


class Zeros(Blob):
    def __init__(self, size: int) -> None:
        self.size = size

    def fetch(self, start: int, stop: int) -> bytes:
        return bytes(stop - start)


class LazyBlob(Blob):
    """A blob that is made on first use, since most readers want only samples."""

    def __init__(self, make: Callable[[], Blob]) -> None:
        self._make = make

    @lazy_property
    def _whole(self) -> Blob:
        return self._make()

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._whole.size

    def fetch(self, start: int, stop: int) -> bytes:
        return self._whole.fetch(start, stop)


class BlobFile(io.RawIOBase):
    """A blob as a binary file that can seek."""

    def __init__(self, blob: Blob) -> None:
        self._blob, self._position = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._blob.size)[whence]
        if position < 0:
            raise OSError("a position before the file's start")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        for at in range(0, len(target), _PIECE_BYTES):
            wanted = min(len(target) - at, _PIECE_BYTES)
            data = self._blob.read(self._position, self._position + wanted)
            target[at : at + len(data)] = data
            self._position += len(data)
            if len(data) < wanted:
                return at + len(data)
        return len(target)
