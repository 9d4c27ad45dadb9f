"""Where compiled kernels are kept, in place of numba's own index and numbered files.

numba stamps a kernel by its own file alone, so it runs old code after a callee has changed. Two
processes that write its index at once can pair a signature with the wrong code. And a fault of the
cache is an error. It has no public way to change any of that, so this module leans on its classes,
and `kernel` does without a cache if they ever stop fitting.
"""

import hashlib
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from ecgcodec.storage.outputs import NewFile


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Whatever goes wrong with the cache, the kernel is compiled and the work goes on."""

    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        super().__init__(function)
        setup = numba.__version__, numba.config.BOUNDSCHECK, sorted(options.items())
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _Files(stem, function, repr(setup))

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class _Files:
    """A file for each signature. It holds its own key and checksum, and appears whole."""

    def __init__(self, stem: Path, function: Any, setup: str) -> None:
        self._stem, self._setup = stem, setup
        # Read at once: an upgrade under a running program must not put its name to the old code.
        self._sources = _content(Path(__file__).parent) + _content(_package_of(function))

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        digest, body = content[:32], content[32:]
        if digest == self._digest(body):
            stored_key, code = pickle.loads(body)
            return code if stored_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        body = dumps((key, code))
        with NewFile(self._path(key)) as file:
            file.write(self._digest(body) + body)
            file.commit(overwrite=True, sync=False)

    def flush(self) -> None:
        """Nothing is stale that the checksum would not refuse."""

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(f"{self._setup}{key}".encode()).hexdigest()[:16]
        return Path(f"{self._stem}.{name}.nbc")

    def _digest(self, body: bytes) -> bytes:
        """The checksum covers the sources too, so it fails once they have changed."""
        return hashlib.sha256(self._sources + body).digest()


def _package_of(function: Any) -> Path:
    """Return the folder of a function's top package, or its file if it is in none."""
    source = Path(function.__code__.co_filename)
    top = sys.modules.get(function.__module__.partition(".")[0])
    folders = map(Path, getattr(top, "__path__", ()))
    return next((folder for folder in folders if source.is_relative_to(folder)), source)


@cache
def _content(root: Path) -> bytes:
    digest = hashlib.sha256()
    for file in [root] if root.is_file() else sorted(root.rglob("*.py")):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.digest()
