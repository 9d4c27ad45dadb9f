"""`ecgcodec decode`."""

import io
import os
from fractions import Fraction
from pathlib import Path

import click
import numpy as np

from ecgcodec.api.reading import open_file
from ecgcodec.arrays.stored import stored_array
from ecgcodec.cli import options
from ecgcodec.cli.batch import STANDARD, Batch, Job, Report, is_named_ecgz, send
from ecgcodec.container.header import Extra
from ecgcodec.decode.restore import Destination, export_files, exporter, restore_files
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import InputError, OutputError, UsageError, located
from ecgcodec.progress import Progress
from ecgcodec.recording.history import warn_of_history
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.registry.discovery import policy
from ecgcodec.sources.formats import stem_of
from ecgcodec.storage.blobs import origins, sha256_of
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.names import Namesakes
from ecgcodec.storage.outputs import writing
from ecgcodec.storage.page_cache import drop_from_cache


@click.command("decode")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option(
    "-o", "--output", type=click.Path(), help="A folder, or - for stdout. Default: FILE's."
)
@click.option("--to", metavar="wfdb|edf|csv|npy|mat", help="Export in this format.")
@click.option("--start", type=options.TIME, help="Export from this time: 90, 1.5m or 0:01:30.")
@click.option("--stop", type=options.TIME, help="Export up to this time.")
@click.option("--leads", metavar="A,B", callback=options.split_names, help="Export these leads.")
@click.option("--decompressor", metavar="NAME", help="Rebuild stored points in another way.")
@click.option("--rm", "remove", is_flag=True, help="Remove each FILE once its source is back.")
@options.recursive_flag
@options.quiet_flag
@options.force_flag
@options.threads_flag
def command(
    files: tuple[str, ...],
    output: str | None,
    to: str | None,
    start: Fraction | None,
    stop: Fraction | None,
    leads: list[str] | None,
    decompressor: str | None,
    remove: bool,
    recursive: bool,
    quiet: bool,
    force: bool,
    threads: int | None,
) -> None:
    """Restore the original files under their own names or, with --to or a window, export.

    FILE may be - for standard input.
    """
    whole = start is None and stop is None and leads is None
    if output == STANDARD and (len(files) > 1 or recursive or remove):
        raise UsageError("-o - takes one file, and no -r or --rm")
    if remove and (to or not whole or STANDARD in files):
        raise UsageError("--rm goes only with restoring the whole source of a file on disk")
    if to is not None:
        exporter(to)
    written = Namesakes()

    def decode(job: Job, progress: Progress) -> Report:
        stored = open_file(job.path, threads=threads, decompressor=decompressor)
        path = stored.name  # A record's has its suffix, and a URL's has no password or query.
        # Standard input, a record of an archive, or a URL goes into the current folder.
        on_disk = job.shown != STANDARD and os.path.isfile(path)
        folder = os.path.dirname(path) * on_disk if output is None else output
        folder = os.path.join(folder, job.within) if output and job.within else folder
        folder = batch.scratch() if output == STANDARD else folder
        if remove and (not on_disk or stored.envelope is None or stored.history):
            raise InputError(f"{path}: holds more than it would restore, so it cannot go with --rm")
        mtime_ns = os.stat(path).st_mtime_ns if on_disk else None
        destination = Destination(folder, force, stored.statuses, written, mtime_ns=mtime_ns)
        with located(path):
            stored.source.progress = progress
            if whole:
                stored.container.check()
            if whole and to is None and stored.envelope is not None:
                paths = restore_files(stored, destination)
            elif whole and to is None and Extra.ARRAY in stored.container.header.extras:
                paths = _save_array(stored, destination)
            else:
                recording = stored.bare.select(leads) if leads else stored.bare
                if start is not None or stop is not None:
                    recording = recording.window(start, stop)
                originals = stored.envelope.files if stored.envelope else ()
                target = to or _own_format(stored)
                paths = export_files(recording, target, stem_of(path), destination, originals)
        warn_of_history(stored.name, stored.history)
        if output != STANDARD:
            batch.say(f"{path} -> {', '.join(map(str, paths))}")
        elif len(paths) == 1:
            send(paths[0])
        else:
            raise OutputError(
                f"{path}: gives {len(paths)} files, and stdout takes one; "
                "name a folder after -o, or export with --to edf or --to csv"
            )
        if remove:
            _remove(stored, path, paths)
        return {}

    if output and output != STANDARD and os.path.exists(output) and not os.path.isdir(output):
        raise OutputError(f"{output}: is a file; -o takes a folder")
    with Batch("decoding", threads, quiet) as batch:
        batch.add(files, is_named_ecgz if recursive else None)
        batch.run(decode, ([job] for job in batch.jobs))
        batch.sum_up(f"{sum(report['ok'] for report in batch.reports):,} decoded")


def _remove(stored: StoredFile, path: str, restored: list[Path]) -> None:
    """Remove an .ecgz once each of its files has been read back."""
    for copy, file in zip(restored, stored.envelope.files if stored.envelope else (), strict=True):
        drop_from_cache(str(copy))
        if os.path.samefile(copy, path) or sha256_of(FileBlob(copy)) != file.sha256:
            raise OutputError(f"{copy}: does not read back as it was written; nothing is removed")
    for origin in origins([stored.container.blob]):
        origin.check_unchanged()
    with writing(path):
        os.unlink(path)


def _own_format(stored: StoredFile) -> str:
    if stored.envelope is not None and stored.envelope.format is not None:
        plugin = resolve(FormatPlugin, stored.envelope.format)
        if plugin.exports:
            return str(plugin.id)
    return str(policy().EXPORT)


def _save_array(stored: StoredFile, destination: Destination) -> list[Path]:
    saved = io.BytesIO()
    np.save(saved, stored_array(stored), allow_pickle=False)
    return destination.write([(f"{stem_of(stored.name)}.npy", [saved.getvalue()])])
