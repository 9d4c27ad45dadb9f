"""Encode to a file that appears whole and verified, or not at all."""

import os
from collections.abc import Sequence

from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.settings import Settings
from ecgcodec.progress import Progress, no_progress
from ecgcodec.recording import Recording
from ecgcodec.recording.recording import files_of
from ecgcodec.storage.outputs import NewFile, StrPath, refuse_existing, writing


def write_file(
    path: StrPath,
    recording: Recording,
    settings: Settings,
    *,
    overwrite: bool,
    inputs: Sequence[os.stat_result] = (),
    progress: Progress = no_progress,
    mtime_ns: int | None = None,
) -> None:
    """Encode to a path. It is none of the recording's files or `inputs`, nor more readable."""
    sources = [*inputs, *files_of(recording)]
    with writing(os.fspath(path)):
        refuse_existing(os.fspath(path), overwrite, sources)
    with NewFile(path, sources) as output:
        Encoder(recording, settings, progress=progress).write(output.write, output.read_back)
        output.commit(overwrite=overwrite, mtime_ns=mtime_ns)
