"""Write one shard and its parity."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, NamedTuple

from zlib_ng.zlib_ng import crc32

from ecgcodec.archive.entries import Entry, PathInfo, pack_entry
from ecgcodec.archive.facts import Facts, Survey, facts_of, survey
from ecgcodec.archive.parity.recovery import parity_of
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.shards import DICTIONARY, ENTRY, ERASURE, tag_of
from ecgcodec.archive.store import PARITY_SUFFIX, Store
from ecgcodec.container.packing import pack
from ecgcodec.container.reader import Container
from ecgcodec.container.writer import RecordWriter
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import OutputError
from ecgcodec.recording import Blob, Recording
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.opening import open_blob
from ecgcodec.storage.outputs import OWNER_ONLY, NewFile, writing

_SPOOL_BYTES = 1 << 25


class Target(NamedTuple):
    """Where a shard goes, what it is no more readable than, and its parity in percent."""

    store: Store
    number: int
    access: os.stat_result
    parity: float


def write_parity(target: Target) -> None:
    path = target.store.shard_path(target.number)
    shard = FileBlob(path)
    with (
        NewFile(target.store.parity_path(target.number), [shard.origin.status]) as output,
        writing(output.path),
    ):
        for piece in parity_of(shard, os.path.basename(path), target.parity, os.path.dirname(path)):
            output.write(piece)
        output.commit(overwrite=True)


def add_missing_parity(
    store: Store, percent: float, runner: Runner, numbers: Iterable[int] | None = None
) -> None:
    """Give parity to shards that a stopped run wrote without it."""
    lacking = set(store.shard_numbers() if numbers is None else numbers) - set(
        store.shard_numbers(PARITY_SUFFIX)
    )
    for _ in runner.map(
        write_parity, (Target(store, n, OWNER_ONLY, percent) for n in sorted(lacking) if percent)
    ):
        pass


class NewShard(RecordWriter):
    """A shard under a temporary name, from `with` until `commit`."""

    def __init__(self, target: Target) -> None:
        super().__init__(self._write)
        self._target, self._crc = target, 0
        self._output = NewFile(target.store.shard_path(target.number), [target.access])
        self.listed: list[Entry] = []
        self._facts: dict[int, Facts] = {}
        self._erasures: list[bytes] = []

    def __enter__(self) -> "NewShard":
        self._output.__enter__()
        self.begin(tag_of(self._target.number))
        self.record(DICTIONARY, pack(b""))
        return self

    def __exit__(self, *_: object) -> None:
        self._output.__exit__()

    def add(self, folder: bytes, files: Sequence[PathInfo], earlier: Entry | None = None) -> None:
        """Add paths without a member, or with that of an entry in an earlier shard."""
        member = (earlier.holder, earlier.start, earlier.size, earlier.lossy) if earlier else None
        self._list(
            Entry(
                self._target.number,
                self.size,
                *member or (self._target.number, 0, 0, False),
                "",
                folder,
                tuple(files),
            )
        )

    def add_member(self, like: Entry, member: Blob, facts: Facts | None) -> None:
        """Add a member as it is, with the files, format and loss of an entry."""
        if facts:
            self._facts[self.size] = facts
        number = self._target.number
        self._list(like._replace(shard=number, offset=self.size, holder=number, size=member.size))
        for chunk in member.chunks():
            self.put(chunk)

    def add_recording(
        self,
        recording: Recording,
        settings: Settings,
        format: str,
        folder: bytes,
        infos: Mapping[str, PathInfo],
    ) -> Entry:
        """Encode and verify beside the shard, so that a failure leaves nothing in it.

        `infos` has the recording's files, by the names that they have in it.
        """
        quick = not format and settings.level != "max"
        with self.spool() as spool:

            def written() -> Blob:
                spool.seek(0)
                return open_blob(spool)[0]

            stored = Encoder(recording, settings, quick=quick).write(spool.write, written)
            stored = stored or StoredFile(Container(written(), "the new member"))
            assert stored.envelope is not None
            files = tuple(
                infos[f.name]._replace(digest=f.sha256, size=f.size) for f in stored.envelope.files
            )
            like = Entry(0, 0, 0, 0, 0, bool(stored.history), format, folder, files)
            self.add_member(like, stored.container.blob, facts_of(stored) if format else None)
        return self.listed[-1]

    def add_erasure(self, body: bytes) -> None:
        self._erasures.append(body)
        self.record(ERASURE, body)

    @contextmanager
    def spool(self) -> Iterator[IO[bytes]]:
        """Yield room for one member, which is on the archive's own disk if it is large."""
        folder = os.path.dirname(self._output.path)
        with writing(folder), tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=folder) as spool:
            yield spool

    def commit(self, *, with_parity: bool = True) -> Survey:
        """End the shard, read it back, give it its name, and write its parity."""
        self.record(DICTIONARY, pack(b""))
        self.end()
        crc = 0
        for chunk in self._output.read_back().chunks():
            crc = crc32(chunk, crc)
        if crc != self._crc:
            raise OutputError(f"{self._output.path}: reads back wrongly; check the disk")
        found = Survey(self._target.number, self.size, self.listed, self._facts, self._erasures, [])
        try:
            self._output.commit(overwrite=False)
        except OutputError:
            # A cluster runs a task again when it loses a worker, which may have finished it.
            if not os.path.isfile(self._output.path):
                raise
            found = survey((self._target.store, self._target.number))
        if with_parity and self._target.parity:
            write_parity(self._target)
        return found

    def _list(self, entry: Entry) -> None:
        self.record(ENTRY, pack_entry(entry))
        self.listed.append(
            entry._replace(start=self.size) if entry.holder == entry.shard else entry
        )

    def _write(self, data: bytes) -> None:
        self._output.write(data)
        self._crc = crc32(data, self._crc)
