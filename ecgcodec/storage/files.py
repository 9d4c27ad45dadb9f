"""Blobs over files, which notice when the file changes under them."""

import io
import os
import threading
from pathlib import PurePath
from typing import IO, Any

from ecgcodec.errors import InputError, SourceError
from ecgcodec.storage.blobs import Blob, BytesBlob
from ecgcodec.storage.forks import no_fork
from ecgcodec.storage.origin import Origin


class FileBlob(Blob):
    """A regular file. It holds no descriptor, so it is safe to fork and to pickle.

    A file of at most `keep_bytes` is read once and kept, so every reader sees the same bytes.
    """

    def __init__(self, path: str | os.PathLike[str], keep_bytes: int = 0) -> None:
        self._origin = self.origin = Origin(path)
        self.size = self.origin.status.st_size
        self._kept: bytes | None = None
        if self.size <= keep_bytes:
            self._kept = self.read()

    def fetch(self, start: int, stop: int) -> bytes:
        if self._kept is not None:
            return self._kept[start:stop]
        try:
            with open(self.origin.path, "rb", buffering=0) as file:
                file.seek(start)
                data = file.read(stop - start)
                while len(data) < stop - start and (more := file.read(stop - start - len(data))):
                    data += more
                status = os.fstat(file.fileno())
        except OSError as error:
            raise SourceError(f"{self.origin.shown}: cannot read it: {error.strerror}") from error
        if len(data) != stop - start or not self._same(status):
            raise self.origin.changed()
        return data

    def _same(self, status: os.stat_result) -> bool:
        return self.origin.is_unchanged(status)


class AppendedBlob(FileBlob):
    """The bytes that a file had when it was looked at. It may grow meanwhile."""

    def _same(self, status: os.stat_result) -> bool:
        return os.path.samestat(status, self.origin.status)

    def _renewed(self) -> Blob:
        return AppendedBlob(self.origin.path)


class StreamBlob(Blob):
    """A seekable binary file object, from its position when it was handed over."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._start = stream.tell()
        self.size = max(stream.seek(0, os.SEEK_END) - self._start, 0)
        stream.seek(self._start)
        self._lock = threading.Lock()
        # Forked processes share a descriptor's position, so real files are read without one.
        raw = getattr(stream, "raw", stream)
        self._positional = isinstance(raw, io.FileIO) and hasattr(os, "pread")

    def fetch(self, start: int, stop: int) -> bytes:
        data = b""
        try:
            while len(data) < stop - start:
                piece = self._read_at(self._start + start + len(data), stop - start - len(data))
                if not piece:
                    raise SourceError("the file object shrank while it was read; open it again")
                data += piece
        except (OSError, ValueError) as error:
            raise SourceError(f"cannot read the file object: {error}") from error
        return data

    def _renewed(self) -> Blob:
        with no_fork, self._lock:
            try:
                self._stream.seek(self._start)
                later = StreamBlob(self._stream)
            except (OSError, ValueError) as error:
                raise SourceError(f"cannot read the file object: {error}") from error
        later._lock = self._lock
        return later

    def _read_at(self, position: int, count: int) -> bytes:
        if self._positional:
            return os.pread(self._stream.fileno(), count, position)
        with no_fork, self._lock:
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


def first_bytes(path: str, count: int) -> bytes:
    """Return the start of a file, or nothing if it cannot be read."""
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read(count)
    except OSError:
        return b""


def uri_path(path: PurePath) -> str:
    """Return a path as it follows "file:". A network share's host must not become the authority."""
    text = path.as_posix()
    return f"//{text}" if text.startswith("/") else f"///{text}"
