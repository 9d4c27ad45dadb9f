"""`Archive`: read any record of an archive without restoring it."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecgcodec.analysis.conversion import physical_values
from ecgcodec.api.rdsamp import samples_and_fields
from ecgcodec.api.reader import Reader
from ecgcodec.archive.batches import BatchRequest
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.records import Records
from ecgcodec.archive.listing import Filter, records
from ecgcodec.archive.lookup import Key, Lookup
from ecgcodec.archive.members import pieces
from ecgcodec.errors import InputError, SourceError, UsageError, warn
from ecgcodec.parallel.threads import thread_count
from ecgcodec.recording import Recording, unit_factor
from ecgcodec.recording.windows import Leads, Seconds
from ecgcodec.storage.forks import cached_property
from ecgcodec.storage.opening import located_at
from ecgcodec.storage.outputs import StrPath

_SPOOL_BYTES = 1 << 26
_VOLTS = {1: "V", 1e-3: "mV", 1e-6: "µV", 1e-9: "nV"}


class Archive:
    """The recordings of a folder that `ecgcodec archive convert` wrote, by name or position.

    `folder` may be a URL, with `storage_options` for fsspec.
    It is safe to share between threads, to fork and to pickle.
    """

    def __init__(
        self, folder: StrPath, *, storage_options: Mapping[str, Any] | None = None
    ) -> None:
        self._lookup = Lookup(located_at(folder, storage_options))
        self._name, self._units = self._lookup.store.name, set[str]()

    def __len__(self) -> int:
        return self._lookup.count

    @cached_property
    def names(self) -> list[str]:
        """The relative path that opens each recording, in order. Its index is the position."""
        return self._lookup.ask(Records.names)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str | os.PathLike) and len(self._lookup.named(name)) == 1

    def catalog(self, *, identifying: bool = False) -> list[dict[str, Any]]:
        """Return what `ecgcodec archive list --json` shows: a row for each record, by position."""
        with checked_catalog(self._lookup.store, [], facts=True) as catalog:
            self._lookup.check_unchanged()
            return list(records(catalog, Filter(), identifying))

    def __iter__(self) -> Iterator[Recording]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: Key) -> Recording:
        """Return a recording by position, or by relative path. A unique one needs no suffix."""
        with self._reader(key) as reader:
            return reader.read()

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
        with self._reader(key) as reader:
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
        with self._lookup.at_rest(SourceError):
            request = BatchRequest(self._lookup.member(listed[0]), leads, unit, fs, start, stop)
            return request.read(listed, self._lookup.member, thread_count(threads))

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
        with self._reader(key) as reader:
            return samples_and_fields(reader, sampfrom, sampto, channels, channel_names, return_res)

    def open(self, path: StrPath) -> IO[bytes]:
        """Return any file of the tree as a binary file object, already checked."""
        entry = self._lookup.file(path)
        with self._lookup.at_rest(SourceError), ExitStack() as stack:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))
            for piece in pieces(self._lookup.store.member(entry), entry, entry.files[0]):
                spool.write(piece)
            spool.seek(0)
            stack.pop_all()
        return spool

    def close(self) -> None:
        self._lookup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "names"}

    @contextmanager
    def _reader(self, key: Key) -> Iterator[Reader]:
        member = self._lookup.member(key)
        with self._lookup.at_rest(SourceError):
            yield Reader(member.open(), member.name)

    def _note_units(self, recording: Recording) -> None:
        """Warn once when values in different units of voltage have been handed out."""
        before = len(self._units)
        signals = recording.groups[recording.signals[0].group]
        volts = {s.unit: unit_factor(s.unit, "V") for s in signals if s.calibrated}
        self._units |= {_VOLTS[factor] for factor in volts.values() if factor}
        if before < 2 <= len(self._units):
            warn(
                f"{self._name}: its records are in {' and '.join(sorted(self._units))}, "
                "which an array does not show; give unit='mV' to get them all in one"
            )
