"""`restore` and `export`: write the files of a recording into a folder."""

from pathlib import Path

from ecgcodec.api.reading import open_file
from ecgcodec.decode.restore import Destination, export_files, restore_files
from ecgcodec.recording import Recording
from ecgcodec.recording.history import warn_of_history
from ecgcodec.recording.recording import files_of
from ecgcodec.storage.opening import Source
from ecgcodec.storage.outputs import StrPath


def restore(
    source: Source, folder: StrPath, *, overwrite: bool = False, threads: int | None = None
) -> list[Path]:
    """Write the source files of an .ecgz into a folder, and return their paths.

    Those of a lossy file come with a warning.
    """
    stored = open_file(source, threads=threads)
    paths = restore_files(stored, Destination(folder, overwrite, stored.statuses))
    warn_of_history(stored.name, stored.history)
    return paths


def export(
    recording: Recording,
    folder: StrPath,
    to: str,
    *,
    name: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a recording into a folder as "wfdb", "edf", "csv", "npy" or "mat". Return the paths."""
    files = recording.envelope.files if recording.envelope else ()
    sources = files_of(recording)
    stem = name or recording.name or "recording"
    return export_files(recording, to, stem, Destination(folder, overwrite, sources), files)
