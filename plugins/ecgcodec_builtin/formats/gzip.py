"""Gzipped files of any other format (spec/formats/gzip.md)."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from zlib_ng import zlib_ng

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    Blob,
    Envelope,
    Folder,
    Notes,
    Patient,
    PluginId,
    Recording,
    SourceFile,
)
from ecgcodec.registry import Format, FormatPlugin, resolve
from ecgcodec.toolkit.templates import template
from ecgcodec_builtin.formats import recognise
from ecgcodec_builtin.formats.options import GzipOptions
from ecgcodec_builtin.formats.shared.blobs import GZIP, Inflated, LazyBlob

_SUFFIX = ".gz"
_HEAD_BYTES = 4096


class _Unzipped(Folder):
    """A folder in which NAME.gz shows as NAME. `first` is gzipped, whatever its name."""

    def __init__(self, folder: Folder, first: str) -> None:
        super().__init__()
        self._folder, self._first = folder, first
        self.opened: dict[str, tuple[SourceFile, Blob]] = {}

    def outer(self, name: str) -> str:
        if name == recognise.without_gz(self._first):
            return self._first
        is_zipped = not self._folder.exists(name) and self._folder.exists(name + _SUFFIX)
        return name + _SUFFIX * is_zipped

    def is_zipped(self, name: str) -> bool:
        return self.outer(name) != name or name == self._first

    def describe(self, name: str) -> str:
        return self._folder.describe(self.outer(name))

    def exists(self, name: str) -> bool:
        return self._folder.exists(self.outer(name))

    def _open(self, name: str) -> Blob:
        if name not in self.opened:
            blob = self._folder.open(self.outer(name))
            plain = Inflated(blob, GZIP, self.describe(name)) if self.is_zipped(name) else blob
            self.opened[name] = SourceFile(self.outer(name), blob), plain
        return self.opened[name][1]

    def _list(self) -> list[str]:
        return list({name.removesuffix(_SUFFIX) for name in self._folder.names()})


class Gzip(Format):
    def read(self, folder: Folder, name: str, options: GzipOptions) -> Recording:
        unzipped, first = _Unzipped(folder, name), recognise.without_gz(name)
        _, plugin = recognise.unzipped(first, unzipped.open(first).read(0, _HEAD_BYTES))
        if plugin is None:
            raise SourceError(f"{folder.describe(name)}: holds no known format; check the file")
        known = {field.name for field in dataclasses.fields(plugin.options)}
        given = {key: value for key, value in vars(options).items() if value is not None}
        own = plugin.parse_options({key: given[key] for key in known & given.keys()})
        recording = plugin.worker.read(unzipped, first, own)
        if options.fs and "fs" not in known and options.fs not in (s.fs for s in recording.signals):
            warn(f"{folder.describe(name)}: states its own rate, which is taken in place of --fs")
        inner = recording.envelope or Envelope((SourceFile(first, unzipped.open(first)),))
        inner = replace(inner, format=inner.format or plugin.reference)
        files = tuple(unzipped.opened[file.name][0] for file in inner.files)
        zipped = [unzipped.is_zipped(file.name) for file in inner.files]
        verbatim = (file.content for file in inner.files if file.verbatim and file.content)
        parts = LazyBlob(partial(_listing, inner, zipped)), *verbatim, *inner.parts
        return recording.replace(envelope=Envelope(files, parts, False, rounded=inner.rounded))

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        worker, inner, zipped = _inner(envelope)
        number = [each.name for each in envelope.files].index(file.name)
        pieces = worker.rebuild(recording.replace(envelope=inner), inner, inner.files[number])
        return _deflated(pieces) if zipped[number] else pieces

    def after_change(self, envelope: Envelope) -> Envelope:
        worker, inner, _ = _inner(envelope)
        own = envelope.parts[: len(envelope.parts) - len(inner.parts)]
        return replace(envelope, parts=own + worker.after_change(inner).parts)

    def notes(self, envelope: Envelope) -> Notes:
        worker, inner, _ = _inner(envelope)
        return worker.notes(inner)

    def patient(self, envelope: Envelope) -> Patient:
        worker, inner, _ = _inner(envelope)
        return worker.patient(inner)

    def shared(self, folder: Folder, envelope: Envelope) -> Iterable[str]:
        if len(envelope.files) == 1:
            return ()
        # What is stored whole has no parts, so the files are read again.
        unzipped = _Unzipped(folder, envelope.files[0].name)
        again = self.read(folder, envelope.files[0].name, GzipOptions()).envelope
        worker, inner, _ = _inner(again or envelope)
        return map(unzipped.outer, worker.shared(unzipped, inner))


def _listing(inner: Envelope, zipped: list[bool]) -> Blob:
    assert inner.format is not None
    files = [
        {"name": f.name, "size": f.content and f.content.size, "verbatim": f.verbatim, "gzip": z}
        for f, z in zip(inner.files, zipped, strict=True)
    ]
    return template.with_layout({"format": dataclasses.astuple(inner.format), "files": files})


def _inner(envelope: Envelope) -> tuple[Format, Envelope, list[bool]]:
    """Return the inner format, its envelope, and which of its files are gzipped."""
    with template.checked_envelope():
        layout, _ = template.split_layout(envelope)
        reference, parts = PluginId(*layout["format"]), list(envelope.parts[1:])
        files = tuple(
            SourceFile(f["name"], parts.pop(0) if f["verbatim"] else None, f["verbatim"], f["size"])
            for f in layout["files"]
        )
        template.require(len(files) == len(envelope.files), "a wrong number of files")
        worker = resolve(FormatPlugin, reference).worker
        template.require(not isinstance(worker, Gzip), "gzip within gzip")
        inner = Envelope(files, tuple(parts), format=reference)
        return worker, inner, [bool(f["gzip"]) for f in layout["files"]]


def _deflated(pieces: Iterable[bytes]) -> Iterator[bytes]:
    deflater = zlib_ng.compressobj(wbits=GZIP)
    yield from map(deflater.compress, pieces)
    yield deflater.flush()
