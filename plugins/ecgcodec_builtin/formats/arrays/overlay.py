"""A file with changes laid over it, for a library to edit without a copy being made."""

from collections.abc import Iterable
from typing import Any

from ecgcodec.recording import Blob, JoinedBlob
from ecgcodec_builtin.formats.shared.blobs import BlobFile, Zeros


class Overlay(Blob):
    """It changes only until it is handed on. What was never written is zero."""

    def __init__(self, base: Blob) -> None:
        self._base, self.size = base, base.size
        self._writes: list[tuple[int, bytes]] = []

    def clear(self, spans: Iterable[tuple[int, int]]) -> None:
        """Zero the base from each start to its stop. They must rise."""
        parts, at = list[Blob](), 0
        for start, stop in spans:
            parts += [self._base.slice(at, start), Zeros(stop - start)]
            at = stop
        self._base = JoinedBlob([*parts, self._base.slice(at)])

    def write(self, offset: int, data: bytes) -> None:
        self._writes.append((offset, data))
        self.size = max(self.size, offset + len(data))

    def fetch(self, start: int, stop: int) -> bytes:
        result = bytearray(self._base.read(start, stop).ljust(stop - start, b"\0"))
        for offset, data in self._writes:
            begin, end = max(offset, start), min(offset + len(data), stop)
            if begin < end:
                result[begin - start : end - start] = data[begin - offset : end - offset]
        return bytes(result)


class OverlayFile(BlobFile):
    def __init__(self, overlay: Overlay) -> None:
        super().__init__(overlay)
        self._overlay = overlay

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._overlay.write(self.tell(), written := bytes(data))
        self.seek(self.tell() + len(written))
        return len(written)

    def truncate(self, size: int | None = None) -> int:
        self._overlay.size = self.tell() if size is None else size
        return self._overlay.size
