"""Find single members of an archive, without reading its whole catalog."""

import operator
import os
import posixpath
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ecgcodec.archive.catalog.catalog import REINDEX, Catalog
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.records import Records, Row
from ecgcodec.archive.entries import Entry, Kind
from ecgcodec.archive.members import Member
from ecgcodec.archive.remote_store import RemoteStore, open_store
from ecgcodec.archive.shards import Shard
from ecgcodec.archive.store import CATALOG, Store
from ecgcodec.errors import DamagedError, InputError, SourceError, warn
from ecgcodec.storage.locks import OPEN_FILES_BLOCK_WRITERS
from ecgcodec.storage.names import name_of
from ecgcodec.storage.origin import Origin
from ecgcodec.storage.outputs import StrPath
from ecgcodec.storage.remote import Remote

Key = int | np.integer[Any] | StrPath
T = TypeVar("T")

_SUFFIX = ".ecga"


class NotFound(InputError, KeyError, IndexError):
    __str__ = Exception.__str__


class Lookup:
    """It is safe to share between threads, to fork and to pickle."""

    def __init__(self, source: StrPath | Remote) -> None:
        self.store = open_store(source)
        self._stack, self._closed = ExitStack(), False
        path = self.store.catalog_path
        if self.store.unfinished():
            warn(f"{source}: is unfinished, so records may be missing; repeat the last command")
        missing = not path.exists()
        self._checked = missing or isinstance(self.store, RemoteStore)
        if missing:
            warn(f"{path}: is missing, which makes opening slow; {REINDEX}")
            path = self._stack.enter_context(checked_catalog(self.store, [], facts=True)).path
        self._file, self._owner = Origin(path), os.getpid()
        self._sessions: dict[int, tuple[Records, threading.Lock]] = {}
        self.count: int = self.ask(lambda records: records.count)
        self._sizes: dict[int, int] = {}

    def ask(self, question: Callable[..., T], *values: Any) -> T:
        """Ask the catalog, through this process's own connection: a parent's is not safe."""
        if self._closed:
            raise InputError(f"{self.store.name}: is closed; open it again")
        if (session := self._sessions.get(os.getpid())) is None:
            self.check_unchanged()
            with self.at_rest():
                session = (
                    Records(Catalog(Path(self._file.path)), checked=self._checked),
                    threading.Lock(),
                )
            if not OPEN_FILES_BLOCK_WRITERS:
                self._sessions[os.getpid()] = session
        records, lock = session
        try:
            with lock, self.at_rest():
                answer = question(records, *values)
        finally:
            if OPEN_FILES_BLOCK_WRITERS:
                records.catalog.close()
        self._checked = records.checked
        return answer

    @contextmanager
    def at_rest(self, fault: type[Exception] = DamagedError) -> Iterator[None]:
        """What looks like damage may be the work of a command that has written since."""
        try:
            yield
        except (DamagedError, fault) as error:
            if self.store.has_changed(self._file):
                raise SourceError(f"{self.store.name}: has changed; open it again") from error
            raise

    def check_unchanged(self) -> None:
        with self.at_rest(SourceError):
            self._file.check_unchanged()

    def named(self, name: StrPath) -> list[Row]:
        return self.ask(Records.named, _encoded(name))

    def member(self, key: Key) -> Member:
        """Return the member of a recording, by its path or position."""
        row = self._row(key)
        with self.at_rest(SourceError):
            shard = self._shard(row.shard)
            if (blob := shard.listed_member(row.offset, row.start, row.size, row.digest)) is None:
                raise self._disagrees()
        return Member(shard, blob, name_of(row.path), row.part)

    def file(self, path: StrPath) -> Entry:
        """Return the entry of any file's latest version, with that one file."""
        entry = self.ask(Records.latest, _encoded(path))
        if entry is None or entry.files[0].kind != Kind.FILE:
            state = "has lost the" if entry and entry.files[0].kind == Kind.LOST else "holds no"
            raise NotFound(f"{self.store.name}: {state} file {os.fspath(path)!r}")
        with self.at_rest(SourceError):
            stored = self._shard(entry.shard).entry(entry.offset)
            if stored[:-1] != entry[:-1] or entry.files[0] not in stored.files:
                raise self._disagrees()
        return entry

    def close(self) -> None:
        self._closed = True
        if session := self._sessions.pop(os.getpid(), None):
            session[0].catalog.close()
        if self._owner == os.getpid():
            self._stack.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_sessions": {}, "_stack": ExitStack()}

    def _shard(self, number: int) -> Shard:
        """Only a checked size is used, since it is trusted in place of the shard's own."""
        if self._checked and not self._sizes:
            self._sizes = self.ask(lambda records: records.catalog.shards())
        return self.store.shard(number, self._sizes.get(number))

    def _row(self, key: Key) -> Row:
        if isinstance(key, str | os.PathLike):
            if len(found := self.named(key)) != 1:
                names = " and ".join(name_of(row.path) for row in found)
                advice = (
                    f"add the suffix: there are {names}"
                    if found
                    else "`ecgcodec archive list` names them"
                )
                raise NotFound(f"{self.store.name}: has no one record {key!r}; {advice}")
            return found[0]
        if not hasattr(key, "__index__") or not -self.count <= operator.index(key) < self.count:
            raise NotFound(f"{self.store.name}: has {self.count} records, and none at {key!r}")
        row: Row = self.ask(lambda records: records.row(operator.index(key) % self.count))
        return row

    def _disagrees(self) -> DamagedError:
        shown = os.path.join(self.store.name, CATALOG)
        return DamagedError(f"{shown}: disagrees with the shards; {REINDEX}")


def _encoded(path: StrPath) -> bytes:
    return os.fsencode(Path(path).as_posix())


def split_address(source: object) -> tuple[str | Remote, str] | None:
    """Return the archive that a path or URL is or leads into, and the path inside it.

    A URL is not searched, so its archive's name must end in .ecga.
    """
    if isinstance(source, Remote):
        address, mark, query = source.url.partition("?")
        before, found, inside = f"{address}/".partition(f"{_SUFFIX}/")
        root = Remote(f"{before}{_SUFFIX}{mark}{query}", source.options)
        return (root, inside.strip("/")) if found else None
    if not isinstance(source, str | os.PathLike) or os.path.isfile(source):
        return None
    for folder in (path := Path(source), *path.parents):
        with suppress(OSError, ValueError):
            store = Store(folder)
            if store.catalog_path.is_file() or store.shard_numbers():
                return str(folder), posixpath.join(*path.relative_to(folder).parts or [""])
    return None


def addressed_member(archive: str | Remote, inside: str) -> Member:
    """Return a recording, or else any file of the tree. Its name is the whole address."""
    if not inside:
        raise SourceError(
            f"{archive}: is an archive; name a record in it, as `ecgcodec archive list` does"
        )
    with closing(Lookup(archive)) as lookup:
        try:
            member = lookup.member(inside)
        except NotFound as error:
            try:
                entry = lookup.file(inside)
            except NotFound:
                raise error from None
            shard = lookup.store.shard(entry.holder)
            member = Member(shard, shard.part(entry.start, entry.size), inside)
    return member._replace(name=f"{str(archive).rstrip('/')}/{member.name}")
