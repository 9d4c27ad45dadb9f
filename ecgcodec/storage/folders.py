"""Where a format plugin finds a recording's files: on disk, or inside an .ecgz."""

import os
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from ecgcodec.errors import SourceError
from ecgcodec.storage.blobs import Blob
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.origin import MissingFileError

# Sources up to this size are read once, which covers all but long recordings.
_KEEP_BYTES = 1 << 22


def is_safe_name(name: str) -> bool:
    """Tell whether a name with '/' between its parts stays inside its folder."""
    if "\0" in name or (os.name == "nt" and ("\\" in name or ":" in name)):
        return False
    return all(part not in ("", ".", "..") for part in name.split("/"))


class Folder(ABC):
    """Files by relative name. Many recordings can be read through one folder.

    `memo` is for what a format plugin learns about the folder as a whole.
    """

    def __init__(self) -> None:
        self.memo: dict[str, Any] = {}
        self._names: list[str] | None = None

    @abstractmethod
    def describe(self, name: str) -> str:
        """Return the path to show in messages."""

    @abstractmethod
    def exists(self, name: str) -> bool:
        """Tell whether `name` is a file here."""

    @abstractmethod
    def _open(self, name: str) -> Blob: ...

    @abstractmethod
    def _list(self) -> list[str]: ...

    def open(self, name: str) -> Blob:
        """Return a file's bytes. Raise `SourceError` if it is missing or outside the folder."""
        if not is_safe_name(name):
            raise MissingFileError(
                f"{name!r} is not inside {self.describe('') or 'the current folder'}; "
                "move the file there and name it by a relative path"
            )
        return self._open(name)

    def names(self, prefix: str = "") -> list[str]:
        """Return the sorted names that start with `prefix`, from one listing of the folder."""
        if self._names is None:
            self._names = sorted(self._list())
        names = self._names
        rest = (names[index] for index in range(bisect_left(names, prefix), len(names)))
        return list(takewhile(lambda name: name.startswith(prefix), rest))


class DiskFolder(Folder):
    """A folder of the file system."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self.path = os.fspath(path)

    def describe(self, name: str) -> str:
        return os.path.join(self.path, name)

    def exists(self, name: str) -> bool:
        return is_safe_name(name) and os.path.isfile(self.describe(name))

    def _open(self, name: str) -> Blob:
        return FileBlob(self.describe(name), _KEEP_BYTES)

    def _list(self) -> list[str]:
        try:
            return os.listdir(self.path or ".")
        except OSError as error:
            raise SourceError(f"{self.path}: cannot list it: {error.strerror}") from error


class BlobFolder(Folder):
    """Files that are held as blobs."""

    def __init__(self, files: Mapping[str, Blob], shown: str) -> None:
        super().__init__()
        self._files, self._shown = files, shown

    def describe(self, name: str) -> str:
        return f"{self._shown}/{name}"

    def exists(self, name: str) -> bool:
        return name in self._files

    def _open(self, name: str) -> Blob:
        if name not in self._files:
            raise SourceError(f"{self.describe(name)}: no such file")
        return self._files[name]

    def _list(self) -> list[str]:
        return list(self._files)
