"""`Archive`: read any record of an archive without restoring it."""

import operator
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecgcodec.api.rdsamp import samples_and_fields
from ecgcodec.api.reader import Reader
from ecgcodec.archive.catalog.catalog import REINDEX, Catalog
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.entries import Entry, Kind
from ecgcodec.archive.members import pieces
from ecgcodec.archive.store import Store
from ecgcodec.errors import DamagedError, InputError, SourceError, warn
from ecgcodec.recording import Recording
from ecgcodec.recording.windows import Leads, Seconds
from ecgcodec.storage.origin import Origin
from ecgcodec.storage.outputs import StrPath

Key = int | np.integer[Any] | StrPath
T = TypeVar("T")

_SPOOL_BYTES = 1 << 26


class _NotFound(InputError, KeyError, IndexError):
    __str__ = Exception.__str__


class Archive:
    """The recordings of a folder that `ecgcodec archive convert` wrote, by name or position.

    It reads on one thread, and is safe to share between threads, to fork and to pickle.
    """

    def __init__(self, folder: StrPath) -> None:
        self._store = Store.existing(folder)
        self._stack, self._closed = ExitStack(), False
        path = self._store.catalog_path
        if self._store.unfinished():
            warn(f"{folder}: is unfinished, so records may be missing; run convert again")
        if not path.exists():
            warn(f"{path}: is missing, which makes opening slow; {REINDEX}")
            rebuilt = self._stack.enter_context(checked_catalog(self._store, []))
            rebuilt.number_records()
            path = rebuilt.path
        self._file, self._owner = Origin(path), os.getpid()
        self._sessions: dict[int, tuple[Catalog, threading.Lock]] = {}
        self._count: int = self._ask(Catalog.record_count)

    def __len__(self) -> int:
        return self._count

    @cached_property
    def names(self) -> list[str]:
        """The relative path that opens each recording, sorted. Its index is the position."""
        return list(map(os.fsdecode, self._ask(Catalog.record_paths)))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str | os.PathLike) and len(self._named(name)) == 1

    def __iter__(self) -> Iterator[Recording]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: Key) -> Recording:
        """Return a recording by position, or by relative path. A unique one needs no suffix."""
        return self._reader(key).read()

    def read(
        self,
        key: Key,
        *,
        leads: Leads | None = None,
        start: Seconds | None = None,
        stop: Seconds | None = None,
        dtype: DTypeLike = "float64",
    ) -> NDArray[Any]:
        """Return a new (frames, leads) array: physical values as floats, or digital as integers."""
        reader = self._reader(key)
        recording = reader.read(start or 0, stop, leads=leads)
        if np.dtype(dtype).kind == "f":
            return recording.physical.astype(dtype)
        values = recording.digital.astype(dtype)
        if values.dtype.kind not in "iu" or not np.array_equal(values, recording.digital):
            raise InputError(f"{key}: its samples do not fit {values.dtype}; use int32 or a float")
        return values

    def rdsamp(
        self,
        key: Key,
        sampfrom: int = 0,
        sampto: int | None = None,
        channels: Sequence[int] | None = None,
        *,
        channel_names: Sequence[str] | None = None,
        return_res: int = 64,
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        """Return what `wfdb.rdsamp` returns for the source."""
        reader = self._reader(key)
        return samples_and_fields(reader, sampfrom, sampto, channels, channel_names, return_res)

    def open(self, path: StrPath) -> IO[bytes]:
        """Return any file of the tree as a binary file object, already checked."""
        entry = self._ask(Catalog.latest, _encoded(path))
        if entry is None or entry.files[0].kind != Kind.FILE:
            raise _NotFound(f"{self._store.root}: holds no file {os.fspath(path)!r}")
        self._confirm(entry)
        with ExitStack() as stack:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))
            for piece in pieces(self._store.member(entry), entry, entry.files[0]):
                spool.write(piece)
            spool.seek(0)
            stack.pop_all()
        return spool

    def close(self) -> None:
        self._closed = True
        if session := self._sessions.pop(os.getpid(), None):
            session[0].close()
        if self._owner == os.getpid():
            self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        own = {"_sessions": {}, "_stack": ExitStack()}
        return {key: value for key, value in vars(self).items() if key != "names"} | own

    def _ask(self, question: Callable[..., T], *values: object) -> T:
        """Each process has a connection of its own, since SQLite's do not survive a fork."""
        if self._closed:
            raise InputError(f"{self._store.root}: is closed; open it again")
        if os.getpid() not in self._sessions:
            try:
                self._file.check_unchanged()
            except SourceError:
                raise SourceError(f"{self._store.root}: has changed; open it again") from None
            self._sessions[os.getpid()] = Catalog(Path(self._file.path)), threading.Lock()
        catalog, lock = self._sessions[os.getpid()]
        with lock:
            return question(catalog, *values)

    def _named(self, name: StrPath) -> list[tuple[bytes, int]]:
        path = _encoded(name)
        exact: list[tuple[bytes, int]] = self._ask(Catalog.records_between, path, path)
        near = () if exact else self._ask(Catalog.records_between, path + b".", path + b"/")
        return exact or [record for record in near if os.path.splitext(record[0])[0] == path]

    def _reader(self, key: Key) -> Reader:
        if isinstance(key, str | os.PathLike):
            found = self._named(key)
            if len(found) != 1:
                names = " and ".join(os.fsdecode(path) for path, _ in found)
                advice = f"add the suffix: there are {names}" if found else "see `names`"
                raise _NotFound(f"{self._store.root}: has no one record {key!r}; {advice}")
            entry = self._ask(Catalog.record, *found[0])
        else:
            if not hasattr(key, "__index__") or not -len(self) <= operator.index(key) < len(self):
                raise _NotFound(f"{self._store.root}: has {len(self)} records, and none at {key!r}")
            entry = self._ask(Catalog.record_at, operator.index(key) % len(self))
        if entry is None:
            raise DamagedError(f"{self._file.shown}: is damaged; {REINDEX}")
        self._confirm(entry)
        return Reader(self._store.member(entry), entry.files[0].name)

    def _confirm(self, listed: Entry) -> None:
        """Opening does not read the whole catalog, so each entry is checked against its shard."""
        stored = self._store.shard(listed.shard).entry(listed.offset)
        if stored[:-1] != listed[:-1] or listed.files[0] not in stored.files:
            raise DamagedError(f"{self._file.shown}: disagrees with the shards; {REINDEX}")


def _encoded(path: StrPath) -> bytes:
    return os.fsencode(Path(path).as_posix())
