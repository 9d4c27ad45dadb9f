"""MATLAB's MAT-files (spec/formats/arrays.md)."""

import struct
from collections.abc import Iterable
from functools import partial

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.recording import Envelope, Folder, Recording, SourceFile
from ecgcodec.registry import Format
from ecgcodec_builtin.formats.arrays import mat_elements, runs
from ecgcodec_builtin.formats.arrays.choice import choose
from ecgcodec_builtin.formats.arrays.hdf5 import read_hdf5
from ecgcodec_builtin.formats.arrays.mat_export import export
from ecgcodec_builtin.formats.arrays.signals import Contents, read_arrays
from ecgcodec_builtin.formats.options import ArrayOptions


class Mat(Format):
    def read(self, folder: Folder, name: str, options: ArrayOptions) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        contents = Contents(SourceFile(name, file), shown, file)
        if file.read(512, 520) == b"\x89HDF\r\n\x1a\n":
            return read_hdf5(contents, options)
        try:
            if b"\0" in file.read(0, 4):
                mat_elements.read_level_4(contents)
            else:
                mat_elements.Level5(contents).read()
        except (ValueError, struct.error) as error:
            raise SourceError(f"{shown}: is a broken MAT-file ({error}); save it again") from None
        chosen = choose(contents.arrays, contents.facts, options.array, shown)
        make_part = partial(runs.make_part, contents.plain)
        try:
            return read_arrays(contents, chosen, options, make_part, contents.plain is file)
        except UsageError:
            if options.fs or not folder.exists(header := f"{name.rpartition('.')[0]}.hea"):
                raise
            raise UsageError(f"{shown}: is part of a record; name its header, {header}") from None

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        return runs.rebuild(recording, envelope)

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        return export(recording, name)
