"""Runs of bytes that are read in windows, wherever they are kept."""

import hashlib
import os
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate

from ecgcodec.storage.origin import Origin

_CHUNK_BYTES = 1 << 22


class Blob(ABC):
    """Immutable bytes of a known `size`. Safe to read from several threads."""

    size: int
    _origin: Origin | None = None

    @abstractmethod
    def fetch(self, start: int, stop: int) -> bytes:
        """Return exactly the bytes asked for, given 0 <= start < stop <= size."""

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        """Return the bytes from `start` to `stop`, fewer where the blob ends first."""
        stop = self.size if stop is None else min(stop, self.size)
        return self.fetch(start, stop) if 0 <= start < stop else b""

    def chunks(self, chunk_bytes: int = _CHUNK_BYTES) -> Iterator[bytes]:
        """Yield all the bytes, a piece at a time."""
        for start in range(0, self.size, chunk_bytes):
            yield self.read(start, start + chunk_bytes)

    def slice(self, start: int, stop: int | None = None) -> "Blob":
        """Return a view of a part, without reading it."""
        stop = self.size if stop is None else min(stop, self.size)
        return _Slice(self, start, max(stop - start, 0))

    def _renewed(self) -> "Blob":
        return self

    def _check_unchanged(self) -> None:  # noqa: B027
        """For a blob that cannot notice by itself, as it reads, that its file was replaced."""


class BytesBlob(Blob):
    """Bytes in memory."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    def fetch(self, start: int, stop: int) -> bytes:
        return self._data[start:stop]


class JoinedBlob(Blob):
    """Several blobs, end to end."""

    def __init__(self, parts: Iterable[Blob]) -> None:
        self._parts = [part for part in parts if part.size]
        self._starts = [0, *accumulate(part.size for part in self._parts)]
        self.size = self._starts[-1]

    def fetch(self, start: int, stop: int) -> bytes:
        pieces = []
        index = bisect_right(self._starts, start) - 1
        while (origin := self._starts[index]) < stop:
            pieces.append(self._parts[index].read(max(start - origin, 0), stop - origin))
            index += 1
        return b"".join(pieces)


class _Slice(Blob):
    def __init__(self, whole: Blob, start: int, size: int) -> None:
        self._whole, self._start, self.size = whole, start, size

    def fetch(self, start: int, stop: int) -> bytes:
        return self._whole.fetch(self._start + start, self._start + stop)

    def _check_unchanged(self) -> None:
        self._whole._check_unchanged()


class Preloaded(Blob):
    """A blob with one part fetched at once, so that small reads inside it cost no request."""

    def __init__(self, whole: Blob, start: int, stop: int) -> None:
        self._whole, self._start, self.size = whole, start, whole.size
        self._part = whole.read(start, stop)

    def fetch(self, start: int, stop: int) -> bytes:
        if self._start <= start and stop - self._start <= len(self._part):
            return self._part[start - self._start : stop - self._start]
        return self._whole.fetch(start, stop)


def check_unchanged(blob: Blob) -> None:
    """Before bytes are called damaged: raise `SourceError` if they were replaced meanwhile."""
    blob._check_unchanged()


def renewed(blob: Blob) -> Blob:
    """Return the blob with whatever has been added to its file since it was opened."""
    return blob._renewed()


def origins(blobs: Iterable[Blob | None]) -> list[Origin]:
    """Return the files that these blobs are. Bytes in memory are no file."""
    return [blob._origin for blob in blobs if blob is not None and blob._origin is not None]


def statuses(blobs: Iterable[Blob | None]) -> list[os.stat_result]:
    return [origin.status for origin in origins(blobs)]


def sha256_of(blob: Blob) -> bytes:
    digest = hashlib.sha256()
    for chunk in blob.chunks():
        digest.update(chunk)
    return digest.digest()
