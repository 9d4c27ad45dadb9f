"""`ecgcodec encode`."""

import os
import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import click

from ecgcodec.archive.lookup import split_address
from ecgcodec.cli import options
from ecgcodec.cli.batch import STANDARD, Batch, Job, Report, is_named_ecgz, send
from ecgcodec.cli.messages import counted, show_json, size_text
from ecgcodec.decode.stored_file import SUFFIX, open_stored
from ecgcodec.encode.files import write_file
from ecgcodec.encode.originals import ingest, other_recording, remove_sources, require_portable
from ecgcodec.encode.samples_only import estimated_bytes, without_source
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import OutputError, SourceError, UsageError, located
from ecgcodec.progress import Progress
from ecgcodec.recording import Recording
from ecgcodec.registry.discovery import policy
from ecgcodec.sources.formats import HEAD_BYTES, ReadOptions, recognise, stem_of, with_header_suffix
from ecgcodec.storage.blobs import origins
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import DiskFolder, is_safe_name
from ecgcodec.storage.names import folded
from ecgcodec.storage.outputs import PARTIAL_SUFFIX, writing
from ecgcodec.storage.remote import is_url

_FAILURE = dict.fromkeys(("output", "source_bytes", "bytes", "lossless", "removed"))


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
@click.option("--name", help="The file name of what comes from standard input. Default: stdin.")
@options.recursive_flag
@options.quiet_flag
@options.json_flag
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
    name: str | None,
    recursive: bool,
    quiet: bool,
    as_json: bool,
    force: bool,
    threads: int | None,
) -> None:
    """Compress recordings, each into NAME.ecgz. Name a WFDB record by its header.

    It is lossless unless you give a bound, and every file is decoded and compared before it counts.
    SRC may be - for standard input.
    """
    chosen = Settings(**settings, threads=threads, only_copy=remove)
    chosen.lossless_codec()
    several = len(sources) > 1 or (recursive and os.path.isdir(sources[0]))
    if name is not None and (STANDARD not in sources or "/" in name or not is_safe_name(name)):
        raise UsageError("--name takes a plain file name, for the source -")
    if remove and STANDARD in sources:
        raise UsageError("standard input cannot be removed; leave --rm out")
    if sources == (STANDARD,) and not (output or name):
        output = STANDARD
    if output == STANDARD and (remove or several or as_json or sys.stdout.isatty()):
        raise UsageError("-o - takes one source, a pipe or a file as stdout, and no --rm or --json")
    if remove and strip:
        raise UsageError("--strip leaves out part of the source, so it cannot go with --rm")
    if remove and (chosen.lossy or samples_only) and not accept_loss:
        raise UsageError("--rm would remove the only exact copy; add --accept-loss if you mean it")
    if remove:
        require_portable(chosen, "--rm")
    into_folder = bool(
        output and (several or os.path.isdir(output) or output.endswith(("/", os.sep)))
    )
    into_folder &= output != STANDARD
    if output and into_folder and not os.path.isdir(output):
        if output.endswith(SUFFIX):
            raise UsageError(f"several sources need a folder after -o, not {output}")
        with writing(output):
            os.makedirs(output)
    read = ReadOptions(reading.get("format"), reading.get("fs"), reading.get("format_options"))
    with Batch("encoding", threads, quiet) as batch:
        batch.add(sources, _may_be_a_source if recursive else None, name or "stdin")
        run = _Run(batch, chosen, read, output, into_folder, strip, samples_only, remove, force)
        run.encode_all()
        if as_json:
            show_json(batch.reports)


def _may_be_a_source(path: str) -> bool:
    return not (is_named_ecgz(path) or path.endswith(PARTIAL_SUFFIX))


def _identity(path: str) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None


@dataclass
class _Run:
    batch: Batch
    settings: Settings
    reading: ReadOptions
    output: str | None
    into_folder: bool
    strip: bool
    samples_only: bool
    remove: bool
    force: bool
    inputs: set[tuple[int, int] | None] = field(default_factory=set)
    folders: dict[str, DiskFolder] = field(default_factory=dict)
    written: set[tuple[int, int]] = field(default_factory=set)
    removed: set[str] = field(default_factory=set)
    with_a_header: set[str] = field(default_factory=set)
    unknown: list[str] = field(default_factory=list)

    def encode_all(self) -> None:
        """Headers go first, since they tell which other files are theirs."""
        batch = self.batch
        self.inputs |= {_identity(job.path) for job in batch.jobs}
        for headers in (True, False):
            lines = defaultdict(list)
            for job in batch.jobs:
                if with_header_suffix(job.path).endswith(policy().HEADER_SUFFIX) == headers:
                    # Those that may meet in one output, or remove one file, take turns.
                    lines["" if self.remove else folded(stem_of(job.path))].append(job)
            batch.run(self.encode, lines.values(), _FAILURE)
        done = [report for report in batch.reports if report["ok"]]
        before, after = (sum(report[key] for report in done) for key in ("source_bytes", "bytes"))
        unknown = counted(len(self.unknown), "file")
        left = f"; left {unknown} of no known format" * bool(self.unknown)
        batch.sum_up(f"{len(done):,} encoded: {size_text(before)} to {size_text(after)}{left}")

    def encode(self, job: Job, progress: Progress) -> Report | None:
        say, absolute = self.batch.say, os.path.abspath(job.path)
        if absolute in self.with_a_header:
            return None
        if absolute in self.removed:
            say(f"{job.path}: was stored and removed with an earlier source")
            return None
        path = with_header_suffix(job.path)
        if os.path.isdir(path):
            raise SourceError(f"{path}: is a folder; add -r, or use `ecgcodec archive convert`")
        if is_url(path) or split_address(path):
            raise SourceError(
                f"{job.shown}: is no file on this disk; `ecgcodec decode` fetches a record, "
                "and `ecgcodec archive copy` stores an archive's with other settings"
            )
        source = FileBlob(path)
        parent, name = os.path.split(path)
        folder = self.folders.setdefault(parent, DiskFolder(parent))
        found = job.within is not None and self.reading.format is None
        if found and recognise(name, source.read(0, HEAD_BYTES)) is None:
            self.unknown.append(path)
            return None
        whole = recording = ingest(folder, name, self.reading, self.settings)
        files = recording.envelope.files if recording.envelope else ()
        inputs = origins([source, *(file.content for file in files)])
        others = {os.path.abspath(origin.path) for origin in inputs} - {os.path.abspath(path)}
        self.with_a_header |= {each for each in others if not each.endswith(policy().HEADER_SUFFIX)}
        before = sum({origin.path: origin.status.st_size for origin in inputs}.values())
        if self.strip:
            from ecgcodec.encode.strip import strip

            with located(path):
                recording = strip(recording)
        elif self.samples_only:
            with located(path):
                recording = without_source(recording, self.settings)
        target = self._target(job, parent, name, whole)
        with located(path):
            write_file(
                target,
                recording,
                self.settings,
                overwrite=self.force,
                inputs=[origin.status for origin in inputs],
                progress=progress,
                mtime_ns=source.origin.status.st_mtime_ns,
            )
        if self.output == STANDARD:
            send(target)
            return None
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
        removed: list[str] = []
        if self.remove:
            removed, kept = remove_sources(
                folder, source, target, self.settings.threads, whole.envelope
            )
            self.removed.update(map(os.path.abspath, removed))
            for needed in kept:
                say(f"{needed}: kept, because another header needs it")
        return dict(
            zip(_FAILURE, (target, before, status.st_size, not lossy, removed), strict=True)
        )

    def _target(self, job: Job, parent: str, name: str, recording: Recording) -> str:
        target = self.output or ""
        if target == STANDARD:
            return os.path.join(self.batch.scratch(), stem_of(name) + SUFFIX)
        derived = self.into_folder or not target
        if derived:
            beside = "" if job.shown == STANDARD else parent
            folder = os.path.join(target, job.within or "") if target else beside
            with writing(folder):
                os.makedirs(folder or ".", exist_ok=True)
            target = os.path.join(folder, stem_of(name) + SUFFIX)
        if (identity := _identity(target)) is None:
            return target
        if identity in self.written:
            raise OutputError(f"{target}: now holds another source; encode {name} with -o")
        if identity in self.inputs:
            raise OutputError(f"{target}: is also an input; choose another output")
        if (derived or not self.force) and (held := other_recording(target, recording, parent)):
            raise OutputError(
                f"{target}: holds another recording, {held}, and may be its only copy; "
                f"encode {name} with -o and a file name of its own"
            )
        return target
