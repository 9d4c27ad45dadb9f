"""ecgcodec filter: write filtered copies of recordings."""

import os
from pathlib import Path
from typing import Any

import click

import ecgcodec
from ecgcodec.cli.batch import Batch, Job, folder_of
from ecgcodec.cli.messages import progress_bar, say
from ecgcodec.cli.options import force_flag, reading_flags
from ecgcodec.errors import OutputError, located
from ecgcodec.storage.opening import shown_as

_SUFFIXES = {".ecgz": "ecgz", ".hea": "wfdb", ".edf": "edf", ".csv": "csv", ".npy": "npy"}


@click.command()
@click.argument("sources", nargs=-1, required=True)
@click.option(
    "--filter",
    "filters",
    multiple=True,
    required=True,
    metavar="NAME[:KEY=VALUE]",
    help="A filter from `ecgcodec plugins`. Several run in the order given.",
)
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    help="A folder, or a file whose suffix gives the format. Default: NAME_filtered beside it.",
)
@click.option("--to", metavar="FORMAT", help="ecgz (lossless, the default), wfdb, edf, csv or npy.")
@reading_flags
@force_flag
def command(
    sources: tuple[str, ...],
    filters: tuple[str, ...],
    output: str | None,
    to: str | None,
    reading: dict[str, Any],
    force: bool,
) -> None:
    """Write filtered copies of recordings. Signals that are no ECG stay as they are."""
    from ecgcodec.analysis.filters.chain import Chain

    Chain.parse(filters)  # A mistyped filter is one error, not one a source.
    named = _named_file(output, to, len(sources))
    format_name = _SUFFIXES[named.suffix.lower()] if named else to or "ecgz"
    taken: set[Path] = set()

    def work(job: Job, _: object) -> None:
        source, folder = job.shown, Path(output or folder_of(job.path))
        target = named or folder / f"{Path(source).stem}_filtered.ecgz"
        if target.absolute() in taken:
            raise OutputError(
                f"{source}: an earlier source has the same name; filter it into another folder"
            )
        taken.add(target.absolute())
        written = _write_filtered(job, reading, filters, target, format_name, force)
        say(f"{source} -> {', '.join(map(str, written))}")

    with Batch() as batch:
        batch.jobs += [Job(shown_as(source), source) for source in sources]
        batch.run(work, [batch.jobs])


def _named_file(output: str | None, to: str | None, sources: int) -> Path | None:
    """Return the output if it names a file. Anything else is a folder."""
    if output is None or os.path.isdir(output) or output.endswith(("/", os.sep)):
        return None
    suffix = Path(output).suffix.lower()
    if not suffix:
        return None
    if suffix not in _SUFFIXES:
        raise click.UsageError(f"-o must be a folder, or end in one of: {', '.join(_SUFFIXES)}")
    if to not in (None, _SUFFIXES[suffix]):
        raise click.UsageError(f"-o {output} is not --to {to}; give one of the two")
    if sources > 1:
        raise click.UsageError("several sources need a folder as -o")
    return Path(output)


def _write_filtered(
    job: Job,
    reading: dict[str, Any],
    filters: tuple[str, ...],
    target: Path,
    to: str,
    force: bool,
) -> list[Path]:
    from ecgcodec.decode.restore import Destination, export_files
    from ecgcodec.encode.files import write_file
    from ecgcodec.encode.settings import Settings
    from ecgcodec.recording.recording import files_of
    from ecgcodec.storage.outputs import writing

    source = job.shown
    with ecgcodec.open(job.path, **reading) as reader:
        original = reader.read()
    inputs = files_of(original) + ([os.stat(source)] if os.path.isfile(source) else [])
    with located(source):
        filtered = ecgcodec.apply_filters(original, filters).replace(name=target.stem)
    if to != "ecgz":
        originals = original.envelope.files if original.envelope else ()
        destination = Destination(target.parent, force, inputs)
        return export_files(filtered, to, target.stem, destination, originals)
    with writing(str(target)):
        target.parent.mkdir(parents=True, exist_ok=True)
    with progress_bar(source) as progress:
        write_file(target, filtered, Settings(), overwrite=force, inputs=inputs, progress=progress)
    return [target]
