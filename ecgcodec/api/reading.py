"""`read`, `open`, `decompress` and `verify`."""

import os
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from ecgcodec.api.reader import Follower, Reader
from ecgcodec.archive.lookup import addressed_member, split_address
from ecgcodec.arrays.stored import stored_array
from ecgcodec.container.reader import Container
from ecgcodec.decode.follow import GrowingFile
from ecgcodec.decode.stored_file import StoredFile, is_container, open_stored
from ecgcodec.recording import Blob, Folder, Recording
from ecgcodec.recording.windows import Leads, Seconds
from ecgcodec.sources.formats import (
    HEAD_BYTES,
    ReadOptions,
    format_of,
    read_source,
    recognise,
    with_header_suffix,
)
from ecgcodec.storage.folders import BlobFolder, DiskFolder
from ecgcodec.storage.opening import SMALL_FILE_BYTES, Source, located_at, open_blob
from ecgcodec.storage.remote import Remote

# Up to this size a whole read takes the file in one piece.
_LOADED_FILE_BYTES = 1 << 25


def open_any(
    source: Source,
    reading: ReadOptions,
    *,
    threads: int | None = None,
    decompressor: str | None = None,
    keep_bytes: int = SMALL_FILE_BYTES,
) -> StoredFile | Recording:
    """Open an .ecgz, or else read a source's headers."""
    on_disk = isinstance(source := located_at(source), str | os.PathLike)
    if isinstance(source, str | os.PathLike):
        source = with_header_suffix(source)
    if address := split_address(source):
        return addressed_member(*address).open(threads, decompressor)
    blob, shown = open_blob(source, keep_bytes)
    named = (
        on_disk or isinstance(source, Remote) or hasattr(source, "name") or reading != ReadOptions()
    )
    name = os.path.basename(shown)
    if is_container(blob, shown) or not (named or _has_magic(blob)):
        return StoredFile(Container(blob, shown), threads=threads, decompressor=decompressor)
    # A URL's file stands alone: no name inside it ever causes a request.
    folder: Folder = DiskFolder(os.path.dirname(shown)) if on_disk else BlobFolder({name: blob}, "")
    return read_source(folder, name, format_of(folder, name, reading), reading)


def open_file(
    source: Source, *, threads: int | None = None, decompressor: str | None = None
) -> StoredFile:
    """Open what must be an .ecgz, or a record of an archive."""
    if address := split_address(located_at(source)):
        return addressed_member(*address).open(threads, decompressor)
    return open_stored(source, threads=threads, decompressor=decompressor)


def _has_magic(blob: Blob) -> bool:
    return recognise("", blob.read(0, HEAD_BYTES)) is not None


def _reader(opened: StoredFile | Recording, source: Source) -> Reader:
    if isinstance(opened, StoredFile):
        return Reader(opened, opened.name)
    return Reader(opened, os.fspath(source) if isinstance(source, str | os.PathLike) else "")


def open(
    source: Source,
    *,
    follow: bool = False,
    threads: int | None = None,
    decompressor: str | None = None,
    fs: float | None = None,
    format: str | None = None,
    format_options: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Reader:
    """Open a path, a URL, bytes or a binary file object, to read windows of it.

    ARCHIVE/path is a record of an archive. `storage_options` go to fsspec.

    With `follow`, it is an .ecgz that a `Writer` may still be writing, or never closed. Each read
    then sees all that has been flushed.
    """
    source = located_at(source, storage_options)
    if follow:
        return Follower(GrowingFile(source, threads, decompressor))
    reading = ReadOptions(format, fs, format_options)
    return _reader(open_any(source, reading, threads=threads, decompressor=decompressor), source)


def read(
    source: Source,
    *,
    start: Seconds | None = None,
    stop: Seconds | None = None,
    leads: Leads | None = None,
    sampfrom: int | None = None,
    sampto: int | None = None,
    follow: bool = False,
    threads: int | None = None,
    decompressor: str | None = None,
    fs: float | None = None,
    format: str | None = None,
    format_options: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Recording:
    """Read a recording of any known format, .ecgz included, or a window or some leads of it.

    `fs`, `format` and `format_options` settle what a source leaves open. More than about
    30 million samples stay in the file until they are used, so keep the file until then.
    With `follow`, a live recording that has no end yet gives what it holds so far.
    """
    source = located_at(source, storage_options)
    if follow:
        reader = open(source, follow=True, threads=threads, decompressor=decompressor)
        return reader.read(start, stop, leads=leads, sampfrom=sampfrom, sampto=sampto)
    whole = start is None and stop is None and sampfrom is None and sampto is None
    opened = open_any(
        source,
        ReadOptions(format, fs, format_options),
        threads=threads,
        decompressor=decompressor,
        keep_bytes=_LOADED_FILE_BYTES if whole else SMALL_FILE_BYTES,
    )
    return _reader(opened, source).read(start, stop, leads=leads, sampfrom=sampfrom, sampto=sampto)


def decompress(
    data: Source, *, threads: int | None = None, decompressor: str | None = None
) -> NDArray[Any]:
    """Return the array that was compressed, in its shape and dtype, having checked every byte."""
    stored = open_stored(data, threads=threads, decompressor=decompressor)
    stored.container.check()
    return stored_array(stored)


def verify(source: Source, *, threads: int | None = None) -> None:
    """Raise an error unless an .ecgz decodes, and restores its source files to their SHA-256."""
    open_file(source, threads=threads).verify()
