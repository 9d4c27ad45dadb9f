"""NumPy arrays in .npy files (spec/formats/npy.md)."""

import io
import tokenize
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from numpy.lib import format as npy_format

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, Envelope, Folder, Recording, Signal, SourceFile
from ecgcodec.registry import Format
from ecgcodec_builtin.formats.arrays import runs
from ecgcodec_builtin.formats.arrays.layout import Array, find_axes
from ecgcodec_builtin.formats.arrays.signals import Contents, read_arrays
from ecgcodec_builtin.formats.options import NpyOptions
from ecgcodec_builtin.formats.shared import gaps, tables


class Npy(Format):
    def read(self, folder: Folder, name: str, options: NpyOptions) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        array = read_header(file, "", 0, shown)
        if not find_axes(array, options, shown).as_records(array.dtype.str):
            raise SourceError(
                f"{shown}: the records of {array} are interleaved; save it in C order, with the "
                "records first"
            )
        contents = Contents(SourceFile(name, file), shown, file)
        return read_arrays(contents, [array], options, partial(runs.make_part, file), True)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        return runs.rebuild(recording, envelope)

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        tables.warn_of_losses(recording, ".npy", "lead names, units and sampling rate")
        files = tables.split(recording, name)
        for _, signals in files:
            gaps.refuse_padding(signals, len(signals) * max(s.length for s in signals), ".npy")
        for stem, signals in files:
            yield f"{stem}.npy", _physical_array(signals, tables.array_shape(recording, signals))


def read_header(npy: Blob, path: str, offset: int, shown: str) -> Array:
    """Describe the array of an .npy, which lies at `offset` in its file."""
    stream = io.BytesIO(npy.read(0, 1 << 16))
    try:
        major, _ = npy_format.read_magic(stream)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        shape, fortran, dtype = read(stream)
        if min(shape, default=0) < 0:
            raise ValueError(f"the shape {shape}")
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError) as error:
        raise SourceError(f"{shown}: has a broken header ({error}); save it again") from None
    except tokenize.TokenError:
        raise SourceError(f"{shown}: has a broken header; save it again") from None
    array = Array.whole(path, shape, dtype, fortran, offset + stream.tell())
    if not dtype.hasobject and stream.tell() + array.size * dtype.itemsize > npy.size:
        raise SourceError(f"{shown}: ends inside its array; copy it again")
    return array


def _physical_array(signals: Sequence[Signal], shape: tuple[int, ...]) -> Iterator[bytes]:
    header = io.BytesIO()
    described = {"descr": "<f8", "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(header, described)
    yield header.getvalue()
    for _, values in tables.physical_pieces(signals, [range(max(s.length for s in signals))]):
        yield values.astype("<f8", copy=False).tobytes()
