"""Ingest a file for encoding, and remove it once its .ecgz is proved to stand in for it."""

import os

from ecgcodec.container.reader import Container
from ecgcodec.decode.stored_file import StoredFile, is_container, open_stored
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import OutputError, SourceError, UsageError, warn
from ecgcodec.recording import Recording
from ecgcodec.registry import CodecPlugin, FormatPlugin, find, resolve
from ecgcodec.sources.formats import ReadOptions, as_bytes, format_of, read_source
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import DiskFolder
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
        if settings.lossy or not plugin.single_file:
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


def remove_sources(
    folder: DiskFolder, source: FileBlob, output: str, threads: int | None = None
) -> tuple[list[str], list[str]]:
    """Remove what `output` stores of `source`. Return the paths removed, and those others need."""
    drop_from_cache(output)
    stored = open_stored(output, threads=threads)
    stored.verify()
    source.origin.check_unchanged()
    envelope, kept = stored.envelope, []
    paths = [source.origin.shown]
    if envelope is not None and not is_container(source, source.origin.shown):
        for file in envelope.files:
            if sha256_of(FileBlob(folder.describe(file.name))) != file.sha256:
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
