"""Open whatever a caller gives as a file: a path, a URL, bytes or a binary file object."""

import os
from collections.abc import Mapping
from typing import IO, Any, TypeVar

from ecgcodec.errors import InputError, UsageError
from ecgcodec.storage.blobs import Blob, BytesBlob, origins
from ecgcodec.storage.files import AppendedBlob, FileBlob, blob_of_stream
from ecgcodec.storage.remote import Remote, RemoteBlob, is_url

Source = str | os.PathLike[str] | Remote | bytes | bytearray | memoryview | IO[bytes]
S = TypeVar("S")

SMALL_FILE_BYTES = 1 << 16


def located_at(source: S, options: Mapping[str, Any] | None = None) -> S | Remote:
    """Return a URL with the options of its file system, and anything else as it is."""
    if options and not is_url(source):
        raise UsageError("storage_options are for a URL; leave them out")
    return Remote(str(source), options) if is_url(source) else source


def shown_as(path: str) -> str:
    """Return a path for messages and titles, which leave out a URL's password and signed query."""
    return str(located_at(path))


def open_blob(source: Source, keep_bytes: int = SMALL_FILE_BYTES) -> tuple[Blob, str]:
    """Return the bytes of a path, buffer or file object, and what to call it in messages."""
    if isinstance(source, bytes | bytearray | memoryview):
        return BytesBlob(bytes(source)), "the data"
    if isinstance(source := located_at(source), Remote):
        remote = RemoteBlob(source)
        return BytesBlob(remote.read()) if remote.size <= keep_bytes else remote, str(source)
    if isinstance(source, str | os.PathLike):
        return FileBlob(source, keep_bytes), os.fspath(source)
    if not hasattr(source, "read"):
        raise InputError(f"expected a path, bytes or a binary file, not {type(source).__name__}")
    blob, name = blob_of_stream(source), getattr(source, "name", None)
    kept = BytesBlob(blob.read()) if blob.size <= keep_bytes else blob
    return kept, name if isinstance(name, str) else "the file object"


def open_growing(source: Source) -> tuple[Blob, str]:
    """As `open_blob`, for a file that may grow. `renewed` then gives what it has become."""
    blob, name = open_blob(source, 0)
    return AppendedBlob(origins([blob])[0].path) if origins([blob]) else blob, name
