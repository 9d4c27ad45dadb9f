"""File names, of which each system and disk allows other ones."""

import glob
import os
import re
import unicodedata
from contextlib import suppress

from ecgcodec.errors import OutputError

WINDOWS = os.name == "nt"
# From Microsoft's "Naming Files, Paths, and Namespaces".
_BARRED_ON_WINDOWS = re.compile(
    r'[<>:"\\|?*\x00-\x1f\udc80-\udcff]|[. ](/|$)'
    r"|(^|/)(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *([./]|$)",
    re.IGNORECASE,
)


def name_of(path: bytes) -> str:
    """As `os.fsdecode`, which on Windows refuses what is not UTF-8."""
    try:
        return os.fsdecode(path)
    except UnicodeDecodeError:
        return path.decode(errors="surrogateescape")


def is_barred(name: str) -> bool:
    """Tell whether this system would refuse a name, or take it for a device or another name."""
    return WINDOWS and bool(_BARRED_ON_WINDOWS.search(name))


def expanded(path: str) -> list[str]:
    """Return what a path's wildcards stand for, where the shell has not done that."""
    return (WINDOWS and sorted(glob.glob(path := os.path.expanduser(path)))) or [path]


def folded(name: str) -> str:
    """Return a key that is equal for names that some disk takes for one."""
    return unicodedata.normalize("NFD", name.upper().casefold())


class Namesakes:
    """The paths that one command writes, to notice two that this disk cannot tell apart."""

    def __init__(self, folder: str = "") -> None:
        self._folder = folder
        self._paths: dict[str, tuple[str, ...]] = {}

    def add(self, path: str) -> bool:
        """Note a path, and tell whether another one may be the same file."""
        others = self._others(path)
        self._paths[folded(path)] = (*others, path)
        return bool(others)

    def __contains__(self, path: str) -> bool:
        return path in self._paths.get(folded(path), ())

    def refuse_clash(self, path: str) -> None:
        """Raise `OutputError` if this path leads to a file that was noted by another name."""
        for other in self._others(path):
            with suppress(OSError):
                both = (os.lstat(os.path.join(self._folder, each)) for each in (other, path))
                if os.path.samestat(*both):
                    raise OutputError(
                        f"{path}: this disk takes it for {other}; restore it into another folder"
                    )

    def _others(self, path: str) -> list[str]:
        return [other for other in self._paths.get(folded(path), ()) if other != path]
