"""`read` and `open`: a recording, or a window of it, from a file of any known format."""

import os
import time
from collections.abc import Iterator, Mapping
from typing import IO, Any, Self

from ecgcodec.container.framing import resembles_container
from ecgcodec.container.reader import Container
from ecgcodec.errors import IncompleteError, InputError, located
from ecgcodec.pipeline import sources
from ecgcodec.pipeline.following import GrowingFile
from ecgcodec.pipeline.limb_leads import select_leads
from ecgcodec.pipeline.sources import ReadOptions
from ecgcodec.pipeline.stored import StoredFile
from ecgcodec.recording import Blob, BytesBlob, Folder, Recording, Signal
from ecgcodec.recording.disk import FileBlob, blob_of_stream
from ecgcodec.recording.folders import BlobFolder, DiskFolder
from ecgcodec.recording.windows import Leads, Seconds

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]

SUFFIX = ".ecgz"
# Up to these sizes a whole read keeps nothing on disk. Past them, it reads when it is asked.
_LOADED_SAMPLES = 1 << 25
_LOADED_FILE_BYTES = 1 << 25
_SMALL_FILE_BYTES = 1 << 16


def open_blob(source: Source, keep_bytes: int = _SMALL_FILE_BYTES) -> tuple[Blob, str]:
    """Return the bytes of a path, buffer or file object, and what to call it in messages."""
    if isinstance(source, bytes | bytearray | memoryview):
        return BytesBlob(bytes(source)), "the data"
    if isinstance(source, str | os.PathLike):
        return FileBlob(source, keep_bytes), os.fspath(source)
    if not hasattr(source, "read"):
        raise InputError(f"expected a path, bytes or a binary file, not {type(source).__name__}")
    blob, name = blob_of_stream(source), getattr(source, "name", None)
    kept = BytesBlob(blob.read()) if blob.size <= keep_bytes else blob
    return kept, name if isinstance(name, str) else "the file object"


def is_container(blob: Blob, name: str) -> bool:
    return name.lower().endswith(SUFFIX) or resembles_container(blob.read(0, 16))


def open_stored(
    source: Source, *, threads: int | None = None, decompressor: str | None = None
) -> StoredFile:
    """Open what must be an .ecgz."""
    return StoredFile(Container(*open_blob(source)), threads=threads, decompressor=decompressor)


def with_header_suffix(path: str | os.PathLike[str]) -> str:
    """WFDB's tools name a record without its suffix, and so may our users."""
    path = os.fspath(path)
    return f"{path}.hea" if not os.path.isfile(path) and os.path.isfile(f"{path}.hea") else path


def open_any(
    source: Source,
    reading: ReadOptions,
    *,
    threads: int | None = None,
    decompressor: str | None = None,
    keep_bytes: int = _SMALL_FILE_BYTES,
) -> StoredFile | Recording:
    """Open an .ecgz, or else read a source's headers."""
    on_disk = isinstance(source, str | os.PathLike)
    if isinstance(source, str | os.PathLike):
        source = with_header_suffix(source)
    blob, shown = open_blob(source, keep_bytes)
    named = on_disk or hasattr(source, "name") or reading != ReadOptions()
    name = os.path.basename(shown)
    if is_container(blob, shown) or not (named or _has_magic(blob)):
        return StoredFile(Container(blob, shown), threads=threads, decompressor=decompressor)
    folder: Folder = DiskFolder(os.path.dirname(shown)) if on_disk else BlobFolder({name: blob}, "")
    return sources.read_source(folder, name, sources.format_of(folder, name, reading), reading)


def _has_magic(blob: Blob) -> bool:
    return sources.recognise("", blob.read(0, sources.HEAD_BYTES)) is not None


class Reader:
    """An open recording, from `ecgcodec.open`. It is safe to share, to fork and to pickle."""

    def __init__(self, opened: StoredFile | Recording, name: str) -> None:
        self._opened, self._name = opened, name
        self._closed = False

    @property
    def recording(self) -> Recording:
        """The whole recording, whose samples stay in the file until they are used."""
        opened = self._require_open()
        return opened.recording if isinstance(opened, StoredFile) else opened

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self._bare().signals

    @property
    def fs(self) -> float:
        return self._bare().fs

    @property
    def duration(self) -> float:
        return self._bare().duration

    @property
    def finished(self) -> bool:
        """False while a live recording that is followed has no end yet."""
        return True

    def updates(
        self, sampfrom: int = 0, *, poll_seconds: float = 0.2, timeout: float | None = None
    ) -> Iterator[Recording]:
        """Yield consecutive windows from a frame on, as they appear, until the file is finished.

        After `timeout` seconds without a new frame, raise `IncompleteError`.
        """
        waiting_since = time.monotonic()
        while True:
            finished, signal = self.finished, self.signals[0]
            if signal.length > sampfrom:
                yield self.read(sampfrom=sampfrom, sampto=signal.length)
                sampfrom, waiting_since = signal.length, time.monotonic()
            elif finished:
                return
            elif timeout is not None and time.monotonic() - waiting_since >= timeout:
                raise IncompleteError(
                    f"{self._name}: has not grown for {timeout:g} s; check that its writer runs"
                )
            else:
                time.sleep(poll_seconds)

    def read(
        self,
        start: Seconds | None = None,
        stop: Seconds | None = None,
        *,
        leads: Leads | None = None,
        sampfrom: int | None = None,
        sampto: int | None = None,
    ) -> Recording:
        """Return a window in seconds or in frames, of the leads named. By default, everything.

        Reading everything checks every byte of an .ecgz. A window reads only its own blocks.
        """
        whole = start is None and stop is None and sampfrom is None and sampto is None
        with located(self._name):
            if whole and isinstance(self._require_open(), StoredFile):
                assert isinstance(self._opened, StoredFile)
                self._opened.container.check()
            recording = self.recording if whole and leads is None else self._bare()
            if leads is not None:
                recording = select_leads(recording, leads)
            if not whole:
                recording = recording.window(start, stop, sampfrom=sampfrom, sampto=sampto)
            fits = sum(signal.stored for signal in recording.signals) <= _LOADED_SAMPLES
            return recording.load() if fits else recording

    def close(self) -> None:
        """End reading. A file object that was passed in stays open."""
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> StoredFile | Recording:
        if self._closed:
            raise InputError(f"{self._name}: is closed; open it again")
        return self._opened

    def _bare(self) -> Recording:
        opened = self._require_open()
        return opened.bare if isinstance(opened, StoredFile) else opened


class _Follower(Reader):
    """Looks at the file anew whenever it is asked anything."""

    def __init__(self, growing: GrowingFile) -> None:
        self._growing = growing
        super().__init__(growing.latest(), growing.name)

    @property
    def finished(self) -> bool:
        self._require_open()
        return self._growing.finished

    def _require_open(self) -> StoredFile | Recording:
        super()._require_open()
        self._opened = self._growing.latest()
        return self._opened


def _reader(opened: StoredFile | Recording, source: Source) -> Reader:
    if isinstance(opened, StoredFile):
        return Reader(opened, opened.name)
    return Reader(opened, os.fspath(source) if isinstance(source, str | os.PathLike) else "")


def open(
    source: Source,
    *,
    follow: bool = False,
    threads: int | None = None,
    decompressor: str | None = None,
    fs: float | None = None,
    format: str | None = None,
    format_options: Mapping[str, Any] | None = None,
) -> Reader:
    """Open a path, bytes or a binary file object, to read windows of it.

    With `follow`, it is an .ecgz that a `Writer` may still be writing, or never closed. Each read
    then sees all that has been flushed.
    """
    if follow:
        return _Follower(GrowingFile(source, *open_blob(source, 0), threads, decompressor))
    reading = ReadOptions(format, fs, format_options)
    return _reader(open_any(source, reading, threads=threads, decompressor=decompressor), source)


def read(
    source: Source,
    *,
    start: Seconds | None = None,
    stop: Seconds | None = None,
    leads: Leads | None = None,
    sampfrom: int | None = None,
    sampto: int | None = None,
    follow: bool = False,
    threads: int | None = None,
    decompressor: str | None = None,
    fs: float | None = None,
    format: str | None = None,
    format_options: Mapping[str, Any] | None = None,
) -> Recording:
    """Read a recording of any known format, .ecgz included, or a window or some leads of it.

    `fs`, `format` and `format_options` settle what a source leaves open. More than about
    30 million samples stay in the file until they are used, so keep the file until then.
    With `follow`, a live recording that has no end yet gives what it holds so far.
    """
    if follow:
        reader = open(source, follow=True, threads=threads, decompressor=decompressor)
        return reader.read(start, stop, leads=leads, sampfrom=sampfrom, sampto=sampto)
    whole = start is None and stop is None and sampfrom is None and sampto is None
    opened = open_any(
        source,
        ReadOptions(format, fs, format_options),
        threads=threads,
        decompressor=decompressor,
        keep_bytes=_LOADED_FILE_BYTES if whole else _SMALL_FILE_BYTES,
    )
    return _reader(opened, source).read(start, stop, leads=leads, sampfrom=sampfrom, sampto=sampto)
