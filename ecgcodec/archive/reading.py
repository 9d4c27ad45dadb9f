"""`Archive`: read any record of an archive without restoring it."""

import operator
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecgcodec.analysis.conversion import physical_values
from ecgcodec.api.rdsamp import samples_and_fields
from ecgcodec.api.reader import Reader
from ecgcodec.archive.batches import BatchRequest
from ecgcodec.archive.catalog.catalog import REINDEX, Catalog
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.records import Records
from ecgcodec.archive.entries import Kind
from ecgcodec.archive.members import Member, pieces
from ecgcodec.archive.store import Store
from ecgcodec.errors import DamagedError, InputError, SourceError, UsageError, warn
from ecgcodec.parallel.threads import thread_count
from ecgcodec.recording import Recording, unit_factor
from ecgcodec.recording.windows import Leads, Seconds
from ecgcodec.storage.forks import cached_property
from ecgcodec.storage.origin import Origin
from ecgcodec.storage.outputs import StrPath

Key = int | np.integer[Any] | StrPath
T = TypeVar("T")

_SPOOL_BYTES = 1 << 26
_VOLTS = {1: "V", 1e-3: "mV", 1e-6: "µV", 1e-9: "nV"}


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
        self._checked = not path.exists()
        if self._checked:
            warn(f"{path}: is missing, which makes opening slow; {REINDEX}")
            rebuilt = self._stack.enter_context(checked_catalog(self._store, []))
            rebuilt.number_records()
            path = rebuilt.path
        self._file, self._owner = Origin(path), os.getpid()
        self._sessions: dict[int, tuple[Records, threading.Lock]] = {}
        self._count: int = self._ask(lambda records: records.count)
        self._units: set[str] = set()

    def __len__(self) -> int:
        return self._count

    @cached_property
    def names(self) -> list[str]:
        """The relative path that opens each recording, sorted. Its index is the position."""
        return list(map(os.fsdecode, self._ask(Records.paths)))

    def __contains__(self, name: object) -> bool:
        return (
            isinstance(name, str | os.PathLike)
            and len(self._ask(Records.named, _encoded(name))) == 1
        )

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
        unit: str | None = None,
        fs: float | None = None,
    ) -> NDArray[Any]:
        """Return a new (frames, leads) array: physical values as floats, or digital as integers.

        Physical values can be had in one `unit`, such as "mV", and resampled to `fs` hertz.
        """
        reader = self._reader(key)
        recording = reader.read(start or 0, stop, leads=leads)
        if np.dtype(dtype).kind == "f":
            if unit is None:
                self._note_units(recording)
            return physical_values(recording, unit, fs).astype(dtype)
        if unit is not None or fs is not None:
            raise UsageError("unit and fs change the stored integers; ask for a float dtype")
        values = recording.digital.astype(dtype)
        if values.dtype.kind not in "iu" or not np.array_equal(values, recording.digital):
            raise InputError(f"{key}: its samples do not fit {values.dtype}; use int32 or a float")
        return values

    def read_batch(
        self,
        keys: Iterable[Key],
        leads: Leads | None = None,
        unit: str | None = "mV",
        fs: float | None = None,
        start: Seconds = 0,
        stop: Seconds | None = None,
        threads: int | None = None,
    ) -> NDArray[np.float32]:
        """Return physical values as (records, frames, leads), in one unit and one order of leads.

        The leads default to those of the first record, with the standard twelve in their usual
        order. Limb leads are derived where they are not stored. With `fs`, records of another rate
        are resampled. Records that end before `stop`, or before the longest, are padded with NaN.
        """
        if isinstance(keys, str | os.PathLike) or not isinstance(keys, Iterable):
            raise UsageError(f"keys must be a list of positions or paths, such as [{keys!r}]")
        if not (listed := list(keys)):
            raise InputError("no record was chosen; give at least one key")
        request = BatchRequest(self._member(listed[0]), leads, unit, fs, start, stop)
        return request.read(listed, self._member, thread_count(threads))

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
        entry = self._ask(Records.latest, _encoded(path))
        if entry is None or entry.files[0].kind != Kind.FILE:
            raise _NotFound(f"{self._store.root}: holds no file {os.fspath(path)!r}")
        stored = self._store.shard(entry.shard).entry(entry.offset)
        if stored[:-1] != entry[:-1] or entry.files[0] not in stored.files:
            raise self._disagrees()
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
            session[0].catalog.close()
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
            records = Records(Catalog(Path(self._file.path)), checked=self._checked)
            self._sessions[os.getpid()] = records, threading.Lock()
        records, lock = self._sessions[os.getpid()]
        with lock:
            answer = question(records, *values)
        self._checked = records.checked
        return answer

    def _reader(self, key: Key) -> Reader:
        member = self._member(key)
        return Reader(member.open(), member.name)

    def _member(self, key: Key) -> Member:
        position = self._position(key)
        row = self._ask(lambda records: records.row(position))
        shard = self._store.shard(row.shard)
        if (blob := shard.listed_member(row.offset, row.start, row.size, row.digest)) is None:
            raise self._disagrees()
        return Member(shard, blob, os.fsdecode(row.path))

    def _position(self, key: Key) -> int:
        if isinstance(key, str | os.PathLike):
            found = self._ask(Records.named, _encoded(key))
            if len(found) != 1:
                names = " and ".join(os.fsdecode(path) for _, path in found)
                advice = f"add the suffix: there are {names}" if found else "see `names`"
                raise _NotFound(f"{self._store.root}: has no one record {key!r}; {advice}")
            return found[0][0]
        if not hasattr(key, "__index__") or not -len(self) <= operator.index(key) < len(self):
            raise _NotFound(f"{self._store.root}: has {len(self)} records, and none at {key!r}")
        return operator.index(key) % len(self)

    def _disagrees(self) -> DamagedError:
        return DamagedError(f"{self._file.shown}: disagrees with the shards; {REINDEX}")

    def _note_units(self, recording: Recording) -> None:
        """Warn once when values in different units of voltage have been handed out."""
        before = len(self._units)
        signals = recording.groups[recording.signals[0].group]
        volts = {s.unit: unit_factor(s.unit, "V") for s in signals if s.calibrated}
        self._units |= {_VOLTS[factor] for factor in volts.values() if factor}
        if before < 2 <= len(self._units):
            warn(
                f"{self._store.root}: its records are in {' and '.join(sorted(self._units))}, "
                "which an array does not show; give unit='mV' to get them all in one"
            )


def _encoded(path: StrPath) -> bytes:
    return os.fsencode(Path(path).as_posix())
