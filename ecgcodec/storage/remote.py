"""Objects behind a URL, through fsspec."""

import hashlib
import os
import re
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ecgcodec.errors import MissingPluginError, SourceError, UsageError
from ecgcodec.extras import require_extra
from ecgcodec.storage.blobs import Blob, BytesBlob
from ecgcodec.storage.files import StreamBlob
from ecgcodec.storage.origin import MissingFileError

T = TypeVar("T")

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_WAITS_SECONDS = (0.1, 0.3, 1, 3)
_LEAST_READ_BYTES, _MOST_AHEAD_BYTES = 1 << 14, 1 << 23


class UnreachableError(SourceError):
    """A request that kept failing. It says nothing about the bytes that are stored."""


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(_URL.match(source))


class Remote(NamedTuple):
    """A URL that a user gave, or one below it, and the options of its file system."""

    url: str
    options: Mapping[str, Any] | None = None

    def __str__(self) -> str:
        """A password or a signed query is left out of messages."""
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", self.url)

    def below(self, name: str) -> "Remote":
        base, mark, query = self.url.partition("?")
        return Remote(f"{base.rstrip('/')}/{name}{mark}{query}", self.options)

    def names(self) -> list[str]:
        """Return what a folder holds. A web server is not asked, since few can say."""
        if self.url.lower().startswith("http"):
            return []
        try:
            found = self.ask(lambda system, path: system.ls(path, detail=False))
        except (MissingFileError, _Forbidden):
            return []
        return sorted(name.rstrip("/").rpartition("/")[2] for name in found)

    def ask(self, request: Callable[[Any, str], T]) -> T:
        """Make a request, and again a few times if it fails."""
        system, path = self._system()
        for wait in (*_WAITS_SECONDS, None):
            try:
                system.invalidate_cache()
                return request(system, path)
            except Exception as error:  # Each file system has errors of its own.
                cause = error.__cause__ if isinstance(error, FileNotFoundError) else error
                status = getattr(cause, "status", None)
                if isinstance(error, PermissionError) or status in (401, 403):
                    raise _Forbidden(f"{self}: access is refused; check the credentials") from error
                # fsspec calls any page that it cannot reach not found. The cause tells why.
                web = self.url.lower().startswith("http")
                if isinstance(error, FileNotFoundError) and (not web or not cause or status == 404):
                    raise MissingFileError(f"{self}: no such file; check the name") from None
                if wait is None:
                    reason = (
                        str(cause or error).replace(self.url, str(self)) or type(error).__name__
                    )
                    raise UnreachableError(
                        f"{self}: cannot be read ({reason}); try again later"
                    ) from error
                time.sleep(wait)
        raise AssertionError

    def _system(self) -> tuple[Any, str]:
        require_extra("remote", f"{self}: a URL")
        import fsspec

        try:
            system, path = fsspec.core.url_to_fs(self.url, **self.options or {})
        except ImportError as error:  # fsspec names the package that this kind of URL needs.
            raise MissingPluginError(f"{self}: {error}") from error
        except (ValueError, TypeError) as error:
            raise UsageError(f"{self}: is no URL that can be read: {error}") from error
        return system, path

    def cache_path(self) -> Path:
        """Return where this user keeps a local copy."""
        homes = {"win32": "AppData/Local", "darwin": "Library/Caches"}
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / homes.get(sys.platform, ".cache")
        return Path(home, "ecgcodec", hashlib.sha256(str(self).encode()).hexdigest()[:32])


class _Forbidden(UnreachableError):
    pass


class RemoteBlob(Blob):
    """A caller that knows the size spares a request. Reads that follow each other grow."""

    def __init__(self, remote: Remote, size: int | None = None) -> None:
        self._remote, self._kept = remote, (0, BytesBlob(b""))
        self._whole: Blob | None = None
        self._identity = self._identify() if size is None else ()
        if (size := self._identity[0] if self._identity else size) is None:  # It does not say.
            size = self._keep_whole(remote.ask(lambda system, path: system.cat_file(path))).size
        self.size = size

    def _identify(self) -> tuple[Any, ...]:
        facts = self._remote.ask(lambda system, path: system.info(path))
        if facts["type"] != "file":
            raise SourceError(f"{self._remote}: is a folder; name a file")
        return facts["size"], facts.get("ETag"), facts.get("Last-Modified")

    def fetch(self, start: int, stop: int) -> bytes:
        origin, kept = self._kept
        if self._whole is None and not origin <= start < stop <= origin + kept.size:
            follows = origin <= start <= origin + kept.size
            ahead = min(2 * kept.size, _MOST_AHEAD_BYTES) if follows else 0
            end = min(max(stop, start + max(ahead, _LEAST_READ_BYTES)), self.size)
            data = self._remote.ask(lambda system, path: self._range(system, path, start, end))
            origin, kept = self._kept = start, BytesBlob(data)
        if self._whole is not None:
            return self._whole.read(start, stop)
        return kept.read(start - origin, stop - origin)

    def _range(self, system: Any, path: str, start: int, stop: int) -> bytes:
        data: bytes = system.cat_file(path, start=start, end=stop)
        if len(data) == self.size > stop - start:  # The server knows no ranges.
            self._keep_whole(data)
            return b""
        if len(data) != stop - start:
            raise OSError(f"{len(data)} bytes came instead of {stop - start}")
        return data

    def _keep_whole(self, data: bytes) -> Blob:
        if len(data) <= _MOST_AHEAD_BYTES:
            self._whole = BytesBlob(data)
        else:
            file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, file.close)
            file.write(data)
            file.seek(0)
            self._whole = StreamBlob(file)
        return self._whole

    def _check_unchanged(self) -> None:
        now = self._identify()
        if now != (self._identity or now) or now[0] not in (None, self.size):
            raise UnreachableError(
                f"{self._remote}: has changed, or is being uploaded; open it again"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteBlob, (self._remote, self.size)
