"""Files that appear whole or not at all, and never replace anything unasked."""

import errno
import os
import posixpath
import secrets
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Self

from ecgcodec.errors import OutputError
from ecgcodec.storage import temporaries
from ecgcodec.storage.blobs import Blob
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import is_safe_name
from ecgcodec.storage.names import is_barred

StrPath = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"
_BUFFER_BYTES = 1 << 18
_REPLACE_WAITS_SECONDS = [0.01] * 500


def access(mode: int, group: int = -1) -> os.stat_result:
    """Return a source for a `NewFile` that limits who may read it, and is no file to spare."""
    return os.stat_result((mode, -1, -1, 0, 0, group, 0, 0, 0, 0))


OWNER_ONLY = access(0o600)


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot write it: {error.strerror or error}") from error


def sync_file(descriptor: int) -> None:
    """Wait until a file's bytes are on the drive. On macOS, fsync only hands them over to it."""
    with suppress(ImportError, OSError):  # Some file systems refuse the stronger call.
        fcntl = import_module("fcntl")
        if hasattr(fcntl, "F_FULLFSYNC"):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(path: str) -> None:
    """Make a folder's entries durable, where the system can."""
    with suppress(OSError):
        descriptor = os.open(path or ".", os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)


def replace_file(new: StrPath, old: StrPath) -> None:
    """Rename a file over another. Windows refuses that while a reader has the old one open."""
    for wait in _REPLACE_WAITS_SECONDS if os.name == "nt" else ():
        with suppress(PermissionError):
            return os.replace(new, old)
        time.sleep(wait)
    return os.replace(new, old)


def refuse_existing(path: str, overwrite: bool, sources: Iterable[os.stat_result] = ()) -> None:
    """Raise `OutputError` unless a new file may take this name."""
    if not os.path.lexists(path):
        return
    status = os.lstat(path)
    if any(os.path.samestat(status, source) for source in sources):
        raise OutputError(f"{path}: is also the input; choose another output")
    if not stat.S_ISREG(status.st_mode):
        raise OutputError(f"{path}: exists and is not a regular file; choose another output")
    if not overwrite:
        raise OutputError(f"{path}: exists already; use -f to overwrite it")


class NewFile:
    """A file under a temporary name, no more readable than its `sources`, until `commit`."""

    def __init__(self, path: StrPath, sources: Iterable[os.stat_result] = ()) -> None:
        self.path = os.fspath(path)
        if "\0" in os.fsdecode(path):
            raise OutputError(f"{self.path!r}: a name cannot hold a null byte; choose another")
        self._sources = list(sources)
        folder = os.path.dirname(self.path)
        self.temporary = os.path.join(folder, f".ecgcodec-{secrets.token_hex(6)}{PARTIAL_SUFFIX}")
        mode = 0o666
        for source in self._sources:
            mode &= source.st_mode | 0o600
        self._mode = mode

    def __enter__(self) -> Self:
        try:
            temporaries.add(self.temporary)
            self._create(self._mode)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _create(self, mode: int) -> None:
        with writing(self.path):
            opener = partial(os.open, mode=mode)
            self._file = open(self.temporary, "xb", _BUFFER_BYTES, opener=opener)  # noqa: SIM115
            status = os.fstat(self._file.fileno())
            if any(source.st_gid != status.st_gid for source in self._sources):
                # Another group gets no more than the source gave to everyone.
                with suppress(OSError):
                    os.chmod(self.temporary, status.st_mode & (0o707 | (mode & 0o7) << 3))

    def write(self, data: bytes) -> None:
        with writing(self.path):
            self._file.write(data)

    def close(self, *, sync: bool = True) -> None:
        """Stop writing, and with `sync` wait until the bytes are on the disk."""
        if not self._file.closed:
            with writing(self.path):
                self._file.flush()
                if sync:
                    sync_file(self._file.fileno())
                self._file.close()

    def read_back(self) -> Blob:
        """Return what is on the disk."""
        self.close()
        return FileBlob(self.temporary)

    def commit(self, *, overwrite: bool, sync: bool = True, mtime_ns: int | None = None) -> None:
        """Give the file its name, and any time of modification."""
        self.close(sync=sync)
        if mtime_ns is not None:
            with suppress(OSError):  # As with gzip, a disk that keeps no times is no fault.
                os.utime(self.temporary, ns=(mtime_ns, mtime_ns))
        with writing(self.path):
            refuse_existing(self.path, overwrite, self._sources)
            if overwrite or not self._link():
                replace_file(self.temporary, self.path)
        if sync:
            sync_folder(os.path.dirname(self.path))

    def _link(self) -> bool:
        """Unlike a rename, a link fails if another process has just taken the name."""
        try:
            os.link(self.temporary, self.path)
        except FileExistsError:
            raise OutputError(f"{self.path}: exists already; use -f to overwrite it") from None
        except OSError:
            return False  # This file system has no hard links.
        os.unlink(self.temporary)
        return True

    def __exit__(self, *_: object) -> None:
        with suppress(OSError, AttributeError):
            self._file.close()
        temporaries.remove(self.temporary)


class OutputFolder:
    """A folder that nothing may leave, by its name or through a link.

    It remembers the plain folders that it has seen, so a deep tree is walked only once.
    """

    def __init__(self, path: StrPath) -> None:
        self.path = os.fspath(path)
        self._plain: set[str] = set()

    def prepare(self, name: str) -> str:
        """Return the path of `name`, with its parents made."""
        path = os.path.join(self.path, name)
        if is_barred(name) and ".." not in name.split("/"):
            raise OutputError(f"{path}: Windows allows no such name; restore it on another system")
        with writing(path):
            if is_safe_name(name) and self._make(posixpath.dirname(name)):
                return path
        raise OutputError(f"{path}: lies outside the output folder; restore into an empty one")

    def _make(self, folder: str) -> bool:
        if not self._plain:
            os.makedirs(os.path.realpath(self.path), exist_ok=True)
            self._plain.add("")
        unseen, linked = [], False
        while folder not in self._plain:
            unseen.append(folder)
            folder = posixpath.dirname(folder)
        for folder in reversed(unseen):
            path = os.path.join(self.path, folder)
            if not os.path.lexists(path):
                with suppress(FileExistsError):
                    os.mkdir(path)
            status = os.lstat(path)
            # A Windows junction leads elsewhere as a link does.
            if stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", False):
                linked, target = True, Path(os.path.realpath(path))
                if not target.is_relative_to(os.path.realpath(self.path)):
                    return False
                os.makedirs(target, exist_ok=True)
            elif not stat.S_ISDIR(status.st_mode):
                raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
            if not linked:
                self._plain.add(folder)
        return True


def set_mode_and_time(path: str, mode: int | None, mtime_ns: int) -> None:
    """Give a path its permissions and time. A link is never followed."""
    with writing(path):
        if mode is not None and not os.path.islink(path):
            os.chmod(path, mode)
        if os.utime in os.supports_follow_symlinks:
            os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)
        elif not os.path.islink(path):
            os.utime(path, ns=(mtime_ns, mtime_ns))
