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
from ecgcodec.cli.messages import for_each, progress_bar, say
from ecgcodec.container.header import Extra
from ecgcodec.decode.restore import Destination, export_files, exporter, restore_files
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import OutputError, located
from ecgcodec.recording.history import warn_of_history
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.registry.discovery import policy
from ecgcodec.sources.formats import stem_of


@click.command("decode")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option("-o", "--output", type=click.Path(), help="The folder. Default: that of FILE.")
@click.option("--to", metavar="wfdb|edf|csv|npy", help="Export in this format.")
@click.option("--start", type=options.TIME, help="Export from this time: 90, 1.5m or 0:01:30.")
@click.option("--stop", type=options.TIME, help="Export up to this time.")
@click.option("--leads", metavar="A,B", callback=options.split_names, help="Export these leads.")
@click.option("--decompressor", metavar="NAME", help="Rebuild stored points in another way.")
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
    force: bool,
    threads: int | None,
) -> None:
    """Restore the original files under their own names or, with --to or a window, export."""
    whole = start is None and stop is None and leads is None
    if output == "-":
        raise click.BadParameter("decode writes files into a folder", param_hint="-o")
    if to is not None:
        exporter(to)
    written: set[str] = set()

    def decode(path: str) -> None:
        stored = open_file(path, threads=threads, decompressor=decompressor)
        # A record of an archive, or a URL, goes into the current folder.
        beside = os.path.dirname(path) if os.path.isfile(path) else ""
        folder = beside if output is None else output
        destination = Destination(folder, force, stored.statuses, written)
        with located(path), progress_bar(os.path.basename(path)) as progress:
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
        say(f"{path} -> {', '.join(map(str, paths))}")

    if output is not None and os.path.exists(output) and not os.path.isdir(output):
        raise OutputError(f"{output}: is a file; -o takes a folder")
    for_each(files, decode)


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
