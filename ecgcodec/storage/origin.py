"""The file that some bytes came from, as it was when it was opened."""

import os
import stat

from ecgcodec.errors import SourceError


class MissingFileError(SourceError):
    """A file that is not there, or out of reach, as against one whose content is at fault."""


class Origin:
    """A regular file. `shown` is its path as the user gave it, and `path` the absolute one."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.shown = os.fspath(path)
        self.path = self.shown if os.path.isabs(path) else os.path.join(os.getcwd(), path)
        self.status = self._stat()
        if not stat.S_ISREG(self.status.st_mode):
            what = "a folder" if stat.S_ISDIR(self.status.st_mode) else "not a regular file"
            raise SourceError(f"{self.shown}: is {what}; name a file")

    def check_unchanged(self) -> None:
        """Raise `SourceError` if the file was written to or replaced since it was opened."""
        if not self.is_unchanged(self._stat()):
            raise self.changed()

    def is_unchanged(self, now: os.stat_result) -> bool:
        return _identity(now) == _identity(self.status)

    def changed(self) -> SourceError:
        return SourceError(f"{self.shown}: changed while it was read; try again when it is at rest")

    def _stat(self) -> os.stat_result:
        try:
            return os.stat(self.path)
        except FileNotFoundError:
            raise MissingFileError(f"{self.shown}: no such file; check the name") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise SourceError(f"{self.shown}: cannot read it: {reason}") from error


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
