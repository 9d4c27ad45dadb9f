"""Open whatever a caller gives as a file: a path, bytes or a binary file object."""

import os
from typing import IO

from ecgcodec.errors import InputError
from ecgcodec.storage.blobs import Blob, BytesBlob, origins
from ecgcodec.storage.files import AppendedBlob, FileBlob, blob_of_stream

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]


SMALL_FILE_BYTES = 1 << 16


def open_blob(source: Source, keep_bytes: int = SMALL_FILE_BYTES) -> tuple[Blob, str]:
    """Return the bytes of a path, buffer or file object, and what to call it in messages."""
    if isinstance(source, bytes | bytearray | memoryview):
        return BytesBlob(bytes(source)), "the data"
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
