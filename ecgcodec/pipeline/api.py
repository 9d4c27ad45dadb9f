"""The public functions that write: `compress`, `write`, `restore`, `export` and their inverses."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, Unpack

from numpy.typing import ArrayLike, NDArray

from ecgcodec.container.framing import resembles_container
from ecgcodec.errors import InputError, OutputError, UsageError
from ecgcodec.pipeline.arrays import ArrayKeywords, plan_array, stored_array
from ecgcodec.pipeline.encoding import encode_recording, encode_to_bytes
from ecgcodec.pipeline.outputs import NewFile, StrPath, refuse_existing, statuses, writing
from ecgcodec.pipeline.reading import Source, open_stored
from ecgcodec.pipeline.restoring import Destination, export_files, restore_files
from ecgcodec.pipeline.settings import Settings, SettingsKeywords
from ecgcodec.pipeline.workers import Progress, no_progress
from ecgcodec.recording import Recording
from ecgcodec.recording.disk import FileBlob


class Keywords(SettingsKeywords, ArrayKeywords, total=False):
    """What `compress` and `write` take."""


def _prepare(
    data: Recording | ArrayLike, fs: float | None, keywords: Keywords
) -> tuple[Recording, Settings]:
    rest: dict[str, Any] = dict(keywords)
    described: Any = {
        name: rest.pop(name) for name in ArrayKeywords.__annotations__ if name in rest
    }
    settings = Settings.of(rest)
    if not isinstance(data, Recording):
        return plan_array(data, fs, settings, described)
    if fs is not None or described:
        raise UsageError(f"a recording has its own {next(iter(described), 'fs')}; leave it out")
    return data, settings


def compress(
    samples: Recording | ArrayLike, fs: float | None = None, **keywords: Unpack[Keywords]
) -> bytes:
    """Return a whole .ecgz of a (frames,) or (frames, leads) array, or of a recording.

    It is lossless unless a bound (`max_error`, `rms`, `prd`, `prdn`), a `ratio`, a `preset` or a
    lossy `codec` is given. `level` is "fast", "default" or "max". `verify=False` skips the check
    by decoding. `leads`, `unit`, `gain`, `baseline`, `invalid` and `bits` describe an array.
    Floats come back bit for bit if they have a step; others need a bound or a `resolution`.
    """
    return encode_to_bytes(*_prepare(samples, fs, keywords))


def decompress(
    data: Source, *, threads: int | None = None, decompressor: str | None = None
) -> NDArray[Any]:
    """Return the array that was compressed, in its shape and dtype, having checked every byte."""
    stored = open_stored(data, threads=threads, decompressor=decompressor)
    stored.container.check()
    return stored_array(stored)


def write(
    target: StrPath | IO[bytes],
    recording: Recording | ArrayLike,
    fs: float | None = None,
    *,
    overwrite: bool = True,
    **keywords: Unpack[Keywords],
) -> None:
    """Write what `compress` returns to a path, in bounded memory, or to a binary file object.

    The file appears whole or not at all. It may replace an .ecgz, and never any other file.
    """
    recording, settings = _prepare(recording, fs, keywords)
    if isinstance(target, str | os.PathLike):
        existing = FileBlob(target) if os.path.isfile(target) else None
        if existing and existing.size and not resembles_container(existing.read(0, 16)):
            raise OutputError(f"{existing.shown}: exists and is no .ecgz; choose another name")
        write_file(target, recording, settings, overwrite=overwrite)
    elif isinstance(target, io.TextIOBase) or getattr(target, "closed", False):
        raise InputError("the file object is closed or in text mode; open it with mode 'wb'")
    elif hasattr(target, "write"):
        data = memoryview(encode_to_bytes(recording, settings))
        with writing("the file object"):
            while data:
                written = target.write(data)
                data = data[len(data) if written is None else written :]
    else:
        raise InputError(f"expected a path or a binary file, not {type(target).__name__}")


def write_file(
    path: StrPath,
    recording: Recording,
    settings: Settings,
    *,
    overwrite: bool,
    inputs: Sequence[os.stat_result] = (),
    progress: Progress = no_progress,
) -> None:
    """Encode to a path. It is none of the recording's files or `inputs`, nor more readable."""
    files = recording.envelope.files if recording.envelope else ()
    sources = [*inputs, *statuses(file.content for file in files)]
    with writing(os.fspath(path)):
        refuse_existing(os.fspath(path), overwrite, sources)
    with NewFile(path, sources) as output:
        encode_recording(recording, settings, output.write, output.read_back, progress=progress)
        output.commit(overwrite=overwrite)


def verify(source: Source, *, threads: int | None = None) -> None:
    """Raise an error unless an .ecgz decodes, and restores its source files to their SHA-256."""
    open_stored(source, threads=threads).verify()


def restore(
    source: Source, folder: StrPath, *, overwrite: bool = False, threads: int | None = None
) -> list[Path]:
    """Write the source files of an .ecgz into a folder, and return their paths.

    Those of a lossy file come with a warning.
    """
    stored = open_stored(source, threads=threads)
    paths = restore_files(stored, Destination(folder, overwrite, statuses([stored.container.blob])))
    stored.warn_of_history()
    return paths


def export(
    recording: Recording,
    folder: StrPath,
    to: str,
    *,
    name: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a recording into a folder as "wfdb", "edf", "csv" or "npy", and return the paths."""
    files = recording.envelope.files if recording.envelope else ()
    sources = statuses(file.content for file in files)
    stem = name or recording.name or "recording"
    return export_files(recording, to, stem, Destination(folder, overwrite, sources), files)
