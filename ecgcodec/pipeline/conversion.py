"""Take a file in for encoding, and remove it once its .ecgz is proved to stand in for it."""

import os
from contextlib import suppress

from ecgcodec.container.reader import Container
from ecgcodec.errors import OutputError, SourceError, UsageError, warn
from ecgcodec.pipeline import sources
from ecgcodec.pipeline.outputs import sync_folder
from ecgcodec.pipeline.reading import is_container, open_stored
from ecgcodec.pipeline.sealing import sha256_of
from ecgcodec.pipeline.settings import Settings
from ecgcodec.pipeline.sources import ReadOptions
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import Recording
from ecgcodec.recording.disk import FileBlob
from ecgcodec.recording.folders import DiskFolder
from ecgcodec.registry import CodecPlugin, FormatPlugin, find, resolve

AS_BYTES = "bytes"


def take_in(folder: DiskFolder, name: str, reading: ReadOptions, settings: Settings) -> Recording:
    """Read a source or an .ecgz. A lossless encode keeps a file too odd to read as bytes."""
    shown = folder.describe(name)
    if reading.format == AS_BYTES:
        return sources.as_bytes(folder, name)
    if is_container(blob := FileBlob(shown), name):
        container = Container(blob, shown)
        container.check()
        return StoredFile(container, threads=settings.threads).recording
    plugin = sources.format_of(folder, name, reading)
    try:
        return sources.read_source(folder, name, plugin, reading)
    except SourceError as error:
        if settings.lossy or not plugin.single_file:
            raise
        warn(f"{error}; it is stored as bytes, without signals")
        return sources.as_bytes(folder, name)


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
    _drop_from_cache(output)
    stored = open_stored(output, threads=threads)
    stored.verify()
    source.check_unchanged()
    envelope, kept = stored.envelope, []
    paths = [source.shown]
    if envelope is not None and not is_container(source, source.shown):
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


def _drop_from_cache(path: str) -> None:
    """Ask that the next read come from the disk, which is what has to hold the bytes."""
    with suppress(OSError, AttributeError), open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
