"""`Writer`: packets from a device into an .ecgz that survives a kill (docs/live.md)."""

import datetime as dt
import os
import threading
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import wraps
from typing import Any, Self, TypeVar, cast

from numpy.typing import ArrayLike, DTypeLike

from ecgcodec.container import limits
from ecgcodec.container.growing import GrowingContainer
from ecgcodec.container.header import Flag
from ecgcodec.container.live_writer import LiveWriter
from ecgcodec.decode.time_stamps import DeviceTime, storable
from ecgcodec.errors import InputError, OutputError, UsageError, located, warn
from ecgcodec.live.headers import new_header, resumed_header
from ecgcodec.live.log import PIECE_SAMPLES, Log
from ecgcodec.live.packets import Backlog, as_samples, gap_frames
from ecgcodec.recording import Blob
from ecgcodec.registry import Codec, CodecPlugin, find
from ecgcodec.registry.codecs import implements
from ecgcodec.registry.discovery import policy
from ecgcodec.storage.locks import LockedFile
from ecgcodec.storage.outputs import StrPath

_Method = TypeVar("_Method", bound=Callable[..., None])


def _serialised(method: _Method) -> _Method:
    """Threads wait for each other. A signal handler cannot wait, so it may only `close`."""

    @wraps(method)
    def guarded(self: "Writer", *arguments: Any, **keywords: Any) -> None:
        if os.getpid() != self._process:
            raise InputError(f"{self.path}: belongs to the process that opened it; append there")
        with self._lock, located(self.path):
            if self._busy:
                raise InputError(
                    "was called in the middle of another call, as by a signal handler; "
                    "only close may be, so use a thread"
                )
            try:
                self._busy = True
                if not self._closed:
                    method(self, *arguments, **keywords)
            except ValueError:
                if not self._closed:
                    raise
            finally:
                self._busy = False
            if self._closed:
                raise InputError("is closed; start another file")

    return cast(_Method, guarded)


class Writer:
    """Records packets as they come. What has been flushed survives a kill or a power cut.

    `leads` gives names or a count. `unit`, `gain`, `baseline`, `invalid` and `bits` are as for
    `compress`, and `dtype` is the type whose range the samples keep to. It is lossless unless
    `max_error` is given, in counts or as text such as "10uV". With `resume`, it continues a file
    that was never closed, whose keywords need no repeating, or else starts one.
    """

    _closed, _busy = True, False

    def __init__(
        self,
        path: StrPath,
        fs: float | Fraction | None = None,
        *,
        leads: int | str | Sequence[str] | None = None,
        unit: str | Sequence[str] | None = None,
        gain: float | Sequence[float] | None = None,
        baseline: float | Sequence[float] | None = None,
        invalid: int | None = None,
        bits: int | None = None,
        dtype: DTypeLike | None = None,
        start_time: dt.datetime | dt.time | None = None,
        max_error: float | str | None = None,
        codec: str = "live",
        resume: bool = False,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a Writer needs a path, not {type(path).__name__}")
        keywords: dict[str, object] = {
            "fs": fs,
            "leads": leads,
            "unit": unit,
            "gain": gain,
            "baseline": baseline,
            "invalid": invalid,
            "bits": bits,
            "dtype": dtype,
            "start_time": start_time,
            "max_error": max_error,
        }
        given = {name: value for name, value in keywords.items() if value is not None}
        self.path = os.fspath(path)
        self._lock, self._process = threading.RLock(), os.getpid()
        self._plugin = find(CodecPlugin, policy().LIVE if codec == "live" else codec)
        if not implements(self._plugin, Codec.pieces):
            raise UsageError(f"{self._plugin} cannot encode packet by packet; leave codec out")
        with located(self.path):
            if not os.path.isfile(self.path):
                new_header(given, codec)  # Bad keywords must leave no file behind.
            self._file = LockedFile(self.path)
            try:
                self._open(given, resume)
            except BaseException:
                self._file.close()
                raise
        self._closed = False

    @property
    def position(self) -> int:
        """The frame at which the next packet starts, gaps counted."""
        return self._backlog.position

    @_serialised
    def append(self, packet: ArrayLike, *, time: DeviceTime | None = None) -> None:
        """Add integers of shape (frames, leads), or (frames,) for one lead. They are copied.

        `time` is the device's own stamp for the packet. It is kept exactly, whatever it is, and
        moves no sample. Packets reach the file at `flush`, or unsynced when many have gathered.
        """
        stamp = None if time is None else storable(time)
        self._backlog.add(as_samples(packet, self._header), stamp)
        if self._backlog.weight >= PIECE_SAMPLES:
            self._drain()

    @_serialised
    def mark_gap(self, frames: int | None = None, *, seconds: float | None = None) -> None:
        """Say that samples are missing here: so many frames, or the nearest to so many seconds."""
        count = gap_frames(frames, seconds, self._header.leads[0].rate)
        limits.check(self.position + count, limits.POSITION // 2, "frames")
        segments = (self._gaps + 2) * len(self._header.leads)
        limits.check(segments, limits.SEGMENTS, "segments between gaps")
        self._gaps += count > 0
        self._backlog.skip(count)

    @_serialised
    def flush(self, *, sync: bool = True) -> None:
        """Write what was appended. Without `sync` it survives a kill, but maybe not a power cut.

        If it fails, as on a full disk, nothing is lost or doubled: call it again.
        """
        self._drain()
        if sync:
            self._file.sync()

    def close(self) -> None:
        """Flush and finish the file. If that fails, the file is left as `resume` can take it."""
        if os.getpid() != self._process:
            return
        with self._lock:
            if self._closed:
                return
            try:
                self._closed = True
                with located(self.path):
                    self._drain().finish()
                    self._file.sync()
            finally:
                self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        """Like a file object, one that is dropped keeps what it was given. It stays unfinished."""
        if not self._closed and os.getpid() == self._process and self._backlog.weight:
            self.flush(sync=False)

    def _open(self, given: dict[str, object], resume: bool) -> None:
        content = self._file.content()
        if not content.size:
            self._header = new_header(given, self._plugin.name)
            records = LiveWriter(self._file.write, self._header)
            try:
                records.start()
                self._file.sync()
            except BaseException:
                self._file.cut(0)
                raise
            self._log: Log | None = Log(records, self._header, self._plugin, 0)
            self._backlog, self._gaps = Backlog(0, 0), 0
            return
        if not resume:
            raise OutputError("exists already; choose another name, or give resume=True")
        found = self._unfinished(content)
        self._header = resumed_header(found.header, given, self._plugin.name)
        dropped = content.size > found.stop and found.dropped()
        self._backlog = Backlog(*_extent(found))
        self._log = self._continue(found)
        self._gaps = len(found.header.leads[0].segments)
        if dropped:
            warn(f"{self.path}: dropped {dropped}")

    def _unfinished(self, content: Blob) -> GrowingContainer:
        found = GrowingContainer(content, self.path)
        if found.finished or not found.header.flags & Flag.LIVE:
            raise OutputError("is finished, and only an unfinished file resumes; start another")
        return found

    def _continue(self, found: GrowingContainer) -> Log:
        self._file.cut(found.stop)
        records = LiveWriter(self._file.write, self._header)
        records.resume(found)
        return Log(records, self._header, self._plugin, found.header.leads[0].length)

    def _drain(self) -> Log:
        """Write the backlog. After an error or Ctrl-C in here, the file says what remains to do."""
        log, self._log = self._log, None
        if log is None:
            found = self._unfinished(self._file.content())
            self._backlog = self._backlog.after(*_extent(found))
            log = self._continue(found)
        for position, samples, stamps in self._backlog.runs():
            log.skip_to(position)
            log.write(samples, stamps)
        log.skip_to(self._backlog.position)
        self._backlog = self._backlog.emptied()
        self._log = log
        return log


def _extent(found: GrowingContainer) -> tuple[int, int]:
    """Return how many frames, gaps counted, and how many time stamps a file holds."""
    return found.header.leads[0].length, sum(1 for _ in found.stamps())
