"""Locks between processes. The system frees each when its holder dies."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ecgcodec.errors import OutputError, warn
from ecgcodec.storage.blobs import Blob
from ecgcodec.storage.files import StreamBlob
from ecgcodec.storage.outputs import StrPath, sync_file, sync_folder, writing

_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL
OPEN_FILES_BLOCK_WRITERS = sys.platform == "win32"
"""Whether a file cannot be replaced while a reader keeps it open."""

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        # Windows bars readers from locked bytes, so this one lies beyond any recording.
        os.lseek(descriptor, 1 << 40, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        os.lseek(descriptor, 0, os.SEEK_SET)

    def _unlock(descriptor: int) -> None:
        """Closing the file does it."""

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _unlock(descriptor: int) -> None:
        """Closing is not enough while a forked child holds the descriptor too."""
        fcntl.flock(descriptor, fcntl.LOCK_UN)


class LockedFile:
    """The file under a `Writer`: locked against a second one, and only ever added to."""

    def __init__(self, path: StrPath) -> None:
        self.path = os.fspath(path)
        with writing(self.path):
            self._file = open(self.path, "a+b", buffering=0)  # noqa: SIM115
        try:
            with writing(self.path):
                self._claim()
        except BaseException:
            self._file.close()
            raise
        sync_folder(os.path.dirname(self.path))

    def _claim(self) -> None:
        if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            raise OutputError(f"{self.path}: is not a regular file; choose another output")
        try:
            _lock(self._file.fileno())
        except (BlockingIOError, PermissionError):
            raise OutputError(
                f"{self.path}: another Writer has it open; close that one, or choose another name"
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            warn(f"{self.path}: this file system has no locks, so start no second Writer on it")

    def content(self) -> Blob:
        with writing(self.path):
            self._file.seek(0)
            return StreamBlob(self._file)

    def cut(self, size: int) -> None:
        with writing(self.path):
            self._file.truncate(size)

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        with writing(self.path):
            while rest:
                rest = rest[os.write(self._file.fileno(), rest) :]

    def sync(self) -> None:
        with writing(self.path):
            sync_file(self._file.fileno())

    def close(self) -> None:
        with suppress(OSError):
            _unlock(self._file.fileno())
        with writing(self.path):
            self._file.close()


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Hold a folder against other runs, by SQLite's lock on the file `lock`, which is portable."""
    import sqlite3

    try:
        lock = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise OutputError(f"{folder}: cannot write into it: {error}") from error
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            reason = "another run is writing into it; wait for that" if busy else error
            raise OutputError(f"{folder}: {reason}") from error
        yield
