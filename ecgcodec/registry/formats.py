"""The file format contract: files to a recording, and back."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ecgcodec.errors import UsageError
from ecgcodec.recording import Envelope, Folder, Notes, Patient, Recording, SourceFile
from ecgcodec.registry.descriptions import StoredPlugin


class Format(ABC):
    """Reads one kind of source, and makes its files again."""

    @abstractmethod
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        """Return the signals, start time and envelope of the recording that `name` opens.

        Large files are read in windows. What is odd gets a warning, and what cannot be read a
        `SourceError`. Comments and annotations are left to `notes`.
        """

    @abstractmethod
    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        """Yield, in pieces, the bytes of a file that is not verbatim.

        Where `recording.history` is not empty the samples have changed, and this is asked for
        verbatim files too. The result is then a valid file with right checksums, and with a
        note of each step if there is room for one.
        """

    def after_change(self, envelope: Envelope) -> Envelope:
        """Return the envelope to store with changed samples, less what only exact ones need."""
        return envelope

    def notes(self, envelope: Envelope) -> Notes:
        """Return the comments and annotations in the envelope, so that none is stored twice."""
        return Notes()

    def patient(self, envelope: Envelope) -> Patient:
        """Return what the envelope says of the patient, without reading any samples.

        An archive's catalog takes it from here, and erases by its id.
        """
        return Patient()

    def shared(self, folder: Folder, envelope: Envelope) -> Iterable[str]:
        """Return the envelope's files that other recordings in the folder still need."""
        return ()

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        """Yield the name and pieces of each file that holds any recording under the stem `name`.

        Each file's pieces are consumed before the next file is asked for. What the format
        cannot hold is an error or a warning, never a silent change.
        """
        raise UsageError("this format cannot be written; choose another")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FormatPlugin(StoredPlugin[Format]):
    """A file format.

    recognise: given a file's name and its first 4,096 bytes, how sure it is that this is its
        file, from 0 (no) to 100 (a magic number). The surest format reads the file.
    exports: it implements `export`.
    single_file: a recording is one file, so one that cannot be read can be kept as bytes.
    sample_files: valid files, which the conformance kit reads, rebuilds and damages.
    """

    kind: ClassVar[str] = "format"

    recognise: Callable[[str, bytes], int]
    exports: bool = False
    single_file: bool = True
    sample_files: Sequence[str | os.PathLike[str]] = ()
