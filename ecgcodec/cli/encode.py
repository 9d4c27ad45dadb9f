"""`ecgcodec encode`."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import click

from ecgcodec.cli import options
from ecgcodec.cli.messages import for_each, progress_bar, say, size_text
from ecgcodec.decode.stored_file import SUFFIX, open_stored
from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.files import write_file
from ecgcodec.encode.originals import ingest, other_recording, remove_sources, require_portable
from ecgcodec.encode.samples_only import estimated_bytes, without_source
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import OutputError, SourceError, UsageError, located
from ecgcodec.recording import Recording
from ecgcodec.sources.formats import ReadOptions, stem_of, with_header_suffix
from ecgcodec.storage.blobs import origins
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import DiskFolder
from ecgcodec.storage.outputs import writing

_STDOUT = "-"


@click.command("encode")
@click.argument("sources", nargs=-1, required=True, metavar="SRC...", type=click.Path())
@click.option("-o", "--output", type=click.Path(), help="A file, a folder, or - for stdout.")
@options.settings_flags
@options.reading_flags
@click.option("--strip", is_flag=True, help="Keep only samples, calibration and beat labels.")
@click.option("--samples-only", is_flag=True, help="Keep what is read, but not the source's bytes.")
@click.option(
    "--rm", "remove", is_flag=True, help="Remove each source once it is proved to restore."
)
@click.option(
    "--accept-loss", is_flag=True, help="Let --rm remove a source that is not kept exactly."
)
@options.force_flag
@options.threads_flag
def command(
    sources: tuple[str, ...],
    output: str | None,
    settings: dict[str, Any],
    reading: dict[str, Any],
    strip: bool,
    samples_only: bool,
    remove: bool,
    accept_loss: bool,
    force: bool,
    threads: int | None,
) -> None:
    """Compress recordings, each into NAME.ecgz. Name a WFDB record by its header.

    It is lossless unless you give a bound, and every file is decoded and compared before it counts.
    """
    chosen = Settings(**settings, threads=threads, only_copy=remove)
    chosen.lossless_codec()
    if output == _STDOUT and (remove or len(sources) > 1 or sys.stdout.isatty()):
        raise UsageError("-o - takes one source, a pipe or a file as stdout, and no --rm")
    if remove and strip:
        raise UsageError("--strip leaves out part of the source, so it cannot go with --rm")
    if remove and (chosen.lossy or samples_only) and not accept_loss:
        raise UsageError("--rm would remove the only exact copy; add --accept-loss if you mean it")
    if remove:
        require_portable(chosen, "--rm")
    several = len(sources) > 1
    into_folder = bool(output and (several or os.path.isdir(output) or output.endswith(os.sep)))
    if output and into_folder and not os.path.isdir(output):
        if output.endswith(SUFFIX):
            raise UsageError(f"several sources need a folder after -o, not {output}")
        with writing(output):
            os.makedirs(output)
    read = ReadOptions(reading.get("format"), reading.get("fs"), reading.get("format_options"))
    inputs = {identity for identity in map(_identity, sources) if identity}
    batch = _Batch(chosen, read, output, into_folder, strip, samples_only, remove, force, inputs)
    for_each(sources, batch.encode)


def _identity(path: str) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None


@dataclass
class _Batch:
    settings: Settings
    reading: ReadOptions
    output: str | None
    into_folder: bool
    strip: bool
    samples_only: bool
    remove: bool
    force: bool
    inputs: set[tuple[int, int]]
    folders: dict[str, DiskFolder] = field(default_factory=dict)
    written: set[tuple[int, int]] = field(default_factory=set)
    removed: set[str] = field(default_factory=set)

    def encode(self, path: str) -> None:
        if os.path.abspath(path) in self.removed:
            say(f"{path}: was stored and removed with an earlier source")
            return
        path = with_header_suffix(path)
        if os.path.isdir(path):
            raise SourceError(f"{path}: is a folder; use `ecgcodec archive convert`")
        source = FileBlob(path)
        parent, name = os.path.split(path)
        folder = self.folders.setdefault(parent, DiskFolder(parent))
        whole = recording = ingest(folder, name, self.reading, self.settings)
        files = recording.envelope.files if recording.envelope else ()
        inputs = origins([source, *(file.content for file in files)])
        before = sum({origin.path: origin.status.st_size for origin in inputs}.values())
        if self.strip:
            from ecgcodec.encode.strip import strip

            with located(path):
                recording = strip(recording)
        elif self.samples_only:
            with located(path):
                recording = without_source(recording, self.settings)
        if self.output == _STDOUT:
            sys.stdout.buffer.write(Encoder(recording, self.settings).to_bytes())
            sys.stdout.buffer.flush()
            return
        target = self._target(parent, name, whole)
        with located(path), progress_bar(name) as progress:
            write_file(
                target,
                recording,
                self.settings,
                overwrite=self.force,
                inputs=[origin.status for origin in inputs],
                progress=progress,
            )
        status = os.stat(target)
        self.written.add((status.st_dev, status.st_ino))
        sizes = (
            f"{size_text(before)} to {size_text(status.st_size)}, {before / status.st_size:.2f}x"
        )
        lossy = open_stored(target).history
        kind = "LOSSY" if lossy else "lossless"
        kind += ", samples only" * (self.samples_only and not recording.envelope)
        say(f"{path} -> {target}: {sizes}, {kind}, verified")
        alone = None if lossy else estimated_bytes(recording, self.settings)
        if alone and alone < status.st_size:
            say(
                f"{path}: is kept whole, since its samples do not rebuild it; --samples-only would "
                f"take about {size_text(alone)} and save {1 - alone / before:.0%}"
            )
        if self.remove:
            removed, kept = remove_sources(
                folder, source, target, self.settings.threads, whole.envelope
            )
            self.removed.update(map(os.path.abspath, removed))
            for needed in kept:
                say(f"{needed}: kept, because another header needs it")

    def _target(self, parent: str, name: str, recording: Recording) -> str:
        target = self.output or ""
        derived = self.into_folder or not target
        if derived:
            target = os.path.join(self.output or parent, stem_of(name) + SUFFIX)
        if (identity := _identity(target)) is None:
            return target
        if identity in self.written:
            raise OutputError(f"{target}: now holds another source; encode {name} with -o")
        if identity in self.inputs:
            raise OutputError(f"{target}: is also an input; choose another output")
        if derived and (held := other_recording(target, recording, parent)):
            raise OutputError(
                f"{target}: holds another recording, {held}, and may be its only copy; "
                f"encode {name} with -o and a file name of its own"
            )
        return target
