"""Ingest a file for encoding, and remove it once its .ecgz is proved to stand in for it."""

import datetime as dt
import os
from contextlib import suppress

from ecgcodec.container.extras import parse_start_time
from ecgcodec.container.header import Extra
from ecgcodec.container.reader import Container
from ecgcodec.decode.stored_file import StoredFile, is_container, open_stored
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import EcgCodecError, OutputError, SourceError, UsageError, warn
from ecgcodec.recording import Envelope, Recording, SourceFile
from ecgcodec.registry import CodecPlugin, FormatPlugin, find, resolve
from ecgcodec.sources.formats import ReadOptions, as_bytes, format_of, read_source
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import DiskFolder
from ecgcodec.storage.origin import MissingFileError
from ecgcodec.storage.outputs import sync_folder
from ecgcodec.storage.page_cache import drop_from_cache

AS_BYTES = "bytes"


def ingest(folder: DiskFolder, name: str, reading: ReadOptions, settings: Settings) -> Recording:
    """Read a source or an .ecgz. A lossless encode keeps a file too odd to read as bytes."""
    shown = folder.describe(name)
    if reading.format == AS_BYTES:
        return as_bytes(folder, name)
    if is_container(blob := FileBlob(shown), name):
        container = Container(blob, shown)
        container.check()
        return StoredFile(container, threads=settings.threads).recording
    plugin = format_of(folder, name, reading)
    try:
        return read_source(folder, name, plugin, reading)
    except SourceError as error:
        if settings.lossy or isinstance(error, MissingFileError):
            raise
        warn(f"{error}; it is stored as bytes, without signals")
        return as_bytes(folder, name)


def require_portable(settings: Settings, use: str) -> None:
    """Refuse a codec that may decode differently elsewhere, where it would hold the only copy."""
    if settings.codec is not None and not (plugin := find(CodecPlugin, settings.codec)).portable:
        raise UsageError(
            f"{plugin} decodes in floating point, so other machines may not read its files; "
            f"{use} needs another codec"
        )


def other_recording(path: str, recording: Recording, folder: str) -> str | None:
    """Return the name of what an .ecgz holds, if replacing it with a recording could lose that.

    `folder` is where the recording's source lies.
    """
    try:
        stored = open_stored(path)
        held = stored.envelope.files if stored.envelope else ()
    except EcgCodecError:
        return None
    marked = Extra.ONLY_COPY in stored.container.header.extras
    if not held:
        return "whose source was removed" if marked else None
    new = recording.envelope.files if recording.envelope else ()
    hashes = {file.sha256 or (file.content and sha256_of(file.content)) for file in new}
    kept = [file.sha256 in hashes or _is_in(folder, file) for file in held]
    if all(kept):
        return None
    # Without the mark of --rm, this may be an edit of the same source. Release 1.0 left no mark,
    # so something else must show that: the same place, a file that is the same, or the same start.
    beside = os.path.samefile(os.path.dirname(path) or ".", folder or ".")
    start = parse_start_time(stored.container.header.extras)
    dated = isinstance(start, dt.datetime) and start == recording.start_time
    edited = os.path.exists(os.path.join(folder, held[0].name)) and (
        beside or any(kept[1:]) or dated
    )
    return None if edited and not marked else held[0].name


def _is_in(folder: str, file: SourceFile) -> bool:
    with suppress(SourceError):
        return sha256_of(FileBlob(os.path.join(folder, file.name))) == file.sha256
    return False


def remove_sources(
    folder: DiskFolder,
    source: FileBlob,
    output: str,
    threads: int | None = None,
    read: Envelope | None = None,
) -> tuple[list[str], list[str]]:
    """Remove what `output` stores of `source`. Return the paths removed, and those others need.

    An output of samples only names no files, and stands for those that were `read`.
    """
    drop_from_cache(output)
    stored = open_stored(output, threads=threads)
    stored.verify()
    source.origin.check_unchanged()
    envelope, kept = stored.envelope or read, []
    paths = [source.origin.shown]
    if envelope is not None and not is_container(source, source.origin.shown):
        for file in envelope.files:
            wanted = file.sha256 or (file.content and sha256_of(file.content))
            if sha256_of(FileBlob(folder.describe(file.name))) != wanted:
                raise SourceError(f"{folder.describe(file.name)}: has changed; nothing is removed")
        if envelope.format is not None:
            kept = list(resolve(FormatPlugin, envelope.format).worker.shared(folder, envelope))
        paths = [folder.describe(file.name) for file in envelope.files if file.name not in kept]
    for path in paths:
        try:
            os.unlink(path)
        except OSError as error:
            raise OutputError(
                f"{path}: is stored, but cannot be removed: {error.strerror}"
            ) from error
    sync_folder(folder.path)
    return paths, sorted(map(folder.describe, kept))
