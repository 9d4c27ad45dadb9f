"""Ingest a file for encoding, and remove it once its .ecgz is proved to stand in for it."""

import datetime as dt
import os
from contextlib import suppress
from itertools import chain

from ecgcodec.container.extras import parse_start_time
from ecgcodec.container.header import Extra
from ecgcodec.container.reader import Container
from ecgcodec.decode.blocks import decode_block
from ecgcodec.decode.stored_file import StoredFile, is_container, open_stored
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import (
    BrokenPluginError,
    EcgCodecError,
    MissingPluginError,
    OutputError,
    SourceError,
    UsageError,
    warn,
)
from ecgcodec.recording import Envelope, Recording, SourceFile
from ecgcodec.registry import CodecPlugin, DecompressorPlugin, FormatPlugin, find, resolve
from ecgcodec.registry.discovery import only_builtin, policy
from ecgcodec.registry.fresh import in_fresh_process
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
    """Refuse a codec, or a decompressor in its options, that may decode differently elsewhere."""
    if settings.codec is None:
        return
    plugins: list[CodecPlugin | DecompressorPlugin] = [codec := find(CodecPlugin, settings.codec)]
    for value in vars(codec.parse_options(settings.options)).values():
        if isinstance(value, str):
            with suppress(MissingPluginError):
                plugins.append(find(DecompressorPlugin, value.partition(":")[0]))
    for plugin in plugins:
        if not plugin.portable:
            raise UsageError(
                f"{plugin} may decode differently on another machine, so it cannot go with {use}; "
                "choose a portable one"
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


def _needs_third_party(stored: StoredFile) -> bool:
    """A built-in codec may name a third party's coder, which only decoding shows."""
    with only_builtin():
        try:
            container = stored.container
            for entry in chain.from_iterable(container.blocks):
                if (block := container.block(entry)).codec.id not in policy().LEVELS.values():
                    leads = len(container.header.tracks[block.track])
                    decode_block(block, leads, container.model(block.model))
            if stored.envelope and stored.envelope.format:
                resolve(FormatPlugin, stored.envelope.format)
        except MissingPluginError:
            return True
    return False


def _verify(path: str) -> None:
    open_stored(path).verify()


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
    if _needs_third_party(stored):
        try:
            in_fresh_process(_verify, output)
        except EcgCodecError as error:
            raise BrokenPluginError(
                f"{output}: does not decode in a fresh process, so its plugin cannot be trusted "
                "and nothing is removed; encode it with a built-in codec"
            ) from error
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
