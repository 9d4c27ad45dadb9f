"""Write a container's source files, or any export, into a folder: all of them or none."""

import filecmp
import os
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import InputError, MissingPluginError, OutputError, UsageError
from ecgcodec.recording import Recording, SourceFile
from ecgcodec.registry import FormatPlugin, find, installed
from ecgcodec.registry.faults import blamed_on
from ecgcodec.storage.blobs import sha256_of
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.forks import no_fork
from ecgcodec.storage.names import Namesakes
from ecgcodec.storage.outputs import NewFile, OutputFolder, StrPath, refuse_existing, writing

_FORMAT_ALIASES = {"csv": "text"}
# Threads that write side by side check and take their names one at a time.
_naming = threading.Lock()


@dataclass
class Destination:
    """A folder to write into. Even `overwrite` spares `sources` and what was `written` before."""

    folder: StrPath
    overwrite: bool
    sources: Sequence[os.stat_result] = ()
    written: Namesakes = field(default_factory=Namesakes)
    sync: bool = True
    mtime_ns: int | None = None

    def __post_init__(self) -> None:
        self._output = OutputFolder(self.folder)

    def write(
        self, files: Iterable[tuple[str, Iterable[bytes]]], originals: Sequence[SourceFile] = ()
    ) -> list[Path]:
        """Write all files under temporary names, then give each its own. Spare `originals`."""
        outputs = []
        with ExitStack() as stack:
            for name, pieces in files:
                output = stack.enter_context(NewFile(self._output.prepare(name), self.sources))
                for piece in pieces:
                    output.write(piece)
                output.close(sync=self.sync)
                outputs.append(output)
            with no_fork, _naming:
                fresh = [each for each in outputs if not self._is_there_already(each, originals)]
                # The first file opens the recording, so it appears last.
                for output in reversed(outputs):
                    self.written.refuse_clash(path := os.path.abspath(output.path))
                    if output in fresh:
                        output.commit(
                            overwrite=self.overwrite, sync=self.sync, mtime_ns=self.mtime_ns
                        )
                    self.written.add(path)
        return [Path(output.path) for output in outputs]

    def _is_there_already(self, output: NewFile, originals: Sequence[SourceFile]) -> bool:
        path = output.path
        with writing(path):
            self.written.refuse_clash(os.path.abspath(path))
            if os.path.isfile(path):
                if filecmp.cmp(output.temporary, path, shallow=False):
                    return True
                protect_original(path, originals)
                if os.path.abspath(path) in self.written:
                    raise OutputError(f"{path}: now holds another recording; choose another folder")
            refuse_existing(path, self.overwrite, self.sources)
        return False


def restore_files(stored: StoredFile, destination: Destination) -> list[Path]:
    """Restore the source files under their own names, and return their paths."""
    if stored.envelope is None:
        raise InputError(f"{stored.name}: holds no source files; export it instead")
    stored.container.check()
    files = stored.envelope.files
    pieces = ((file.name, stored.pieces(file)) for file in files)
    return destination.write(pieces, files if stored.history else ())


def export_files(
    recording: Recording,
    to: str,
    name: str,
    destination: Destination,
    originals: Sequence[SourceFile] = (),
) -> list[Path]:
    """Write a recording in the format `to`, under the stem `name`."""
    plugin = exporter(to)
    with blamed_on(plugin):
        return destination.write(plugin.worker.export(recording, name), originals)


def exporter(to: str) -> FormatPlugin:
    """Return the format that exports to `to`."""
    with suppress(MissingPluginError):
        if (plugin := find(FormatPlugin, _FORMAT_ALIASES.get(to, to))).exports:
            return plugin
    known = [plugin.name for plugin in installed(FormatPlugin) if plugin.exports]
    raise UsageError(
        f"there is no export to {to!r}; choose from: {', '.join([*known, *_FORMAT_ALIASES])}"
    )


def protect_original(path: str, originals: Iterable[SourceFile]) -> None:
    """Raise `OutputError` if the file at `path` is one of these."""
    existing = FileBlob(path)
    hashes = {file.sha256 for file in originals if file.size == existing.size}
    if hashes and sha256_of(existing) in hashes:
        raise OutputError(
            f"{path}: is the original, which a lossy or partial copy never replaces; "
            "choose another folder"
        )
