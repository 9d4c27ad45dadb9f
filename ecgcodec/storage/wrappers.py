"""The members of zip, tar and gzip files, as blobs."""

import calendar
import io
import os
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ecgcodec.errors import SourceError
from ecgcodec.storage.blobs import Blob, BytesBlob
from ecgcodec.storage.inflated import GZIP, RAW, InflatedBlob

_SUFFIXES = (".zip", ".tar", ".tgz", ".gz")
_ZIP_LOCAL_HEADER = struct.Struct("<26xHH")
_UNIX, _ENCRYPTED = 3, 1


class Wrapped(NamedTuple):
    """A member. `mode` has its kind too, as in a status. A link's content is its target."""

    name: str
    mode: int
    mtime_ns: int | None
    size: int
    open: Callable[[], Blob]


def is_wrapper(name: str) -> bool:
    """It goes by the name, since .npz, .xlsx and their like are zip files too."""
    return name.lower().endswith(_SUFFIXES)


def members(blob: Blob, name: str, most_bytes: int) -> Iterator[Wrapped]:
    """Yield the members of a wrapper. A gzip stream may expand to `most_bytes`."""
    stem, suffix = os.path.splitext(name)
    try:
        if suffix.lower() == ".zip":
            yield from _of_zip(blob)
        elif suffix.lower() == ".tar":
            yield from _of_tar(blob)
        else:
            inner = InflatedBlob(blob, GZIP, most_bytes)
            if suffix.lower() == ".tgz" or stem.lower().endswith(".tar"):
                yield from _of_tar(inner)
            else:
                yield Wrapped(stem, stat.S_IFREG | 0o644, None, inner.size, lambda: inner)
    except (zipfile.BadZipFile, tarfile.TarError, ValueError, NotImplementedError) as error:
        raise SourceError(f"it is damaged, or no {suffix[1:]} file ({error})") from None


class _File(io.RawIOBase):
    def __init__(self, blob: Blob) -> None:
        self._blob, self._at = blob, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._blob.size)[whence]
        if self._at < 0:
            raise OSError("it is too short")
        return self._at

    def read(self, size: int = -1) -> bytes:
        data = self._blob.read(self._at, None if size < 0 else self._at + size)
        self._at += len(data)
        return data


def _of_zip(blob: Blob) -> Iterator[Wrapped]:
    with zipfile.ZipFile(_File(blob)) as wrapper:
        listed = wrapper.infolist()[::-1]
    del wrapper
    while listed:  # Each is dropped once it is used, since a download may have a million.
        info = listed.pop()
        if info.flag_bits & _ENCRYPTED or info.compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise SourceError(f"{info.filename} is encrypted, or compressed by other than Deflate")
        name, mode = info.filename, info.external_attr >> 16
        if info.create_system != _UNIX:
            name, mode = name.replace("\\", "/"), 0
        kind = (
            stat.S_IFDIR
            if name.endswith("/")
            else stat.S_IFLNK
            if stat.S_ISLNK(mode)
            else stat.S_IFREG
        )
        mode = stat.S_IMODE(mode) or (0o755 if kind == stat.S_IFDIR else 0o644)
        year, month, *rest = info.date_time
        seconds = (
            calendar.timegm((year, min(max(month, 1), 12), 1, *rest[1:])) + (rest[0] - 1) * 86400
        )
        place = info.header_offset, info.compress_size, info.compress_type, info.file_size, info.CRC
        yield Wrapped(
            name, kind | mode, seconds * 10**9, info.file_size, partial(_unzip, blob, *place)
        )


def _unzip(blob: Blob, offset: int, stored: int, method: int, size: int, crc: int) -> Blob:
    head = blob.read(offset, offset + _ZIP_LOCAL_HEADER.size).ljust(_ZIP_LOCAL_HEADER.size)
    start = offset + len(head) + sum(_ZIP_LOCAL_HEADER.unpack(head))
    content, found = blob.slice(start, start + stored), 0
    if method == zipfile.ZIP_DEFLATED:
        content = InflatedBlob(content, RAW, size)
        found = content.crc
    else:
        for chunk in content.chunks():
            found = zlib.crc32(chunk, found)
    if (content.size, found) != (size, crc):
        raise SourceError("it fails its checksum in the zip file")
    return content


def _of_tar(blob: Blob) -> Iterator[Wrapped]:
    files: dict[str, tuple[int, int]] = {}
    wrapper: Any
    with tarfile.open(fileobj=_File(blob), mode="r:", encoding="utf-8") as wrapper:  # type: ignore[call-overload,unused-ignore]
        while info := wrapper.next():
            wrapper.members.clear()
            if info.issparse() or (info.islnk() and info.linkname not in files):
                raise SourceError(f"{info.name} is a sparse file, or a hard link to nothing")
            start, size = files[info.linkname] if info.islnk() else (info.offset_data, info.size)
            content: Callable[[], Blob]
            kind, content = (
                stat.S_IFDIR if info.isdir() else stat.S_IFIFO,
                partial(blob.slice, start, start + size),
            )
            if info.isreg() or info.islnk():
                kind, files[info.name] = stat.S_IFREG, (start, size)
            elif info.issym():
                kind, content = stat.S_IFLNK, partial(BytesBlob, os.fsencode(info.linkname))
            yield Wrapped(
                info.name, kind | stat.S_IMODE(info.mode), int(info.mtime * 10**9), size, content
            )
        # tarfile takes a damaged header for the end, and would leave out all that follows.
        rest = blob.slice(wrapper.offset)
        if not rest.size or any(chunk.strip(b"\0") for chunk in rest.chunks()):
            raise SourceError(f"it is damaged or cut short at byte {wrapper.offset}")
