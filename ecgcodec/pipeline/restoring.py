"""Write a container's source files, or any export, into a folder: all of them or none."""

import filecmp
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from ecgcodec.errors import InputError, OutputError, UsageError, located
from ecgcodec.pipeline.blocks import blamed_on
from ecgcodec.pipeline.outputs import NewFile, StrPath, refuse_existing, statuses, writing
from ecgcodec.pipeline.sealing import sha256_of
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import Recording, SourceFile
from ecgcodec.recording.disk import FileBlob
from ecgcodec.recording.folders import is_safe_name
from ecgcodec.registry import FormatPlugin, find, installed

_FORMAT_ALIASES = {"csv": "text"}


def restore_files(stored: StoredFile, folder: StrPath, overwrite: bool) -> list[Path]:
    """Restore the source files under their own names, and return their paths."""
    if stored.envelope is None:
        raise InputError(f"{stored.name}: holds no source files; export it with --to")
    stored.container.check()
    files = stored.envelope.files
    originals = {file.name: file for file in files} if stored.history else {}
    pieces = ((file.name, stored.pieces(file)) for file in files)
    return write_files(pieces, folder, overwrite, statuses([stored.container.blob]), originals)


def export_files(
    recording: Recording,
    folder: StrPath,
    to: str,
    name: str,
    overwrite: bool,
    sources: Sequence[os.stat_result] = (),
    originals: Iterable[SourceFile] = (),
) -> list[Path]:
    """Write a recording in the format `to`. It never replaces one of `originals`."""
    plugin = find(FormatPlugin, _FORMAT_ALIASES.get(to, to))
    if not plugin.exports:
        known = [other.name for other in installed(FormatPlugin) if other.exports]
        raise UsageError(f"{plugin} cannot be written; choose from: {', '.join(known)}")
    with located(name), blamed_on(plugin):
        files = plugin.worker.export(recording, name)
        return write_files(files, folder, overwrite, sources, {f.name: f for f in originals})


def write_files(
    files: Iterable[tuple[str, Iterable[bytes]]],
    folder: StrPath,
    overwrite: bool,
    sources: Sequence[os.stat_result],
    originals: Mapping[str, SourceFile],
) -> list[Path]:
    """Write every file under a temporary name, and only then give each its own."""
    folder = os.fspath(folder)
    paths, fresh = [], []
    with ExitStack() as stack:
        for name, pieces in files:
            output = stack.enter_context(NewFile(_inside(folder, name), sources))
            for piece in pieces:
                output.write(piece)
            output.close()
            paths.append(Path(output.path))
            with writing(output.path):
                if os.path.isfile(output.path):
                    if filecmp.cmp(output.temporary, output.path, shallow=False):
                        continue
                    _protect_original(output.path, originals.values())
                refuse_existing(output.path, overwrite, sources)
            fresh.append(output)
        # The first file opens the recording, so it appears last.
        for output in reversed(fresh):
            output.commit(overwrite=overwrite)
    return paths


def _inside(folder: str, name: str) -> str:
    path = os.path.join(folder, name)
    root, parent = os.path.realpath(folder), os.path.realpath(os.path.dirname(path))
    if not is_safe_name(name) or os.path.commonpath([root, parent]) != root:
        raise OutputError(f"{path}: lies outside the output folder; restore into an empty one")
    with writing(path):
        os.makedirs(parent, exist_ok=True)
    return path


def _protect_original(path: str, originals: Iterable[SourceFile]) -> None:
    existing = FileBlob(path)
    hashes = {file.sha256 for file in originals if file.size == existing.size}
    if hashes and sha256_of(existing) in hashes:
        raise OutputError(
            f"{path}: is the original, which a lossy or partial copy never replaces; "
            "choose another folder"
        )
