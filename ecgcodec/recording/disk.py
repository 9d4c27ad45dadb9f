"""Blobs over files, which notice when the file changes under them."""

import io
import os
import stat
import threading
from typing import IO, Any

from ecgcodec.errors import InputError, SourceError
from ecgcodec.recording.blobs import Blob, BytesBlob


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


class FileBlob(Blob):
    """A regular file. It holds no descriptor, so it is safe to fork and to pickle.

    A file of at most `keep_bytes` is read once and kept, so every reader sees the same bytes.
    """

    def __init__(self, path: str | os.PathLike[str], keep_bytes: int = 0) -> None:
        self.shown = os.fspath(path)
        self.path = self.shown if os.path.isabs(path) else os.path.join(os.getcwd(), path)
        self.status = self._stat()
        if not stat.S_ISREG(self.status.st_mode):
            what = "a folder" if stat.S_ISDIR(self.status.st_mode) else "not a regular file"
            raise SourceError(f"{self.shown}: is {what}; name a file")
        self.size = self.status.st_size
        self._kept: bytes | None = None
        if self.size <= keep_bytes:
            self._kept = self.read()

    def fetch(self, start: int, stop: int) -> bytes:
        if self._kept is not None:
            return self._kept[start:stop]
        try:
            with open(self.path, "rb", buffering=0) as file:
                file.seek(start)
                data = file.read(stop - start)
                while len(data) < stop - start and (more := file.read(stop - start - len(data))):
                    data += more
                status = os.fstat(file.fileno())
        except OSError as error:
            raise SourceError(f"{self.shown}: cannot read it: {error.strerror}") from error
        if len(data) != stop - start or not self._same(status):
            raise self._changed()
        return data

    def check_unchanged(self) -> None:
        """Raise `SourceError` if the file was written to or replaced since it was opened."""
        if not self._same(self._stat()):
            raise self._changed()

    def _same(self, status: os.stat_result) -> bool:
        return _identity(status) == _identity(self.status)

    def _changed(self) -> SourceError:
        return SourceError(f"{self.shown}: changed while it was read; try again when it is at rest")

    def _stat(self) -> os.stat_result:
        try:
            return os.stat(self.path)
        except FileNotFoundError:
            raise SourceError(f"{self.shown}: no such file; check the name") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise SourceError(f"{self.shown}: cannot read it: {reason}") from error


class StreamBlob(Blob):
    """A seekable binary file object, from its position when it was handed over."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._origin = stream.tell()
        self.size = max(stream.seek(0, os.SEEK_END) - self._origin, 0)
        stream.seek(self._origin)
        self._lock = threading.Lock()
        # Forked processes share a descriptor's position, so real files are read without one.
        raw = getattr(stream, "raw", stream)
        self._positional = isinstance(raw, io.FileIO) and hasattr(os, "pread")

    def fetch(self, start: int, stop: int) -> bytes:
        data = b""
        try:
            while len(data) < stop - start:
                piece = self._read_at(self._origin + start + len(data), stop - start - len(data))
                if not piece:
                    raise SourceError("the file object shrank while it was read; open it again")
                data += piece
        except (OSError, ValueError) as error:
            raise SourceError(f"cannot read the file object: {error}") from error
        return data

    def renewed(self) -> "StreamBlob":
        """Return the same stream with whatever has been added to it since."""
        with self._lock:
            try:
                self._stream.seek(self._origin)
                later = StreamBlob(self._stream)
            except (OSError, ValueError) as error:
                raise SourceError(f"cannot read the file object: {error}") from error
        later._lock = self._lock
        return later

    def _read_at(self, position: int, count: int) -> bytes:
        if self._positional:
            return os.pread(self._stream.fileno(), count, position)
        with self._lock:
            self._stream.seek(position)
            return self._stream.read(count)

    def __reduce__(self) -> tuple[Any, ...]:
        return BytesBlob, (self.read(),)


def blob_of_stream(stream: IO[bytes]) -> Blob:
    """Wrap a binary file object. One that cannot seek, such as a pipe, is read to its end."""
    try:
        if isinstance(stream.read(0), str):
            raise InputError("the file object is in text mode; open it with mode 'rb'")
        seekable = getattr(stream, "seekable", lambda: False)()
        return StreamBlob(stream) if seekable else BytesBlob(stream.read())
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise SourceError(f"cannot read the file object: {error}") from error
