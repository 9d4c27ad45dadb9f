"""NumPy arrays in the zip file that `numpy.savez` writes (spec/formats/arrays.md)."""

import io
import struct
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from zlib_ng.zlib_ng import crc32

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob, Envelope, Folder, JoinedBlob, Recording, SourceFile
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec_builtin.formats.arrays import runs
from ecgcodec_builtin.formats.arrays.choice import choose
from ecgcodec_builtin.formats.arrays.facts import MOST_FACT_BYTES, MOST_VALUES, values_of
from ecgcodec_builtin.formats.arrays.npy import read_header
from ecgcodec_builtin.formats.arrays.signals import Contents, read_arrays
from ecgcodec_builtin.formats.options import ArrayOptions
from ecgcodec_builtin.formats.shared.blobs import RAW, BlobFile, Inflated

# The fixed part of a local file header ends with the sizes of the name and of the extra field.
_LOCAL_HEADER = struct.Struct("<4s22xHH")


class Npz(Format):
    def read(self, folder: Folder, name: str, options: ArrayOptions) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        members = list(_members(file, shown))
        is_plain = not any(isinstance(content, Inflated) for _, _, content in members)
        plain = file if is_plain else JoinedBlob(content for _, _, content in members)
        contents, spans, end = Contents(SourceFile(name, file), shown, plain), [], 0
        for member, offset, content in members:
            offset = offset if is_plain else end
            spans.append((member, offset, end := offset + content.size))
            if member.endswith(".npy"):
                _add_array(contents, member.removesuffix(".npy"), content, offset)
        chosen = choose(contents.arrays, contents.facts, options.array, shown)
        make_part = partial(runs.make_part, plain, members=spans)
        return read_arrays(contents, chosen, options, make_part, is_plain)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        pieces = runs.rebuild(recording, envelope)
        return _zipped_again(pieces, envelope) if recording.history else pieces


def _members(file: Blob, shown: str) -> Iterator[tuple[str, int, Blob]]:
    """Yield the name, offset and checked content of each member, in the order of the file."""
    try:
        with zipfile.ZipFile(BlobFile(file)) as archive:
            listed = sorted(archive.infolist(), key=lambda member: member.header_offset)
        end = 0
        for member in listed:
            at = member.header_offset
            magic, *sizes = _LOCAL_HEADER.unpack(file.read(at, at + _LOCAL_HEADER.size))
            if magic != b"PK\3\4" or at < end:
                raise ValueError(f"{member.filename!r} is out of place")
            if member.flag_bits & 1 or member.compress_type not in (0, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{member.filename!r} is encrypted, or is not deflated")
            start = at + _LOCAL_HEADER.size + sum(sizes)
            content = file.slice(start, end := start + member.compress_size)
            content = Inflated(content, RAW, shown) if member.compress_type else content
            check = 0
            for chunk in content.chunks():
                check = crc32(chunk, check)
            if check != member.CRC:
                raise ValueError(f"{member.filename!r} has a wrong checksum")
            yield member.filename, start, content
    except (zipfile.BadZipFile, struct.error, ValueError, OSError, NotImplementedError) as error:
        raise SourceError(f"{shown}: is a broken zip file ({error}); save it again") from None


def _add_array(contents: Contents, path: str, npy: Blob, offset: int) -> None:
    array = read_header(npy, path, offset, contents.shown)
    if array.holds_numbers:
        contents.arrays.append(array)
    size = array.size * array.dtype.itemsize
    if array.dtype.kind in "iufSU" and array.size <= MOST_VALUES and 0 < size <= MOST_FACT_BYTES:
        start = array.tiles[0].offset - offset
        contents.facts[path] = values_of(np.frombuffer(npy.read(start, start + size), array.dtype))


class _Sink(io.RawIOBase):
    """A file that cannot seek, whose bytes are taken as they come."""

    def __init__(self) -> None:
        self._written: list[bytes] = []

    def write(self, data: object) -> int:
        self._written.append(bytes(data))  # type: ignore[call-overload]
        return len(self._written[-1])

    def take(self) -> bytes:
        written, self._written = self._written, []
        return b"".join(written)


def _zipped_again(pieces: Iterable[bytes], envelope: Envelope) -> Iterator[bytes]:
    """Put the members in a new zip file, since changed samples need other checksums."""
    sink, rest, piece, position = _Sink(), filter(None, pieces), b"", 0
    with template.checked_envelope(), zipfile.ZipFile(sink, "w") as archive:
        for name, start, stop in template.split_layout(envelope)[0]["members"]:
            template.require(position <= start <= stop, "members out of order")
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                while position + len(piece) < stop:
                    member.write(piece[max(start - position, 0) :])
                    position += len(piece)
                    piece = next(rest, b"")
                    template.require(piece, "a member cut short")
                    yield sink.take()
                member.write(piece[max(start - position, 0) : stop - position])
    yield sink.take()
